"""The bracket around the optimum of a k-out-of-n system.

The lower end is proved. The upper end is the cost of the policy that looks one step ahead on the bound. That cost is
calculated where the policy's own tree is small. Otherwise it is simulated, and the upper end adds the simulation's
error at a confidence of 99.9%. All seeds are fixed, so every call gives the same.
"""

from typing import NamedTuple

from cbm_envs import KOutOfN
from cbm_envs.core import checks
from exact import cache, progress
from exact.contract import NotExactError
from exact.k_out_of_n import closed, episodes, evaluation, limits, lookahead, refinement, tree
from exact.k_out_of_n.regrets import Residuals, TreeRegrets
from exact.k_out_of_n.splits import Grid
from exact.k_out_of_n.system import System
from exact.k_out_of_n.values import Layer, Values
from exact.results import Regrets, Solution, are_tight

_ROUNDING = 1e-9
_OBSERVATION_ERROR = 1e-6  # what a float32 belief can cost the policy, for each component and step, as a share

CALCULATED = "calculated"
SIMULATED = "simulated"


class _Cost(NamedTuple):
    """The cost of the policy, an upper bound on that, how that was found, and what `Solution.simulated` names."""

    value: float
    high: float
    metrics: dict[str, float]
    method: str
    simulated: tuple[str, ...] = ()


class _Bracket(Solution):
    """A solution without the whole tree. Its bounds can meet at the start while they are apart at other beliefs."""

    def certified_regrets(self) -> Regrets:
        raise checks.InputError(
            "regret needs the optimum at every belief, which a KOutOfN has only if its whole tree can be searched; "
            "baselines.score gives bounds on a policy's gap"
        )


def _cost(values: Values, is_whole_tree: bool) -> _Cost:
    model = values.system.model
    policy = lookahead.policy(values)
    progress.report("finding the cost of the policy")
    try:
        most_decisions = min(limits.affordable_decisions(model, values.widest), evaluation.MOST_DECISIONS)
        value, metrics, _ = evaluation.measure(model, policy.decide, most_decisions)
        return _Cost(value, value * (1 + _ROUNDING), metrics, CALCULATED)
    except NotExactError:
        pass

    low = values.at_start()
    estimate, metrics = episodes.simulate(values, limits.episodes(model, values.widest))
    if is_whole_tree:
        error = _OBSERVATION_ERROR * len(model.components) * model.mechanics.weight_of_steps
        return _Cost(low, low * (1 + error), metrics, CALCULATED, simulated=("metrics",))
    value = max(estimate.value, low)
    return _Cost(value, max(estimate.high, value), metrics, SIMULATED, simulated=("value", "metrics"))


@cache.kept
def _search(model: KOutOfN) -> cache.Data:
    system = System(model)
    reachable = tree.reachable_beliefs(system)
    if reachable is None:
        values = closed.search(system) or refinement.refined_bound(system)
    else:
        progress.report("searching the whole tree")
        values = tree.search(system, reachable)
    return {
        "grids": [[grid.beliefs for grid in grids] for grids in values.distinct_grids],
        "grids_of_layers": values.grids_of_layers,
        "tables": [layer.table for layer in values.layers],
        "cost": list(_cost(values, is_whole_tree=reachable is not None)),
    }


def solve(model: KOutOfN) -> Solution:
    """Find a lower bound, and a policy with its cost."""
    limits.check_size(model)
    data = _search(model)
    system = System(model)
    distinct_grids = [[Grid.of(beliefs) for beliefs in grids] for grids in data["grids"]]
    grids_by_step = [distinct_grids[place] for place in data["grids_of_layers"]]
    values = Values(system, list(map(Layer, grids_by_step, data["tables"])))
    cost = _Cost(*data["cost"])

    low = min(values.at_start() * (1 - _ROUNDING), cost.value)
    bounds = (low, cost.high)
    certified = cost.method == CALCULATED and are_tight(model, bounds)
    reachable = tree.reachable_beliefs(system)
    details = {"upper_bound": cost.method, "whole_tree": reachable is not None, "grid_sizes": values.widest}
    policy = lookahead.policy(values)
    findings = (cost.value, bounds, certified, policy, details, cost.metrics.copy)
    if reachable is None:
        return _Bracket(*findings, Residuals(values), tuple(cost.simulated))
    return Solution(*findings, TreeRegrets(values, reachable), tuple(cost.simulated))
