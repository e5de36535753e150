"""Point-based value iteration: sample the beliefs that the present policy meets, back them up, and repeat."""

import dataclasses
import math

import numpy as np

from cbm_envs.core.runner import Runner
from cbm_envs.engine.compiled import Array
from cbm_envs.noisy.dynamics import State
from exact import progress
from exact.noisy.alpha_vectors import AlphaVectors
from exact.noisy.tables import USUAL_LEVELS, Tables

_ROUNDS = ((120, 25), (250, 15), (400, 15), (800, 8))  # beliefs, and the most sweeps over them
_MIN_SWEEPS = 4
_LEAST_IMPROVEMENT = 1e-7  # of the gain, in one sweep
_USUAL_WORK = 5 * USUAL_LEVELS**2  # rates times levels squared; a larger model gets fewer beliefs
_ENVIRONMENTS = 64
_LIVES = 4  # how long they run, in lives of a unit at full rate
_MIN_STEPS = 150
_MAX_STEPS = 1500
_EXPLORATION = 0.05  # the probability of a random rate, with no request
_EXTRA_BELIEFS = 8  # in each layer, however many layers there are


def _visited_states(tables: Tables, alpha_vectors: AlphaVectors, rng: np.random.Generator) -> Array:
    """Play the present policy with some exploration, and return the environments' states, which hold the beliefs."""
    model = dataclasses.replace(tables.model, continuous=False, observe_belief=True)
    rates = model.mechanics.rates
    runner = Runner(model, _ENVIRONMENTS)
    outputs = runner.outputs()
    runner.reset(np.arange(_ENVIRONMENTS), outputs.observations, rng, None)
    wanted_steps = _LIVES * tables.levels / model.mechanics.mean_steps(1.0)
    steps = int(np.clip(wanted_steps, _MIN_STEPS + 2 * tables.timing.countdown, _MAX_STEPS))

    visited = []
    for _ in range(steps):
        states = runner.states.copy()
        visited.append(states)
        periods_left = states[:, State.PERIODS_LEFT].astype(np.intp)
        requests, rate_indices = alpha_vectors.decide(states[:, State.BELIEF : -1], periods_left)
        explores = rng.random(_ENVIRONMENTS) < _EXPLORATION
        random_indices = rng.integers(len(rates), size=_ENVIRONMENTS)
        rate_indices = np.where(explores, random_indices, rate_indices)
        runner.step(model.action(rates[rate_indices], requests & ~explores), outputs)
    return np.concatenate(visited)


def _draw(beliefs: Array, count: int, rng: np.random.Generator) -> Array:
    """Draw up to `count` of the beliefs. The worn ones are preferred, as decisions matter most near failure."""
    if len(beliefs) == 0:
        return beliefs
    levels = beliefs.shape[1]
    worn_shares = beliefs @ np.arange(levels) / levels
    weights = 0.1 + worn_shares**2
    drawn = rng.choice(len(beliefs), min(count, len(beliefs)), replace=False, p=weights / weights.sum())
    return beliefs[drawn]


def _sample_beliefs(
    tables: Tables, alpha_vectors: AlphaVectors, count: int, rng: np.random.Generator
) -> dict[int, Array]:
    """Return beliefs for each number of periods left. The most worn come first, as the others lead to them."""
    states = _visited_states(tables, alpha_vectors, rng)
    is_working = states[:, -1] == 0  # the last column is the probability of having failed
    corners = np.eye(tables.levels)[:: math.ceil(tables.levels / USUAL_LEVELS)]
    beliefs_by_layer = {}
    for periods_left in tables.timing.layers:
        in_layer = states[:, State.PERIODS_LEFT] == periods_left
        visited = states[in_layer & is_working, State.BELIEF : -1]
        layer_count = count if periods_left == 0 else count // len(tables.timing.layers)
        beliefs = np.vstack([_draw(visited, layer_count + _EXTRA_BELIEFS, rng), corners])
        most_worn_first = np.argsort(-beliefs @ np.arange(tables.levels))
        beliefs_by_layer[periods_left] = beliefs[most_worn_first]
    return beliefs_by_layer


def solve(tables: Tables) -> AlphaVectors:
    """Return alpha vectors whose policy is close to the best. Every call gives the same."""
    alpha_vectors = AlphaVectors(tables)
    rng = np.random.default_rng(0)
    affordable_share = min(math.sqrt(_USUAL_WORK / tables.transitions.size), 1)
    for round_number, (belief_count, max_sweeps) in enumerate(_ROUNDS, 1):
        progress.report(f"improving the policy on beliefs, round {round_number} of {len(_ROUNDS)}")
        beliefs = _sample_beliefs(tables, alpha_vectors, math.ceil(belief_count * affordable_share), rng)
        for sweep_number in range(1, max_sweeps + 1):
            gain_before = alpha_vectors.gain
            alpha_vectors.sweep(beliefs)
            has_stalled = gain_before - alpha_vectors.gain < _LEAST_IMPROVEMENT * gain_before
            if has_stalled and sweep_number >= _MIN_SWEEPS:
                break
    return alpha_vectors
