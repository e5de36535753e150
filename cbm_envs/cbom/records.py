"""The machines and missions that a CBOM line is made of."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array

MAX_STATES = 100


def _check_intensities(value: Any, states: int) -> tuple[tuple[float, ...], ...]:
    """Check a square of rates that only lead downward, and return it with zeros on the diagonal."""
    rows = [checks.sequence(f"intensities[{i}]", row) for i, row in enumerate(checks.sequence("intensities", value))]
    if len(rows) != states or any(len(row) != states for row in rows):
        raise checks.refuse("intensities", value, f"{states} rows of {states} rates, one for each of the capacities")
    rates = np.zeros((states, states))
    for i, j in itertools.permutations(range(states), 2):
        name = f"intensities[{i}][{j}]"
        rates[i, j] = checks.number(name, rows[i][j])
        if j > i and rates[i, j] > 0:
            raise checks.refuse(name, rates[i, j], "0: it leads upward, and a machine only wears down")
    return tuple(tuple(row) for row in rates.tolist())


@dataclasses.dataclass(frozen=True, kw_only=True)
class Machine:
    """One machine of a `CBOM` line.

    Args:
        capacities: The capacity in each state, from the worst state to the best.
        intensities: `intensities[i][j]` is the rate from state i down to state j. The diagonal is ignored.
        repair_factor: Each repair makes wear run 1 / `repair_factor` times as fast (α).
        good_fraction: The share of its output that is good.
        routing_share: The share of its output that goes on to the next machine.
        repair_cost: What a repair costs.
        repair_time: How much of a break a repair takes.
        replacement_cost: What a replacement costs.
        replacement_time: How much of a break a replacement takes.

    Raises:
        ValueError: If a value is not allowed. The message names the field.
    """

    capacities: Sequence[float]
    intensities: Sequence[Sequence[float]]
    repair_factor: float
    good_fraction: float
    routing_share: float = 1.0
    repair_cost: float
    repair_time: float
    replacement_cost: float
    replacement_time: float

    def __post_init__(self) -> None:
        capacities = checks.numbers("capacities", self.capacities)
        is_sorted = list(capacities) == sorted(capacities)
        if not (is_sorted and 2 <= len(capacities) <= MAX_STATES):
            raise checks.refuse("capacities", self.capacities, f"2 to {MAX_STATES} values, sorted from worst to best")
        checked: dict[str, Any] = {"capacities": capacities}
        checked["intensities"] = _check_intensities(self.intensities, len(capacities))
        for name in ("repair_factor", "good_fraction", "routing_share"):
            checked[name] = checks.positive(name, getattr(self, name), 1)
        for name in ("repair_cost", "repair_time", "replacement_cost", "replacement_time"):
            checked[name] = checks.number(name, getattr(self, name))
        vars(self).update(checked)  # the dataclass is frozen


def batch_transitions(machine: Machine, time: float, max_repairs: int) -> Array:
    """Return the probabilities of a machine's wear over `time`, as [repairs, state, next state].

    After n repairs they are expm(Λ · time / αⁿ), where Λ is the generator of the machine's intensities.
    """
    from scipy.linalg import expm  # slow to import, and only this model needs it

    rates = np.array(machine.intensities)
    leaving_rates = rates.sum(axis=1)
    generator = rates - np.diag(leaving_rates)
    log_times = np.log(time) - np.arange(max_repairs + 1) * np.log(machine.repair_factor)
    # After this long every state that can be left has been left, and a longer time could overflow.
    slowest_rate = leaving_rates[leaving_rates > 0].min(initial=1e300)
    log_longest_time = np.log(1e4 * len(rates) / slowest_rate)
    times = np.exp(np.minimum(log_times, log_longest_time))
    transitions = expm(generator * times[:, None, None])
    # Rounding can leave tiny entries that are negative or lead upward.
    transitions = np.tril(transitions).clip(0)
    return transitions / transitions.sum(axis=2, keepdims=True)


@dataclasses.dataclass(frozen=True)
class Mission:
    """What a batch of a `CBOM` line can be asked to make.

    Args:
        demand: The good output that the line must be able to deliver.
        weight: What completing the mission is worth.

    Raises:
        ValueError: If a value is negative.
    """

    demand: float
    weight: float

    def __post_init__(self) -> None:
        demand = checks.number("demand", self.demand)
        weight = checks.number("weight", self.weight)
        vars(self).update(demand=demand, weight=weight)  # the dataclass is frozen
