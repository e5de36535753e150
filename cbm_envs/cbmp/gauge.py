"""From a real machine, in its owner's terms, to the parameters of a wear model.

A gauge may start anywhere, and may rise or fall: it shows `new_level` for a new unit and `failure_level` for a failed
one. A wear model counts the wear upward from 0, on a grid of levels and in whole periods.
"""

import math
from typing import Any

from cbm_envs.core import checks


def whole_periods(planning_time: float, period: float) -> float:
    """Round a planning time up to whole periods, which is the safe side."""
    periods = math.ceil(planning_time / period - 1e-9)
    return _rounded(periods * period, digits=15)


def to_parameters(model_type: type, keywords: dict[str, Any]) -> dict[str, Any]:
    """Count the wear from a new unit, and put the failure level and the planning time on their grids.

    Args:
        model_type: The class of the wear model. It gives the defaults of the keywords that are missing.
        keywords: The model's parameters and `new_level`, with `failure_level` as the gauge shows it.
    """

    def number(name: str) -> float:
        default = getattr(model_type, name, None)
        return checks.number(name, keywords.get(name, default), low=-math.inf)

    wear_to_failure = _rounded(abs(number("failure_level") - number("new_level")), digits=12)
    checks.positive("the distance from new_level to failure_level", wear_to_failure)
    level_step = checks.positive("level_step", number("level_step"))
    levels = max(round(wear_to_failure / level_step), 1)
    planning_time = checks.number("planning_time", number("planning_time"))
    period = checks.positive("period", number("period"))

    parameters = dict(keywords)
    del parameters["new_level"]
    parameters["failure_level"] = wear_to_failure
    parameters["level_step"] = _rounded(wear_to_failure / levels, digits=12)
    parameters["planning_time"] = whole_periods(planning_time, period)
    return parameters


def _rounded(number: float, digits: int) -> float:
    """Keep this many significant digits, so that 0.3 - 0.1 gives the 0.2 that the user means."""
    return float(f"{number:.{digits}g}")
