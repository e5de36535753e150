"""Numbers as people write them."""

import numpy as np


def rounded(value: float, digits: int) -> float:
    """Keep this many significant digits."""
    return float(f"{value:.{digits}g}")


def plain(value: float, digits: int) -> str:
    """Write a number with this many significant digits, and never with an exponent."""
    return np.format_float_positional(rounded(value, digits) + 0.0, trim="-")  # adding 0 turns -0 into 0


def money(amount: float, digits: int = 4) -> str:
    """Write an amount of money: in whole units from 1,000 on, and with this many digits below."""
    if abs(rounded(amount, digits)) >= 1000:
        return f"{amount:,.0f}"
    return plain(amount, digits)


def percentage(probability: float) -> str:
    """Write a probability, without false precision."""
    if probability < 5e-5:
        return "below 0.01%"
    if probability < 0.1:
        return f"{probability:.2%}"
    return f"{probability:.0%}"


def counted(count: int, noun: str) -> str:
    """Write a count with its noun, such as "1 unit" or "1,200 units"."""
    if count == 1:
        return f"1 {noun}"
    return f"{count:,} {noun}s"
