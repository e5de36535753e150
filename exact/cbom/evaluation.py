"""The value of a CBOM policy, by carrying the distribution p of the state forward from batch to batch.

value = Σ_t Σ_x p_t(x) · reward(x, policy),    p_{t+1}(x') = Σ_x p_t(x) · P(x' | x after the policy's plan)
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from cbm_envs import CBOM
from cbm_envs.cbom.dynamics import MISSION, NOTHING, REPAIR, Need
from cbm_envs.core.pictures import Decide
from cbm_envs.engine.compiled import Array, jit
from exact.cbom import grid, wear
from exact.cbom.regrets import CBOMRegrets
from exact.contract import ActionProbabilities
from exact.results import Measurement, Solution

_STATES_AT_ONCE = 1 << 16  # that a deterministic policy is asked about
_PAIRS_AT_ONCE = 1 << 18  # of a state and an action, for a policy that samples

# The expected totals of an episode.
_REWARD, _COMPLETED, _REPAIRS, _REPLACEMENTS, _COST = _TOTALS = range(5)
_METRIC_TOTALS = {
    "completion_rate": _COMPLETED,
    "repairs_per_break": _REPAIRS,
    "replacements_per_break": _REPLACEMENTS,
    "maintenance_cost_per_break": _COST,
}


class _Line(NamedTuple):
    """The model, as the compiled loop reads it."""

    state_counts: Array  # [machine]
    completion: Array  # [machine, place, mission]
    costs: Array  # [machine, work]
    weights: Array  # [mission]


class _Choices(NamedTuple):
    """What a policy does in some states. One that samples has several rows for a state."""

    places: Array
    probabilities: Array  # of being there and taking the decision
    decisions: Array


class _Visits(NamedTuple):
    """Some of the states that a policy reaches before one batch, and what comes of its decisions there."""

    batch: int
    places: Array
    probabilities: Array
    new_places: Array
    rewards: Array


# From a batch, some places and their probabilities, to the policy's choices there.
_Choose = Callable[[int, Array, Array], _Choices]


@jit
def _unravel(indices: Array, shape: Array) -> Array:
    """Return the places of these flat indices. With 32-bit division this is much faster than `np.unravel_index`."""
    places = np.empty((len(indices), len(shape)), np.int32)
    for i in range(len(indices)):
        rest = np.uint32(indices[i])
        for machine in range(len(shape) - 1, -1, -1):
            size = np.uint32(shape[machine])
            places[i, machine] = rest % size
            rest = np.uint32(rest // size)
    return places


@jit
def _carry_out(choices: _Choices, line: _Line) -> tuple[Array, Array, Array]:
    """Return each choice's places after the break and its reward, and what all of them add to the totals."""
    places, probabilities, decisions = choices
    state_counts, completion, costs, weights = line
    new_places = np.empty_like(places)
    rewards = np.empty(len(places))
    totals = np.zeros(_COST + 1)
    for i in range(len(places)):
        mission = int(decisions[i, MISSION])
        p_complete = 1.0
        for machine in range(len(state_counts)):
            work = int(decisions[i, machine])
            place = places[i, machine]
            if work != NOTHING:
                totals[_COST] += probabilities[i] * costs[machine, work]
                if work == REPAIR:
                    repairs = place // state_counts[machine]
                    place = (repairs + 1) * state_counts[machine]
                    totals[_REPAIRS] += probabilities[i]
                else:
                    place = 0
                    totals[_REPLACEMENTS] += probabilities[i]
            new_places[i, machine] = place
            p_complete *= completion[machine, place, mission]
        rewards[i] = p_complete * weights[mission]
        totals[_REWARD] += probabilities[i] * rewards[i]
        totals[_COMPLETED] += probabilities[i] * p_complete
    return new_places, rewards, totals


@jit
def _accumulate(places: Array, probabilities: Array, strides: Array, distribution: Array, highest: Array) -> None:
    """Add the probabilities to the flat `distribution`, and raise each machine's `highest` place."""
    for i in range(len(places)):
        index = 0
        for machine in range(len(strides)):
            index += places[i, machine] * strides[machine]
            highest[machine] = max(highest[machine], places[i, machine])
        distribution[index] += probabilities[i]


def _places_up_to(highest: Array, state_counts: Array) -> Array:
    """Return the lengths of the axes that hold these places, with all wear that can follow."""
    return np.asarray((highest // state_counts + 1) * state_counts)


def _resized(array: Array, shape: Array) -> Array:
    """Cut each axis to its new length, or fill it up with zeros."""
    kept = array[tuple(slice(size) for size in shape)]
    return np.pad(kept, [(0, missing) for missing in shape - kept.shape])


def _losses(model: CBOM, visits: list[_Visits], best: Solution) -> tuple[Array, Array]:
    """Return the observation of every state that the policy reaches, and the expected regret that it has there."""
    assert isinstance(best.regrets, CBOMRegrets)
    observations = []
    lost = []
    for batch, places, probabilities, new_places, rewards in visits:
        observations.append(grid.observe(model, places, batch))
        lost.append(probabilities * best.regrets.of_places(batch, places, new_places, rewards))
    return np.concatenate(observations), np.concatenate(lost)


def _measure(model: CBOM, choose: _Choose, states_at_once: int, keep_visits: bool) -> Measurement:
    """Go through an episode. The distribution's axes are only as long as the repair counts that occur."""
    state_counts = model.mechanics.state_counts
    costs = model.mechanics.needs[:, :, Need.MONEY].copy()
    line = _Line(state_counts, grid.completion_table(model), costs, grid.weights(model))
    totals = np.zeros(len(_TOTALS))
    visits = []

    before_break = np.ones((1,) * len(state_counts))  # a new line
    for batch in range(model.batches):
        shape = np.array(before_break.shape)
        after_break = np.zeros(_places_up_to(shape - 1, state_counts) + 1)  # with room for one more repair
        strides = grid.strides_of(after_break)
        highest = np.zeros(len(state_counts), np.intp)
        reached = np.flatnonzero(before_break)
        for start in range(0, len(reached), states_at_once):
            indices = reached[start : start + states_at_once]
            choices = choose(batch, _unravel(indices, shape), before_break.reshape(-1)[indices])
            new_places, rewards, added_totals = _carry_out(choices, line)
            totals += added_totals
            _accumulate(new_places, choices.probabilities, strides, after_break.reshape(-1), highest)
            if keep_visits:
                visits.append(_Visits(batch, choices.places, choices.probabilities, new_places, rewards))
        if batch + 1 < model.batches:
            after_break = _resized(after_break, _places_up_to(highest, state_counts))
            before_break = wear.distribution_after(model, after_break)

    metrics = {name: float(totals[total] / model.batches) for name, total in _METRIC_TOTALS.items()}
    losses = partial(_losses, model, visits) if keep_visits else None
    return Measurement(float(totals[_REWARD]), metrics, losses)


def measure(model: CBOM, decide: Decide) -> Measurement:
    """Measure a deterministic policy. It is asked only about the states that it reaches."""
    grid.check_size(model)

    def choose(batch: int, places: Array, probabilities: Array) -> _Choices:
        decisions = decide(grid.observe(model, places, batch))
        return _Choices(places, probabilities, decisions)

    return _measure(model, choose, _STATES_AT_ONCE, keep_visits=True)


def measure_mixed(model: CBOM, probabilities_of: ActionProbabilities) -> Measurement:
    """Measure a policy that samples its discrete actions."""
    grid.check_size(model)
    decisions = model.mechanics.decisions

    def choose(batch: int, places: Array, probabilities: Array) -> _Choices:
        action_probabilities = probabilities_of(grid.observe(model, places, batch))
        rows, actions = np.nonzero(action_probabilities)
        return _Choices(places[rows], probabilities[rows] * action_probabilities[rows, actions], decisions[actions])

    states_at_once = max(_PAIRS_AT_ONCE // len(decisions), 1)
    return _measure(model, choose, states_at_once, keep_visits=False)


def metrics_of(model: CBOM, decide: Decide) -> dict[str, float]:
    """Return a policy's measures alone."""
    return measure(model, decide).metrics
