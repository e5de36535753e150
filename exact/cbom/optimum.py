"""The optimal policy of CBOM. Every plan is tried in every state, so the bounds allow only for rounding."""

from functools import partial

import numpy as np

from cbm_envs import CBOM
from cbm_envs.engine.compiled import Array
from exact.cbom import grid
from exact.cbom.evaluation import metrics_of
from exact.cbom.induction import backward_induction, best_plans
from exact.cbom.regrets import CBOMRegrets
from exact.policies import Policy
from exact.results import Solution


def _act(model: CBOM, q_values: list[Array], observations: Array) -> Array:
    places, batches = grid.read(model, observations)
    plans = np.empty_like(places)
    for batch in np.unique(batches):
        rows = batches == batch
        plans[rows] = best_plans(model, q_values[batch], places[rows])
    return grid.act(model, places, plans)


def solve(model: CBOM) -> Solution:
    """Find the optimum and its bounds."""
    grid.check_size(model)
    value, q_values = backward_induction(model)
    rounding = 1e-14 * model.batches * len(model.machines) * value

    rule = partial(_act, model, q_values)
    new_line = np.zeros((1, len(model.machines)), int)
    first_action = rule(grid.observe(model, new_line, batch=0))
    description = f"first {model.describe_action(first_action)}; later breaks depend on the machines' states"
    policy = Policy(model, rule, description)
    return Solution(
        value=value,
        bounds=(value - rounding, value + rounding),
        certified=True,
        policy=policy,
        measure=partial(metrics_of, model, policy.decide),
        regrets=CBOMRegrets(model, value, q_values),
    )
