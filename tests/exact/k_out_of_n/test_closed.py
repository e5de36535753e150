"""Systems without a horizon in which a policy only returns to the same few beliefs."""

import itertools

import numpy as np
import pytest

import baselines
import exact
from cbm_envs import KOutOfN
from exact.k_out_of_n import evaluation
from exact.k_out_of_n.system import System
from tests.exact.k_out_of_n.test_rare_events import part, system


def optimum_with_states_in_sight(model):
    """Policy iteration over the components' true states, which are 0 (working) or 1 (failed)."""
    states = np.array(list(itertools.product([0, 1], repeat=len(model.components))))
    costs, transitions = [], []
    for replaced in states:
        matrix = np.ones((1, 1))
        cost = model.mobilisation_cost * replaced.any()
        for component, is_replaced in zip(model.components, replaced, strict=True):
            wear = np.array(component.wear)
            success = component.replacement_success * is_replaced
            matrix = np.kron(matrix, success * wear[0] + (1 - success) * wear)
            cost += component.replacement_cost * is_replaced
        transitions.append(matrix)
        costs.append(cost + model.failure_cost * ((1 - states).sum(axis=1) < model.required))
    costs, transitions = np.array(costs), np.array(transitions)
    rows = np.arange(len(states))
    actions = np.zeros_like(rows)
    for _ in range(20):
        values = np.linalg.solve(np.eye(len(rows)) - model.discount * transitions[actions, rows], costs[actions, rows])
        actions = (costs + model.discount * transitions @ values).argmin(axis=0)
    return values[0]


UNSURE = part(0.001, 100) | {"replacement_success": 0.9}


@pytest.mark.parametrize(
    "model",
    [
        system(UNSURE, part(0.02, 30), part(1e-5, 500), required=2, failure_cost=1e6, discount=0.999),
        system(UNSURE, part(0.02, 30), part(0.1, 50), part(0.2, 5), part(0.3, 70), required=3, discount=0.95),
    ],
)
def test_announced_failures_of_two_states_are_solved_and_scored_exactly(model):
    best = exact.solve(model)
    true_optimum = optimum_with_states_in_sight(model)
    assert best.certified
    assert best.bounds[0] <= true_optimum <= best.bounds[1]
    score = baselines.score(model, best.policy)
    assert (score.method, score.value) == ("exact", pytest.approx(true_optimum, rel=1e-9))


def test_beliefs_between_the_corners_join_the_grids():
    """Inspections are too dear, so the best policy replaces at a fixed age."""
    blind = part(0.01, 20) | {"inspection_cost": 1e4}
    model = system(blind, failures_announced=False, failure_cost=100, mobilisation_cost=0, discount=0.999)

    def cost_of_cycles(age):
        # The first cycle starts at age 0, and the later ones at age 1, as wear follows a replacement.
        ages = np.arange(1, age + 1)
        cycle = 0.999**ages @ (100 * (1 - 0.99**ages)) + 20 * 0.999**age
        return cycle / (1 - 0.999**age)

    best = exact.solve(model)
    assert best.certified
    assert best.value == pytest.approx(min(map(cost_of_cycles, range(1, 50))), rel=1e-4)


def test_a_chain_agrees_with_the_rule_followed_step_by_step():
    model = system(UNSURE, part(0.02, 30), required=2)
    _, row = exact.compare(model)
    chain = evaluation.closed_chain(System(model), baselines.heuristic(model, row.name).decide, 100)
    measured = evaluation.measure_chain(System(model), chain)
    assert len(chain.work) == 4
    assert {name: measured.metrics[name] for name in row.metrics} == pytest.approx(row.metrics)


def test_a_belief_that_drifts_slowly_is_not_taken_to_be_at_rest():
    model = KOutOfN(components=[part(1e-9, 1)], required=1, initial_belief=[0.5, 0.5])
    assert evaluation.closed_chain(System(model), baselines.heuristic(model, "do-nothing").decide, 100) is None
