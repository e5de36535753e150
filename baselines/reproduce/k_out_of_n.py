"""Bhustali, Morato, Papakonstantinou and Andriotis (2026), and Bhustali and Andriotis (2025).

The figures are those in the authors' repositories. Each is set against a model with the horizon that it was found for.
"""

from collections.abc import Iterator

import exact
from baselines.evaluation.scores import gap_bounds
from baselines.heuristics import heuristic
from baselines.reproduce.cells import Cell, Claim, Tables
from cbm_envs import KOutOfN, ids
from exact.k_out_of_n import evaluation

_FOUR = "KOutOfN4-v0"
_FIVE = "KOutOfN5-v0"
_SIMULATED_STEPS = 20  # of the authors' episodes with four components

# By the number of components that are required.
DOING_NOTHING = {1: "222.24", 2: "640.79", 3: "1231.83", 4: "2039.28"}
SARSOP = {1: ("43.6696", "51.8249"), 2: ("113.191", "141.758"), 3: ("272.843", "309.061"), 4: ("727.363", "755.521")}
BEST_AGENTS = {  # a simulated mean, and its margin of error
    1: ("285.64", 7.99),
    2: ("732.62", 13.49),
    3: ("1578.24", 14.88),
    4: ("3384.11", 32.95),
    5: ("12509.88", 66.73),
}


def _doing_nothing() -> Iterator[Cell]:
    for required, published in DOING_NOTHING.items():
        model = ids.model_for(_FOUR, {"required": required, "horizon": _SIMULATED_STEPS})
        assert isinstance(model, KOutOfN)
        cost = evaluation.measure(model, heuristic(model, "do-nothing").decide).value
        yield Cell(f"k = {required}", "doing nothing", published, cost)


def _sarsop() -> Iterator[Cell]:
    for required, (lower_bound, upper_bound) in SARSOP.items():
        best = exact.solve(ids.model_for(_FOUR, {"required": required}))
        low, high = best.bounds
        row = f"k = {required}"
        yield Cell(row, "lower bound", lower_bound, low, claim=Claim.AT_LEAST)
        # SARSOP's policy costs at most its upper bound, so its gap can be anything down to 0.
        gaps = gap_bounds(best.bounds, (low, float(upper_bound)), maximise=False)
        yield Cell(row, "policy", upper_bound, best.value, high - best.value, claim=Claim.AT_MOST, gap_bounds=gaps)


def _best_agents() -> Iterator[Cell]:
    for required, (published, margin) in BEST_AGENTS.items():
        best = exact.solve(ids.model_for(_FIVE, {"required": required}))
        interval = (float(published) - margin, float(published) + margin)
        gaps = gap_bounds(best.bounds, interval, maximise=False)
        yield Cell(f"k = {required}", "policy", published, best.value, margin, claim=Claim.AT_MOST, gap_bounds=gaps)


TABLES: Tables = {
    "k out of 4, stopped after 20 steps": _doing_nothing,
    "k out of 4, no horizon: SARSOP's bounds, within which ours must lie": _sarsop,
    "k out of 5, 50 steps: the best published agents, which ours must match or beat": _best_agents,
}
