"""The long run of a schedule: inspections at given ages while all are negative, then a replacement."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from cbm_envs import Inspection, ids
from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array
from cbm_envs.inspection.dynamics import EARLIEST, INSPECT, REPLACE
from exact.inspection import integrals
from exact.policies import Policy

MAX_CUTS = 500


class Cycle(NamedTuple):
    """Expected totals of a renewal cycle. Entry j is for the schedule that replaces at cut j, and ends there."""

    cost: Array
    length: Array
    failures: Array
    sound_tests: Array
    false_alarms: Array
    defective_tests: Array
    finds: Array

    def objective(self, model: Inspection) -> Array:
        """Return the cost per time unit, with the failure penalty."""
        return (self.cost + model.failure_penalty * self.failures) / self.length


@dataclass(frozen=True)
class Schedule:
    """Inspections at given ages, for as long as all are negative, and then a replacement.

    Attributes:
        inspections: The ages of the inspections.
        replacement: The age of the replacement.
        value: The cost per time unit, with the failure penalty.
        metrics: The cost rate without the penalty, the failure rate, and other long-run measures.
    """

    inspections: tuple[float, ...]
    replacement: float
    value: float
    metrics: dict[str, float]

    @property
    def description(self) -> str:
        """The schedule in words."""
        ages = ", ".join(f"{age:.5g}" for age in self.inspections)
        return f"{f'inspect at age {ages}' if ages else 'never inspect'}; replace at {self.replacement:.5g}"


def _before(values: Array) -> Array:
    return np.concatenate(([0.0], values[:-1])).cumsum()


def cycle(model: Inspection, cuts: Array, refinement: float = 1.0) -> Cycle:
    """Return the expected totals of inspecting at each cut, and replacing at any one of them."""
    alarm = model.mechanics.false_positive(cuts).clip(0, 1)
    cleared = np.concatenate(([1.0], 1 - alarm[:-1])).cumprod()
    defective, found, failing, failing_age = integrals.defect_paths(integrals.setting(model, refinement), cuts, cleared)
    sound = cleared * np.exp(
        -np.exp(np.minimum(model.mechanics.defect.shape * np.log(cuts / model.mechanics.defect.scale), 700))
    )
    failures = np.cumsum(failing).clip(0, 1)
    cost = model.inspection_cost * _before(sound + defective)
    cost += model.preventive_cost * (1 - failures) + model.corrective_cost * failures
    length = np.cumsum(failing_age) + _before(cuts * (sound * alarm + found)) + cuts * (sound + defective)
    return Cycle(cost, length, failures, _before(sound), _before(sound * alarm), _before(defective), _before(found))


def objective(model: Inspection, cuts: Array, refinement: float = 1.0) -> float:
    """Return the value of inspecting at each cut but the last, and replacing there."""
    return float(cycle(model, cuts, refinement).objective(model)[-1])


def schedule(model: Inspection, cuts: Array) -> Schedule:
    """Return that schedule with all its measures."""
    cost, length, failures, sound, alarms, defective, finds = (float(total[-1]) for total in cycle(model, cuts))
    metrics = {
        "cost_rate": cost / length,
        "failure_rate": failures / length,
        "cycle_length": length,
        "false_positive_fraction": alarms / sound if sound else math.nan,
        "false_negative_fraction": 1 - finds / defective if defective else math.nan,
        "limit_holds": failures / length <= model.max_failure_rate * (1 + 1e-9),
    }
    value = (cost + model.failure_penalty * failures) / length
    return Schedule(tuple(cuts[:-1].tolist()), float(cuts[-1]), value, metrics)


def evaluate_schedule(env: ids.Target, inspections: Sequence[float], replacement: float) -> Schedule:
    """Calculate the long run of any schedule. No grid or age cap applies.

    Args:
        env: An Inspection id, environment or model.
        inspections: The rising ages at which to inspect.
        replacement: The age at which to replace.

    Returns:
        The schedule, with its value and its measures.

    Raises:
        ValueError: If the ages do not rise, or there are 500 or more.

    Examples:
        >>> round(evaluate_schedule("Inspection-v0", [250, 325, 400], 475).value, 4)
        4.4575
    """
    model = ids.as_model_of(Inspection, env)
    ages = checks.numbers("inspections", inspections) if np.size(inspections) else ()
    checks.integer("the number of inspections", len(ages), 0, MAX_CUTS - 1)
    cuts = np.array([*ages, checks.positive("replacement", replacement)])
    if (np.diff(cuts, prepend=0) <= 0).any():
        raise checks.refuse("inspections", inspections, f"rising ages between 0 and replacement={replacement:g}")
    return schedule(model, cuts)


def _act(model: Inspection, what: Array, when: Array, observations: Array) -> Array:
    periods = model.mechanics.read(observations)
    return model.action(what[periods], when[periods])


def periods_of(model: Inspection, cuts: Array) -> Array:
    """The step, counted from 0, in which each cut falls."""
    return np.ceil(cuts / model.period - 1e-7).astype(np.intp).clip(1) - 1


def as_policy(model: Inspection, plan: Schedule) -> Policy:
    """The policy for a schedule with at most one event a period, or an inspection in the period before the age cap."""
    cuts = np.array([*plan.inspections, plan.replacement])
    periods = periods_of(model, cuts)
    what, when = np.zeros(model.max_periods, int), np.ones(model.max_periods)
    shares = (cuts / model.period - periods).clip(EARLIEST, 1) if model.continuous else np.ones(len(cuts))
    what[periods[-1] :], when[periods[-1]] = REPLACE, shares[-1]
    what[periods[:-1]], when[periods[:-1]] = INSPECT, shares[:-1]
    return Policy(model, partial(_act, model, what, when), plan.description)
