"""Values for the costs and the timing that the user has not given."""

import math

import numpy as np

from baselines.advice import numbers
from baselines.advice.origins import Entry, Origin
from cbm_envs import CBMP
from cbm_envs.engine.compiled import Array

_MOST_PERIODS = 400  # in a mean life; more would make a solve slow
_PAPER = CBMP()
_PAPER_LIFE = _PAPER.failure_level / _PAPER.max_wear


def costs(life: float, given: dict[str, float | None]) -> dict[str, Entry]:
    """Return the two costs and the revenue. What is not given keeps the proportions of the paper's base case."""
    paper_values = {
        "preventive_cost": _PAPER.preventive_cost,
        "corrective_cost": _PAPER.corrective_cost,
        "revenue": _PAPER.revenue * _PAPER_LIFE / life,
    }
    factors = [value / paper_values[name] for name, value in given.items() if value]
    factor = factors[0] if factors else 1.0

    entries = {}
    for name, paper_value in paper_values.items():
        if given[name] is None:
            value = numbers.rounded(factor * paper_value, 3)
            entries[name] = Entry(value, Origin.ASSUMED, ", in the proportions of the paper's example")
        else:
            entries[name] = Entry(given[name], Origin.GIVEN)
    return entries


def usual_gap(gaps: Array) -> float:
    """Return the usual time between two readings."""
    return float(np.quantile(gaps, 0.5, method="higher"))


def period(life: float, gaps: Array, given: float | None) -> tuple[Entry, list[str]]:
    """Return the period, and any warnings. It is the usual gap, because that is how often advice can be followed."""
    if given is not None:
        return Entry(given, Origin.GIVEN), []

    gap = usual_gap(gaps)
    readings_in_a_period = math.ceil(life / _MOST_PERIODS / gap)
    value = numbers.rounded(gap * readings_in_a_period, 10)
    remark = ": the usual time between two readings"
    if readings_in_a_period > 1:
        remark = f": the time of {readings_in_a_period:,} readings, as a shorter period would gain little"

    warnings = []
    long_gap = np.quantile(gaps, 0.9)
    if long_gap > 2.1 * value:
        warnings.append(
            f"the advice is for a reading every {value:g}, but one gap in ten is {long_gap:.4g} or longer; if that "
            "stays so, the risk is higher than stated, and --period gives advice for the longer gap"
        )
    return Entry(value, Origin.ASSUMED, remark), warnings


def planning_time(life: float, period: float, given: float | None) -> Entry:
    """Return the planning time. By default it is the same share of a life as in the paper."""
    if given is not None:
        return Entry(given, Origin.GIVEN)
    periods = max(round(_PAPER.planning_time / _PAPER_LIFE * life / period), 1)
    value = numbers.rounded(periods * period, 12)
    return Entry(value, Origin.ASSUMED, ": about 6% of the mean life, and at least one period")
