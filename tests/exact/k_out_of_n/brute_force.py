"""Tiny random systems, and their optimum over every history of the joint hidden state. No independence is used."""

import functools
import itertools

import numpy as np

from cbm_envs import Component, KOutOfN
from tests.cbm_envs.k_out_of_n import reference

_MOST_HISTORIES = 40_000


def _distributions(rng, rows, columns):
    weights = rng.random((rows, columns)) * (rng.random((rows, columns)) < 0.7)
    weights += np.eye(columns)[np.arange(rows) % columns] * rng.choice([0.1, 2])
    return weights / weights.sum(axis=1, keepdims=True)


def tiny_system(seed, endless=False):
    """Inspections are cheap, so that what is known matters. The horizon is the longest that can be listed."""
    rng = np.random.default_rng(seed)
    sizes = rng.integers(2, 5, rng.choice([1, 2, 2, 3]))
    components = [
        Component(
            wear=_distributions(rng, states, states),
            readings=_distributions(rng, states, rng.integers(1, 4)),
            replacement_cost=rng.integers(40),
            inspection_cost=rng.integers(3),
            replacement_success=rng.choice([0.6, 0.9, 1]),
        )
        for states in sizes
    ]
    keywords = {
        "components": components,
        "required": rng.integers(len(sizes)) + 1,
        "failure_cost": rng.choice([30, 100, 400]),
        "mobilisation_cost": rng.choice([0, 3]),
        "initial_belief": [_distributions(rng, 1, states)[0] for states in sizes],
        "failures_announced": bool(rng.integers(2)),
    }
    if endless:
        return KOutOfN(**keywords, discount=rng.choice([0.2, 0.4, 0.6]))
    return KOutOfN(**keywords, discount=rng.choice([0.7, 0.95, 1]), horizon=_depth(KOutOfN(**keywords)) + 1)


def _depth(model):
    branches = np.prod([sum(reference.signals(model, c, work).shape[1] for work in range(3)) for c in model.components])
    return max(int(np.log(_MOST_HISTORIES) / np.log(branches)), 1)


def _kron(matrices):
    return functools.reduce(np.kron, matrices)


def _joint_tables(model):
    """Return the cost of failure in each joint state, and each action's cost, moves [s, s'] and signals [s', o]."""
    sizes = [len(component.wear) for component in model.components]
    working = sum(state < size - 1 for state, size in zip(np.indices(sizes), sizes, strict=True))
    actions = []
    for action in itertools.product(range(3), repeat=len(sizes)):
        moves = []
        for component, work in zip(model.components, action, strict=True):
            wear = np.array(component.wear)
            success = component.replacement_success * (work == 1)
            moves.append(success * wear[0] + (1 - success) * wear)
        signals = [reference.signals(model, *pair) for pair in zip(model.components, action, strict=True)]
        actions.append((reference.work_cost(model, action), _kron(moves), _kron(signals)))
    return model.failure_cost * (working.ravel() < model.required), actions


def _search(model, depth, final_costs):
    """Each row of `masses` is the probability of one history together with each joint state."""
    failure_costs, actions = _joint_tables(model)
    first_signals = np.cumsum([0] + [signals.shape[1] for _, _, signals in actions[:-1]])
    work_costs = np.array([cost for cost, _, _ in actions])

    def least(masses, steps):
        if steps == 0:
            return masses @ final_costs
        following = np.hstack([(masses @ moves)[:, None] * signals.T for _, moves, signals in actions])
        later = least(following.reshape(-1, len(failure_costs)), steps - 1).reshape(len(masses), -1)
        totals = np.outer(masses.sum(axis=1), work_costs) + model.discount * np.add.reduceat(later, first_signals, 1)
        return masses @ failure_costs + totals.min(axis=1)

    return float(least(_kron(reference.first_beliefs(model))[None], depth)[0])


def optimum(model):
    failure_costs, _ = _joint_tables(model)
    return _search(model, model.horizon - 1, failure_costs)


def endless_bounds(model):
    """After the listed steps, either the true state is shown for ever, or nothing more is done."""
    failure_costs, actions = _joint_tables(model)
    in_sight = np.zeros(len(failure_costs))
    for _ in range(60):
        in_sight = failure_costs + np.min([cost + model.discount * moves @ in_sight for cost, moves, _ in actions], 0)
    left_alone = np.linalg.solve(np.eye(len(failure_costs)) - model.discount * actions[0][1], failure_costs)
    return _search(model, _depth(model), in_sight), _search(model, _depth(model), left_alone)
