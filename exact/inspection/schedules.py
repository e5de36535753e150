"""The long run of a schedule: inspections at given ages while all are negative, then a replacement.

A schedule is given by its *cuts*: the rising ages of the inspections, and last the age of the replacement. By the
renewal reward theorem, its cost rate is E[cost of a cycle] / E[length of a cycle].
"""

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
    sound_inspections: Array  # of a unit without a defect
    false_positives: Array
    defective_inspections: Array
    true_positives: Array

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
        replacement = f"replace at {self.replacement:.5g}"
        if not self.inspections:
            return f"never inspect; {replacement}"
        ages = ", ".join(f"{age:.5g}" for age in self.inspections)
        return f"inspect at age {ages}; {replacement}"


def _sum_before(values: Array) -> Array:
    """Return, for each cut, the sum over the earlier cuts."""
    return np.concatenate(([0.0], values[:-1])).cumsum()


def defect_survival(model: Inspection, ages: Array) -> Array:
    """Return the probability that no defect has arisen by each age."""
    defect = model.mechanics.defect
    with np.errstate(over="ignore"):
        return np.asarray(np.exp(-((ages / defect.scale) ** defect.shape)))


def cycle(model: Inspection, cuts: Array, refinement: float = 1.0) -> Cycle:
    """Return the expected totals of inspecting at each cut, and replacing at any one of them."""
    alarm_probability = model.mechanics.false_positive(cuts).clip(0, 1)
    no_alarm_before = np.concatenate(([1.0], 1 - alarm_probability[:-1])).cumprod()

    # At each cut, the probabilities that the unit arrives sound or defective, and that it is then replaced.
    sound = no_alarm_before * defect_survival(model, cuts)
    false_positive = sound * alarm_probability
    paths = integrals.defect_paths(integrals.quadrature(model, refinement), cuts, no_alarm_before)
    arriving = sound + paths.defective
    positive = false_positive + paths.true_positive

    failures = np.cumsum(paths.failing).clip(0, 1)
    replacement_cost = model.preventive_cost * (1 - failures) + model.corrective_cost * failures
    return Cycle(
        cost=model.inspection_cost * _sum_before(arriving) + replacement_cost,
        length=np.cumsum(paths.failing_age) + _sum_before(cuts * positive) + cuts * arriving,
        failures=failures,
        sound_inspections=_sum_before(sound),
        false_positives=_sum_before(false_positive),
        defective_inspections=_sum_before(paths.defective),
        true_positives=_sum_before(paths.true_positive),
    )


def objective(model: Inspection, cuts: Array, refinement: float = 1.0) -> float:
    """Return the value of inspecting at each cut but the last, and replacing there."""
    return float(cycle(model, cuts, refinement).objective(model)[-1])


def _fraction(part: float, whole: float) -> float:
    return part / whole if whole else math.nan


def schedule(model: Inspection, cuts: Array) -> Schedule:
    """Return that schedule with all its measures."""
    by_cut = cycle(model, cuts)
    totals = {name: float(values[-1]) for name, values in by_cut._asdict().items()}
    failure_rate = totals["failures"] / totals["length"]
    metrics = {
        "cost_rate": totals["cost"] / totals["length"],
        "failure_rate": failure_rate,
        "cycle_length": totals["length"],
        "false_positive_fraction": _fraction(totals["false_positives"], totals["sound_inspections"]),
        "false_negative_fraction": 1 - _fraction(totals["true_positives"], totals["defective_inspections"]),
        "limit_holds": failure_rate <= model.max_failure_rate * (1 + 1e-9),
    }
    value = float(by_cut.objective(model)[-1])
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


def periods_of(model: Inspection, cuts: Array) -> Array:
    """Return the step, counted from 0, in which each cut falls. A cut at a period's end belongs to that period."""
    periods_begun = np.ceil(cuts / model.period - 1e-7).astype(np.intp)
    return periods_begun.clip(1) - 1


def _act(model: Inspection, what: Array, when: Array, observations: Array) -> Array:
    periods = model.mechanics.read(observations)
    return model.action(what[periods], when[periods])


def as_policy(model: Inspection, plan: Schedule) -> Policy:
    """The policy for a schedule with at most one event a period, or an inspection in the period before the age cap."""
    cuts = np.array([*plan.inspections, plan.replacement])
    periods = periods_of(model, cuts)
    shares = np.ones(len(cuts))  # of its period, at which each event happens
    if model.continuous:
        shares = (cuts / model.period - periods).clip(EARLIEST, 1)

    what = np.zeros(model.max_periods, int)
    when = np.ones(model.max_periods)
    what[periods[-1] :] = REPLACE
    when[periods[-1]] = shares[-1]
    # The inspections come second, since one may take the last period, at whose end the age cap replaces the unit.
    what[periods[:-1]] = INSPECT
    when[periods[:-1]] = shares[:-1]
    return Policy(model, partial(_act, model, what, when), plan.description)
