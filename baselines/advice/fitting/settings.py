"""What the user tells a fit."""

import dataclasses
import math
from functools import partial

from baselines.advice.choice import Kind
from baselines.advice.fitting.selection import Request
from cbm_envs.core import checks

_any_number = partial(checks.number, low=-math.inf)


def _kind(name: str, value: object) -> str:
    return checks.known(name, value, map(str, Kind))


_CHECKS = {
    "new_level": _any_number,
    "noise": checks.flag,
    "wear_model": _kind,
    "units_differ": checks.flag,
    "preventive_cost": checks.number,
    "corrective_cost": checks.number,
    "revenue": checks.number,
    "planning_time": checks.number,
    "period": checks.positive,
    "resolution": checks.positive,
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class FitSettings:
    """The keywords of `fit`, checked, apart from those that say how to read a file. None leaves a value open."""

    failure_level: float
    new_level: float | None = None
    noise: bool | None = None
    wear_model: str | None = None
    units_differ: bool | None = None
    preventive_cost: float | None = None
    corrective_cost: float | None = None
    revenue: float | None = None
    planning_time: float | None = None
    period: float | None = None
    resolution: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "failure_level", _any_number("failure_level", self.failure_level))
        for name, check in _CHECKS.items():
            value = getattr(self, name)
            if value is not None:
                object.__setattr__(self, name, check(name, value))  # type: ignore[operator]

    @property
    def costs(self) -> dict[str, float | None]:
        """The two costs and the revenue."""
        return {name: getattr(self, name) for name in ("preventive_cost", "corrective_cost", "revenue")}

    @property
    def request(self) -> Request:
        """What is settled about the wear model."""
        kind = None if self.wear_model is None else Kind(self.wear_model)
        return Request(kind, self.units_differ, self.noise)
