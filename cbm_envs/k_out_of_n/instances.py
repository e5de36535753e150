"""The two registered systems, as plain data.

Four components: Bhustali, Morato, Papakonstantinou and Andriotis (2026), doi:10.1016/j.ress.2026.113536.
Five components: Bhustali and Andriotis (2025), doi:10.1007/978-3-031-74650-5_13.
"""

from typing import Any


def _rest(probability: float) -> float:
    """Return 1 less a probability, as it would be written by hand."""
    return round(1 - probability, 12)


def _three_states(
    stays: tuple[float, float], costs: tuple[float, float], success: float, accuracy: float, detection: float
) -> Any:
    """Describe a component that wears one state at a time. `costs` are those of a replacement and an inspection."""
    stays_new, stays_worn = stays
    replacement_cost, inspection_cost = costs
    error = _rest(accuracy)
    return {
        "wear": [[stays_new, _rest(stays_new), 0], [0, stays_worn, _rest(stays_worn)], [0, 0, 1]],
        "replacement_cost": replacement_cost,
        "inspection_cost": inspection_cost,
        "replacement_success": success,
        "readings": [[accuracy, error, 0], [error / 2, accuracy, error / 2], [0, _rest(detection), detection]],
    }


def _four_states(wear: list[list[float]], costs: tuple[float, float], success: float, accuracy: float) -> Any:
    """Describe a component whose failure no inspection misses. Each row of `wear` starts at its own state."""
    from_0, from_1, from_2 = wear
    replacement_cost, inspection_cost = costs
    error = _rest(accuracy)
    return {
        "wear": [[*from_0, 0], [0, *from_1], [0, 0, *from_2], [0, 0, 0, 1]],
        "replacement_cost": replacement_cost,
        "inspection_cost": inspection_cost,
        "replacement_success": success,
        "readings": [
            [accuracy, error, 0, 0],
            [error / 2, accuracy, error / 2, 0],
            [0, error, accuracy, 0],
            [0, 0, 0, 1],
        ],
    }


FOUR_COMPONENTS = (
    _three_states((0.82, 0.87), costs=(50, 5), success=0.95, accuracy=0.8, detection=0.95),
    _three_states((0.72, 0.78), costs=(30, 3), success=0.9, accuracy=0.85, detection=0.9),
    _three_states((0.79, 0.85), costs=(80, 8), success=0.98, accuracy=0.9, detection=0.98),
    _three_states((0.72, 0.78), costs=(90, 4), success=1, accuracy=0.9, detection=1),
)

FIVE = {
    "components": [
        _four_states([[0.82, 0.13, 0.05], [0.87, 0.09, 0.04], [0.91, 0.09]], costs=(30, 20), success=1, accuracy=0.8),
        _four_states([[0.72, 0.19, 0.09], [0.78, 0.18, 0.04], [0.85, 0.15]], (90, 40), success=0.9, accuracy=0.85),
        _four_states([[0.79, 0.17, 0.04], [0.85, 0.09, 0.06], [0.91, 0.09]], (80, 25), success=0.95, accuracy=0.9),
        _four_states([[0.80, 0.12, 0.08], [0.83, 0.12, 0.05], [0.89, 0.11]], (250, 50), success=0.85, accuracy=0.95),
        _four_states([[0.88, 0.12, 0], [0.90, 0.10, 0], [0.93, 0.07]], (350, 100), success=0.8, accuracy=0.8),
    ],
    "required": 4,
    "failure_cost": 2400,
    "mobilisation_cost": 0,
    "discount": 0.99,
    "horizon": 50,
    "initial_belief": [1, 0, 0, 0],
    "failures_announced": True,
}
