"""The components that a k-out-of-n system is made of."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array

MAX_STATES = 100
MAX_READINGS = 100
MAX_COST = 1e100
_SLACK = 1e-6  # in a sum of probabilities; enough for numbers that were kept as float32


def check_distribution(name: str, value: Any) -> tuple[float, ...]:
    """Check a list of probabilities that sum to 1."""
    probabilities = checks.numbers(name, value, 0, 1)
    total = sum(probabilities)
    if abs(total - 1) > _SLACK:
        raise checks.refuse(name, value, f"probabilities that sum to 1, and not to {total:.7g}")
    return probabilities


def normalised(probabilities: Any) -> Array:
    """Return checked probabilities, or rows of them, as an array whose sums are 1 to the last digits."""
    array = np.array(probabilities, float)
    return np.asarray(array / array.sum(axis=-1, keepdims=True))


def _check_wear(value: Any) -> tuple[tuple[float, ...], ...]:
    rows = checks.sequence("wear", value)
    states = checks.integer("the number of rows of wear", len(rows), 2, MAX_STATES)
    for i, row in enumerate(rows):
        if len(checks.sequence(f"wear[{i}]", row)) != states:
            raise checks.refuse(f"wear[{i}]", row, f"{states} probabilities, as wear has {states} rows")
    return tuple(check_distribution(f"wear[{i}]", row) for i, row in enumerate(rows))


def _check_readings(value: Any, states: int) -> tuple[tuple[float, ...], ...]:
    rows = checks.sequence("readings", value)
    if len(rows) != states:
        raise checks.refuse("readings", value, f"{states} rows, one for each state of wear")
    first_row = checks.sequence("readings[0]", rows[0])
    count = checks.integer("the number of readings", len(first_row), 1, MAX_READINGS)
    for i, row in enumerate(rows):
        if len(checks.sequence(f"readings[{i}]", row)) != count:
            raise checks.refuse(f"readings[{i}]", row, f"{count} probabilities, as readings[0] is")
    return tuple(check_distribution(f"readings[{i}]", row) for i, row in enumerate(rows))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Component:
    """One component of a `KOutOfN` system. Its first state is new, and its last state is failure.

    Args:
        wear: `wear[i][j]` is the probability of going from state i to state j in one step. There are 2 to 100 states.
        replacement_cost: What a replacement costs, whether it succeeds or not.
        inspection_cost: What an inspection costs.
        replacement_success: The probability that a replacement makes the component new.
        readings: `readings[i][r]` is the probability that an inspection in state i gives reading r. There are 1 to
            100 readings.

    Raises:
        ValueError: If a value is not allowed. The message names the field.
    """

    wear: Sequence[Sequence[float]]
    replacement_cost: float
    inspection_cost: float
    replacement_success: float = 1.0
    readings: Sequence[Sequence[float]]

    def __post_init__(self) -> None:
        wear = _check_wear(self.wear)
        checked = {
            "wear": wear,
            "replacement_cost": checks.number("replacement_cost", self.replacement_cost, 0, MAX_COST),
            "inspection_cost": checks.number("inspection_cost", self.inspection_cost, 0, MAX_COST),
            "replacement_success": checks.number("replacement_success", self.replacement_success, 0, 1),
            "readings": _check_readings(self.readings, len(wear)),
        }
        vars(self).update(checked)  # the dataclass is frozen
