"""The two registered lines, as plain data."""

from typing import Any


def _machine(
    rates: tuple[float, float, float],
    repair_factor: float,
    good_fraction: float,
    repair: tuple[float, float],
    replacement: tuple[float, float],
) -> Any:
    """Describe a machine that wears one state at a time. A repair and a replacement are each a (cost, time)."""
    from_60_to_40, from_40_to_20, from_20_to_0 = rates
    repair_cost, repair_time = repair
    replacement_cost, replacement_time = replacement
    return {
        "capacities": [0, 20, 40, 60],
        "intensities": [[0, 0, 0, 0], [from_20_to_0, 0, 0, 0], [0, from_40_to_20, 0, 0], [0, 0, from_60_to_40, 0]],
        "repair_factor": repair_factor,
        "good_fraction": good_fraction,
        "repair_cost": repair_cost,
        "repair_time": repair_time,
        "replacement_cost": replacement_cost,
        "replacement_time": replacement_time,
    }


HOT_ROLLING_MILLS = (
    _machine((0.05, 0.014, 0.022), repair_factor=0.85, good_fraction=0.97, repair=(10, 0.4), replacement=(15, 0.5)),
    _machine((0.03, 0.017, 0.015), repair_factor=0.95, good_fraction=0.95, repair=(10, 0.4), replacement=(15, 0.5)),
)

LINE = {
    "machines": [
        _machine((0.08, 0.06, 0.02), repair_factor=0.8, good_fraction=0.97, repair=(4, 0.3), replacement=(18, 0.6)),
        _machine((0.15, 0.10, 0.10), repair_factor=0.7, good_fraction=0.95, repair=(6, 0.3), replacement=(22, 0.7)),
        _machine((0.02, 0.04, 0.10), repair_factor=0.85, good_fraction=0.98, repair=(4, 0.2), replacement=(14, 0.5)),
        _machine((0.02, 0.12, 0.15), repair_factor=0.9, good_fraction=0.96, repair=(6, 0.3), replacement=(16, 0.6)),
    ],
    "missions": [{"demand": 45, "weight": 1}, {"demand": 30, "weight": 2 / 3}, {"demand": 15, "weight": 1 / 3}],
    "batches": 12,
    "budget": 20,
    "break_length": 0.8,
}
