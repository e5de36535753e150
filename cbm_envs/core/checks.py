"""Checks of users' input. Each error names the parameter, the value and what is allowed."""

import difflib
import importlib.util
import math
import reprlib
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

_LARGEST = 1e300
MAX_DISCOUNT = 0.999  # without a horizon; a simulated episode then has some 16,000 steps


class InputError(ValueError):
    """A mistake in what the user gave. The command line prints it as one line."""


class TooLargeError(InputError):
    """A valid model that is past a stated limit of exact calculation."""


class UnexpectedKeywordError(InputError, TypeError):
    """An unknown keyword. Libraries that probe an environment for a keyword expect Python's own error and wording."""


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


def refuse(name: str, value: Any, allowed: str) -> InputError:
    """Return the error for a value that is not allowed."""
    shown = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    return InputError(f"{name} must be {allowed}, got {reprlib.repr(shown)}")


def _is_finite(value: Any) -> bool:
    """Say whether a value is a number that is safe to calculate with. `True` is none, and nor is a huge integer."""
    if isinstance(value, bool) or not isinstance(value, Real):
        return False
    try:
        return abs(float(value)) < _LARGEST
    except OverflowError:
        return False


def _in_words(low: float, high: float) -> str:
    if high < math.inf:
        return f" from {low:,.10g} to {high:,.10g}"
    if low > -math.inf:
        return f" of at least {low:,.10g}"
    return ""


def number(name: str, value: Any, low: float = 0, high: float = math.inf) -> float:
    """Check a finite number from `low` to `high`, and return it as a float."""
    if not (_is_finite(value) and low <= value <= high):
        raise refuse(name, value, f"a finite number{_in_words(low, high)}")
    return float(value)


def positive(name: str, value: Any, high: float = math.inf) -> float:
    """Check a finite number above 0, and return it as a float."""
    if not (_is_finite(value) and 0 < value <= high):
        allowed = "a finite number above 0"
        if high < math.inf:
            allowed += f" and at most {high:g}"
        raise refuse(name, value, allowed)
    return float(value)


def integer(name: str, value: Any, low: float = 0, high: float = math.inf) -> int:
    """Check a whole number from `low` to `high`, and return it as an int."""
    if not (_is_finite(value) and value == int(value) and low <= value <= high):
        raise refuse(name, value, f"a whole number{_in_words(low, high)}")
    return int(value)


def discount(name: str, value: Any, horizon: int | None) -> float:
    """Check a discount factor, and return it as a float. Only a task with a horizon may have one near 1."""
    factor = positive(name, value, 1)
    if horizon is None and factor > MAX_DISCOUNT:
        raise refuse(name, value, f"at most {MAX_DISCOUNT} where there is no horizon")
    return factor


def optional(check: Callable[[str, Any], Any]) -> Callable[[str, Any], Any]:
    """Return a check that also allows None."""
    return lambda name, value: None if value is None else check(name, value)


def flag(name: str, value: Any) -> bool:
    """Check a yes or no, and return it as a bool."""
    if not isinstance(value, bool | np.bool_):
        raise refuse(name, value, "true or false")
    return bool(value)


def sequence(name: str, value: Any) -> tuple[Any, ...]:
    """Check a list that is not empty, and return it as a tuple."""
    items = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(items, list | tuple | range) or len(items) == 0:
        raise refuse(name, value, "a list of at least one item")
    return tuple(items)


def numbers(name: str, value: Any, low: float = 0, high: float = math.inf) -> tuple[float, ...]:
    """Check a list of numbers, and return it as a tuple of floats."""
    return tuple(number(f"{name}[{i}]", item, low, high) for i, item in enumerate(sequence(name, value)))


def multiple(name: str, value: float, step_name: str, step: float, most: int) -> int:
    """Check that `value` is a whole number of grid steps, and at most `most` of them. Return that number."""
    steps = value / step
    if steps > most + 0.5:
        raise InputError(
            f"{name}={value:g} with {step_name}={step:g} makes a grid of {steps:,.0f} steps, which is too large: "
            f"at most {most:,} are allowed"
        )
    if abs(steps - round(steps)) > 1e-9 * steps:
        raise refuse(name, value, f"a whole multiple of {step_name}={step:g}")
    return round(steps)


def known(kind: str, name: Any, names: Iterable[str]) -> str:
    """Check that `name` is one of `names`, and return it. The error offers the nearest."""
    choices = list(dict.fromkeys(names))
    if name in choices:
        return str(name)
    message = f"unknown {kind} {name!r}; "
    nearest = _nearest(str(name), choices)
    if nearest is not None:
        message += f"did you mean {nearest!r}? "
    raise InputError(f"{message}choose from: {', '.join(choices) or 'none'}")


def _nearest(name: str, choices: list[str]) -> str | None:
    """Return the choice that was most likely meant, in any letter case. One with the very same letters wins."""
    typed = name.lower()
    by_lower_case = {choice.lower(): choice for choice in choices}
    same_letters = [choice for choice in by_lower_case if sorted(choice) == sorted(typed)]
    matches = difflib.get_close_matches(typed, same_letters or by_lower_case, n=1, cutoff=0.5)
    return by_lower_case[matches[0]] if matches else None


def keywords(kind: str, given: Any, names: Iterable[str], required: Iterable[str] = ()) -> dict[str, Any]:
    """Check that a table has only these names, and all the required ones."""
    if not isinstance(given, Mapping):
        raise refuse(f"{kind}s", given, "a table of names and values")
    choices = list(names)
    checked = {known(kind, name, choices): value for name, value in given.items()}
    missing = [name for name in required if name not in given]
    if missing:
        raise InputError(f"missing {kind}: {', '.join(missing)}")
    return checked


def require(extra: str, *modules: str) -> None:
    """Refuse to go on without these modules, and name the extra that brings them."""
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise MissingExtraError(
                f'this needs {module}, from the {extra} extra of cbm-envs: in its checkout, pip install ".[{extra}]"'
            )
