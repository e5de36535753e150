"""The model again in plain NumPy, from the parameters alone: a Bayes filter, and a system with true, hidden states."""

import itertools

import numpy as np

from cbm_envs import Component, KOutOfN


def random_system(seed, **keywords):
    """Components with differing numbers of states and of readings, and with some probabilities of 0."""
    rng = np.random.default_rng(seed)

    def distributions(rows, columns):
        weights = rng.integers(0, 4, (rows, columns)) + np.eye(columns)[rng.integers(columns, size=rows)]
        return weights / weights.sum(axis=1, keepdims=True)

    sizes = rng.integers(2, 7, rng.integers(1, 5))
    components = [
        Component(
            wear=distributions(states, states),
            readings=distributions(states, rng.integers(1, 7)),
            replacement_cost=rng.integers(50),
            inspection_cost=rng.integers(10),
            replacement_success=rng.choice([0, 0.7, 1]),
        )
        for states in sizes
    ]
    drawn = {
        "required": rng.integers(len(sizes)) + 1,
        "initial_belief": [distributions(1, states)[0] for states in sizes],
        "failures_announced": seed % 2 == 1,
    }
    return KOutOfN(components=components, **(drawn | keywords))


def first_beliefs(model):
    beliefs = model.initial_belief
    if np.ndim(beliefs[0]) == 0:
        beliefs = [beliefs] * len(model.components)
    return [np.array(belief) for belief in beliefs]


def work_cost(model, action):
    costs = [(0, c.replacement_cost, c.inspection_cost)[work] for c, work in zip(model.components, action, strict=True)]
    return sum(costs) + model.mobilisation_cost * any(action)


def step_cost(model, beliefs, action):
    failure_chance = 0.0
    for failed in itertools.product([False, True], repeat=len(beliefs)):
        if failed.count(False) < model.required:
            failure_chance += np.prod([b[-1] if f else 1 - b[-1] for b, f in zip(beliefs, failed, strict=True)])
    return model.failure_cost * failure_chance + work_cost(model, action)


def signals(model, component, work):
    """The probability of each thing that is seen, as [state, signal]."""
    states = len(component.wear)
    if work == 2:
        return np.array(component.readings)
    if model.failures_announced:
        return np.array([[1, 0]] * (states - 1) + [[0, 1]])
    return np.ones((states, 1))


def outcomes(model, component, belief, work):
    """Each signal that can be seen, with its probability and the belief after it."""
    if work == 1:
        success = component.replacement_success
        belief = success * np.eye(len(belief))[0] + (1 - success) * belief
    joint = (belief @ np.array(component.wear))[:, None] * signals(model, component, work)
    return {signal: (column.sum(), column / column.sum()) for signal, column in enumerate(joint.T) if column.any()}


def tree_value(model, rule, steps, beliefs=None):
    """The discounted cost of a rule from beliefs to work, summed over every history."""
    if steps == 0:
        return 0.0
    beliefs = beliefs or first_beliefs(model)
    action = rule(beliefs)
    value = step_cost(model, beliefs, action)
    branches = [outcomes(model, *parts).values() for parts in zip(model.components, beliefs, action, strict=True)]
    for branch in itertools.product(*branches):
        probabilities, next_beliefs = zip(*branch, strict=True)
        value += model.discount * np.prod(probabilities) * tree_value(model, rule, steps - 1, next_beliefs)
    return value


def hidden_state_costs(model, plan, episodes, seed):
    """The discounted cost of each episode, when the true states decide the failures. `plan` has a row a step."""
    rng = np.random.default_rng(seed)

    def draw(rows):
        return (rows.cumsum(axis=1)[:, :-1] <= rng.random((episodes, 1))).sum(axis=1)

    states = [draw(np.tile(belief, (episodes, 1))) for belief in first_beliefs(model)]
    costs = np.zeros(episodes)
    for t, action in enumerate(plan):
        working = sum(state < len(c.wear) - 1 for state, c in zip(states, model.components, strict=True))
        costs += model.discount**t * (model.failure_cost * (working < model.required) + work_cost(model, action))
        for i, component in enumerate(model.components):
            is_renewed = (action[i] == 1) & (rng.random(episodes) < component.replacement_success)
            states[i] = draw(np.array(component.wear)[np.where(is_renewed, 0, states[i])])
    return costs
