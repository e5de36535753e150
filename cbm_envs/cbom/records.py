"""The machines and missions that a CBOM line is made of."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array

MAX_STATES = 100


def _intensities(value: Any, states: int) -> tuple[tuple[float, ...], ...]:
    rows = [checks.sequence(f"intensities[{i}]", row) for i, row in enumerate(checks.sequence("intensities", value))]
    if [len(row) for row in rows] != [states] * states:
        raise checks.refuse("intensities", value, f"{states} rows of {states} rates, one for each of the capacities")
    rates = tuple(
        tuple(0.0 if i == j else checks.number(f"intensities[{i}][{j}]", rate) for j, rate in enumerate(row))
        for i, row in enumerate(rows)
    )
    for i, j in np.argwhere(np.triu(rates))[:1]:
        raise checks.refuse(f"intensities[{i}][{j}]", rates[i][j], "0: it leads upward, and a machine only wears down")
    return rates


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
        if not 2 <= len(capacities) <= MAX_STATES or any(a > b for a, b in itertools.pairwise(capacities)):
            raise checks.refuse("capacities", self.capacities, f"2 to {MAX_STATES} values, sorted from worst to best")
        checked: dict[str, Any] = {"capacities": capacities}
        checked["intensities"] = _intensities(self.intensities, len(capacities))
        for name in ("repair_factor", "good_fraction", "routing_share"):
            checked[name] = checks.positive(name, getattr(self, name), 1)
        for name in ("repair_cost", "repair_time", "replacement_cost", "replacement_time"):
            checked[name] = checks.number(name, getattr(self, name))
        vars(self).update(checked)


def batch_transitions(machine: Machine, time: float, max_repairs: int) -> Array:
    """Return the chances of a machine's wear over `time`, as [repairs, state, next state]."""
    from scipy.linalg import expm

    rates = np.array(machine.intensities)
    leaving = rates.sum(axis=1)
    # Beyond this span every state that can be left has been left, and a longer one could overflow.
    longest = np.log(1e4 * len(rates) / leaving[leaving > 0].min(initial=1e300))
    spans = np.exp(np.minimum(np.log(time) - np.arange(max_repairs + 1) * np.log(machine.repair_factor), longest))
    chances = np.tril(expm((rates - np.diag(leaving)) * spans[:, None, None])).clip(0)
    return chances / chances.sum(axis=2, keepdims=True)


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
        vars(self).update(demand=checks.number("demand", self.demand), weight=checks.number("weight", self.weight))


def as_records(name: str, items: Any, record_type: Any, most: int) -> tuple[Any, ...]:
    """Records from records or plain mappings. An error says which item is wrong."""
    checks.integer(f"the number of {name}", len(checks.sequence(name, items)), 1, most)
    fields = dataclasses.fields(record_type)
    required = [field.name for field in fields if field.default is dataclasses.MISSING]
    records = []
    for i, item in enumerate(checks.sequence(name, items)):
        if not isinstance(item, record_type | Mapping):
            raise checks.refuse(f"{name}[{i}]", item, f"a {record_type.__name__} or a mapping of {', '.join(required)}")
        try:
            if isinstance(item, Mapping):
                item = record_type(**checks.keywords("field", item, [field.name for field in fields], required))
        except checks.InputError as error:
            raise checks.InputError(f"{name}[{i}]: {error}") from None
        records.append(item)
    return tuple(records)
