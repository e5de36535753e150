"""A user's own machine in the user's own terms: its model, its gauge, and what its fit had to say."""

import dataclasses
import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from baselines.advice import numbers
from baselines.advice.choice import WearChoice
from baselines.advice.wear import uncertainty
from baselines.advice.wear.forecast import Forecaster
from baselines.advice.wear.model import WearModel
from cbm_envs import CBMP
from cbm_envs.core import checks, parameters
from exact.cbmp import strategies as cbmp_strategies
from exact.policies import Policy
from exact.results import Strategy
from exact.wording import Terms

_GRID_SIZES = (1000, 2000, 4000, 5000, 8000)
_STEPS_IN_A_PERIOD = 20
_LARGE_NOISE = 0.02  # of the way from new to failed
_NOTHING_TO_CHECK = ("level_step", "adjustable_rate")  # assumed, but nothing that a user must look up
_LEVEL_MEASURES = ("threshold", "level_at_maintenance")
_WELL_SHORT = 0.9  # of the way from new to failed: advice from readings that end before this is an extrapolation
_FAR_SHORT = 0.6  # and before this, even a plain fit is in doubt


def fine_step(failure_wear: float, period_wear: float) -> float:
    """Return a step of the level that is small next to a period's mean wear."""
    wanted = _STEPS_IN_A_PERIOD * failure_wear / period_wear
    levels = next((size for size in _GRID_SIZES if size >= wanted), _GRID_SIZES[-1])
    return numbers.rounded(failure_wear / levels, 12)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Asset:
    """What a parameter file holds.

    Attributes:
        parameters: The keywords of CBMP. If `new_level` is among them, `failure_level` is as the gauge shows it.
        reading_std: The standard deviation of the gauge's noise.
        assumed: The values that had to be assumed. A value that has been changed since is no longer marked.
        summary: What was fitted, in words.
        time_unit: The name of the unit of time, if the readings gave one.
        level_unit: That of the unit of the level.
        fit_warnings: Reasons to doubt the fit.
        fitted: The names of the wear model's fitted parameters, in the order of `covariance`.
        covariance: The covariance of their estimates.
        choice: The wear model that the fit chose. Files that were written by hand, or before version 3, have none.
            Their advice is CBMP's optimal policy, with the parameters taken as exact.
    """

    parameters: Mapping[str, Any]
    reading_std: float = 0.0
    assumed: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    summary: str = ""
    time_unit: str = ""
    level_unit: str = ""
    fit_warnings: list[str] = dataclasses.field(default_factory=list)
    fitted: list[str] = dataclasses.field(default_factory=list)
    covariance: list[list[float]] = dataclasses.field(default_factory=list)
    choice: WearChoice | None = None

    # The models

    @cached_property
    def model(self) -> CBMP:
        """The costs and the timing, with the CBMP wear that is nearest to `wear_model`. Its levels count from 0."""
        model = parameters.build(CBMP, self.parameters)
        assert isinstance(model, CBMP)
        return model

    @cached_property
    def wear_model(self) -> WearModel:
        """The wear that the advice rests on."""
        cbmp_wear = WearModel(
            failure_wear=self.model.failure_level,
            max_wear=self.model.max_wear,
            wear_std=self.model.wear_std,
            idle_wear=self.model.idle_wear,
            wear_exponent=self.model.wear_exponent,
            reading_std=self.reading_std,
        )
        if self.choice is None:
            return cbmp_wear
        if self.is_plain and self.reading_std:
            return dataclasses.replace(cbmp_wear, wear_std=max(cbmp_wear.wear_std, self._least_wear_std))
        return self.choice.wear_model(cbmp_wear, self.wear)

    @property
    def _least_wear_std(self) -> float:
        """The `wear_std` by which a life is as uncertain as the mean speed is.

        Short noisy series can give an estimate near 0. A filter would then trust the speed, and ignore the readings.
        """
        if "max_wear" not in self.fitted:
            return 0.0
        place = self.fitted.index("max_wear")
        speed_std = min(math.sqrt(self.covariance[place][place]), self.model.max_wear / 2)
        return speed_std * math.sqrt(self.model.failure_level / self.model.max_wear)

    @property
    def is_plain(self) -> bool:
        """Whether `model` is the machine's own wear, and not only the nearest CBMP."""
        return self.choice is None or self.choice.is_plain

    def plausible_models(self, count: int = uncertainty.DRAWS) -> list[WearModel]:
        """Draw wear models that the readings allow as well as the fitted one."""
        if self.choice is None:
            return uncertainty.plausible_models(self.wear_model, self.fitted, self.covariance, count=count)
        speed_ups = [change._replace(start=self.wear(change.start)) for change in self.choice.speed_ups]
        models = uncertainty.plausible_models(self.wear_model, self.fitted, self.covariance, speed_ups, count)
        return uncertainty.scattered(models, self.choice.scatter)

    def forecaster(self) -> Forecaster:
        """Return forecasts that carry the doubts of the fit."""
        if self.choice is None:
            return Forecaster(self.wear_model)
        is_as_fitted = self.choice.scatter == 1 and self.wear_model.wear_std == self.model.wear_std
        trusts_gauge = self.is_plain and is_as_fitted
        return Forecaster(self.wear_model, self.plausible_models(), self.choice.scatter, trusts_gauge)

    def changed(self, changes: Mapping[str, Any]) -> "Asset":
        """Return the asset with other parameters, or another `reading_std`."""
        values = {**self.parameters, **changes}
        reading_std = checks.number("reading_std", values.pop("reading_std", self.reading_std))
        if "period" in changes and "level_step" not in changes and "level_step" in self.assumed:
            period_wear = self.model.max_wear * checks.positive("period", changes["period"])
            values["level_step"] = min(self.model.level_step, fine_step(self.model.failure_level, period_wear))
        assumed = {name: value for name, value in self.assumed.items() if name not in changes}
        return dataclasses.replace(self, parameters=values, reading_std=reading_std, assumed=assumed)

    def value_of(self, name: str) -> Any:
        """Return a parameter as it is in use, with levels as the gauge shows them."""
        if name in ("new_level", "failure_level", "reading_std"):
            return getattr(self, name)
        return getattr(self.model, name)

    # The gauge

    @property
    def new_level(self) -> float:
        """The reading of a new unit."""
        return float(self.parameters.get("new_level", 0))

    @property
    def failure_level(self) -> float:
        """The reading at which a unit has failed."""
        return float(self.parameters.get("failure_level", CBMP.failure_level))

    @property
    def sign(self) -> int:
        """1 if the reading rises with wear, and -1 if it falls."""
        return 1 if self.failure_level > self.new_level else -1

    def reading(self, wear: Any) -> Any:
        """Turn the model's level into what the gauge shows."""
        return self.new_level + self.sign * wear

    def wear(self, reading: Any) -> Any:
        """Turn what the gauge shows into the model's level."""
        return self.sign * (reading - self.new_level)

    def shown(self, reading: float) -> str:
        """Write a reading to a thousandth of the way from new to failed."""
        magnitude = math.floor(math.log10(self.model.failure_level) + 1e-9)
        decimals = max(3 - magnitude, 0)
        return np.format_float_positional(round(float(reading), decimals) + 0.0, trim="-")

    def duration(self, time: float, digits: int = 6) -> str:
        """Write a time with its unit."""
        number = numbers.plain(time, digits)
        if number == "1":
            return f"1 {self.one_time_unit}"
        return f"{number} {self.terms.time_unit}"

    @property
    def one_time_unit(self) -> str:
        """The unit of time in the singular."""
        return self.terms.time_unit.removesuffix("s")

    @property
    def terms(self) -> Terms:
        """How a policy is put into words for this machine."""

        def format_level(wear: float) -> str:
            return f"{self.reading(numbers.rounded(wear, 6)):.10g}"

        return Terms(format_level=format_level, time_unit=self.time_unit or "time units", above="past")

    def describe(self, policy: Policy) -> str:
        """Put a policy into words, with the gauge's levels and the unit of time."""
        return policy.describe(self.terms)

    def measures_on_gauge(self, measures: Mapping[str, Any]) -> dict[str, Any]:
        """Put the levels among a CBMP policy's measures on the gauge."""
        on_gauge = dict(measures)
        for name in on_gauge.keys() & _LEVEL_MEASURES:
            on_gauge[name] = numbers.rounded(self.reading(measures[name]), 12)
        return on_gauge

    def strategies(self) -> list[Strategy]:
        """Do as `exact.compare` does for `model`, with the levels on the gauge."""
        rows = cbmp_strategies.compare(self.model, self.terms)
        return [row._replace(metrics=self.measures_on_gauge(row.metrics)) for row in rows]

    # What must be said beside any result

    def still_assumed(self) -> dict[str, Any]:
        """Return the assumed values that the user should check."""
        left_out = set(_NOTHING_TO_CHECK)
        if not self.model.adjustable_rate:
            left_out |= {"idle_wear", "wear_exponent"}
        return {
            name: value
            for name, value in self.assumed.items()
            if self.parameters.get(name, value) == value and name not in left_out
        }

    def warnings(self, planning_time: bool = True) -> list[str]:
        """List the warnings about the fit and about `model`. Without `planning_time`, its rounding is not told."""
        warnings = list(self.fit_warnings)
        if self.choice is not None and not self.is_plain:
            warnings.append(self.choice.model_warning)
        warnings += self._extrapolation_warning(_FAR_SHORT if self.is_plain else _WELL_SHORT)
        if planning_time:
            warnings += self._rounding_warning()
        return warnings + self._noise_warning("advice from one reading takes it as exact")

    def advice_warnings(self, from_history: bool) -> list[str]:
        """List the warnings about advice that rests on one reading, or on each unit's history."""
        warnings = [*self.fit_warnings, *self._extrapolation_warning(_WELL_SHORT), *self._rounding_warning()]
        if from_history:
            return warnings
        if self.choice is None:
            return warnings + self._noise_warning("advice from one reading takes it as exact")
        if self.wear_model.uses_history:
            warnings.append(
                "one reading does not show a unit's age or its own speed, so this advice is for a typical unit, and "
                "cautious; cbm advise on a file of readings uses each unit's whole history"
            )
        return warnings + self._noise_warning("advice from one reading is cautious, as it cannot take it as exact")

    def cautions(self, planning_time: bool = True) -> list[str]:
        """List, as lines for people, what must stand beside a solution of `model`."""
        return self.as_cautions(self.warnings(planning_time))

    def as_cautions(self, warnings: list[str]) -> list[str]:
        """Turn warnings into lines for people, and add the values that were assumed."""
        lines = [f"Warning: {warning}." for warning in warnings]
        assumed = [f"{name} = {numbers.plain(value, 6)}" for name, value in self.still_assumed().items()]
        if assumed:
            lines.append(f"These values are assumed, so check them before you act: {', '.join(assumed)}.")
        return lines

    def _extrapolation_warning(self, enough: float) -> list[str]:
        if self.choice is None:
            return []
        share_seen = self.wear(self.choice.furthest_reading) / self.model.failure_level
        if share_seen >= enough:
            return []
        return [
            f"the readings stop at {self.shown(self.choice.furthest_reading)}, {share_seen:.0%} of the way to failure, "
            "so the rest is an extrapolation. The advice leans to the safe side there, but it cannot foresee a sudden "
            "change; readings of a unit that comes nearer to failure would settle it"
        ]

    def _rounding_warning(self) -> list[str]:
        in_use = self.model.planning_time
        given = self.parameters.get("planning_time", in_use)
        if math.isclose(given, in_use, rel_tol=1e-5):
            return []
        return [
            f"the planning time of {self.duration(given)} is rounded up to {self.duration(in_use)}, a whole number of "
            "periods between readings. The cost and the risk are those of maintenance that long after it is scheduled; "
            "doing it sooner lowers the risk"
        ]

    def _noise_warning(self, consequence: str) -> list[str]:
        model = self.model
        noise = math.hypot(self.reading_std, self.wear_model.reading_growth * model.failure_level)
        period_std = model.wear_std * math.sqrt(model.period)
        if noise <= min(_LARGE_NOISE * model.failure_level, period_std):
            return []
        return [
            f"the gauge's noise is large (reading_std {noise:.3g}), and {consequence}; cbm advise on a file of "
            "readings uses each unit's whole history"
        ]
