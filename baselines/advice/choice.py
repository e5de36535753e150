"""The wear model that a fit chose, in the form in which a parameter file keeps it."""

import dataclasses
import enum
from collections.abc import Callable, Mapping
from typing import Any

from baselines.advice.wear.model import WearModel
from baselines.advice.wear.uncertainty import SpeedUp


class Kind(enum.StrEnum):
    """The kinds of wear model. In all but the plain one, units may differ and the noise may grow with the wear."""

    PLAIN = "plain"  # the wear of CBMP
    STEADY = "steady"  # the same speed at every level and age
    BENT = "bent"  # the speed changes with the level
    AGE = "age"  # the speed changes with age


@dataclasses.dataclass(frozen=True, kw_only=True)
class WearChoice:
    """A fit's wear model, beyond what CBMP's keywords say. Levels are as the gauge shows them.

    Attributes:
        kind: The kind of model.
        reason: What was chosen and why, in words.
        furthest_reading: The most worn level that the fit has seen.
        speed_ups: Changes of speed that the readings cannot rule out.
        scatter: The factor on `wear_std` by which the model's forecasts are wide enough for the paths.
        wear: The keywords of `WearModel`, with `bend_readings` for `bend_wear`. The plain model needs none.
        nearest: The `max_wear` and `wear_std` of the nearest CBMP, as they were fitted.
        model_warning: What users of that CBMP are told.
    """

    kind: Kind
    reason: str
    furthest_reading: float
    speed_ups: tuple[SpeedUp, ...] = ()
    scatter: float = 1.0
    wear: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    nearest: Mapping[str, float] = dataclasses.field(default_factory=dict)
    model_warning: str = ""

    @property
    def is_plain(self) -> bool:
        """Whether the chosen model is CBMP itself."""
        return self.kind is Kind.PLAIN

    def wear_model(self, cbmp_wear: WearModel, to_wear: Callable[[float], float]) -> WearModel:
        """Build the model. If the user has changed CBMP's `max_wear` or `wear_std`, its own change in proportion."""
        if self.is_plain:
            return cbmp_wear
        values = dict(self.wear)
        for name, as_fitted in self.nearest.items():
            values[name] *= cbmp_wear.value_of(name) / as_fitted
        values["idle_wear"] = values["max_wear"] * cbmp_wear.idle_wear / cbmp_wear.max_wear
        values["bend_wear"] = tuple(to_wear(reading) for reading in values.pop("bend_readings", ()))
        values["bend_speeds"] = tuple(values.get("bend_speeds", ()))
        values["unit_speeds"] = tuple(values.get("unit_speeds", ()))
        return dataclasses.replace(cbmp_wear, **values)
