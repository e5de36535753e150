"""The two registered lines, as plain data."""

from typing import Any

Pair = tuple[float, float]


def _machine(rates: tuple[float, ...], repair_factor: float, good: float, repair: Pair, replacement: Pair) -> Any:
    """A machine that wears one state at a time; `rates` start at the best state, and a pair is (cost, time)."""
    first, second, third = rates
    return {
        "capacities": [0, 20, 40, 60],
        "intensities": [[0, 0, 0, 0], [third, 0, 0, 0], [0, second, 0, 0], [0, 0, first, 0]],
        "repair_factor": repair_factor,
        "good_fraction": good,
        "repair_cost": repair[0],
        "repair_time": repair[1],
        "replacement_cost": replacement[0],
        "replacement_time": replacement[1],
    }


HOT_ROLLING_MILLS = (
    _machine((0.05, 0.014, 0.022), 0.85, 0.97, (10, 0.4), (15, 0.5)),
    _machine((0.03, 0.017, 0.015), 0.95, 0.95, (10, 0.4), (15, 0.5)),
)

LINE = {
    "machines": [
        _machine((0.08, 0.06, 0.02), 0.8, 0.97, (4, 0.3), (18, 0.6)),
        _machine((0.15, 0.10, 0.10), 0.7, 0.95, (6, 0.3), (22, 0.7)),
        _machine((0.02, 0.04, 0.10), 0.85, 0.98, (4, 0.2), (14, 0.5)),
        _machine((0.02, 0.12, 0.15), 0.9, 0.96, (6, 0.3), (16, 0.6)),
    ],
    "missions": [{"demand": 45, "weight": 1}, {"demand": 30, "weight": 2 / 3}, {"demand": 15, "weight": 1 / 3}],
    "batches": 12,
    "budget": 20,
    "break_length": 0.8,
}
