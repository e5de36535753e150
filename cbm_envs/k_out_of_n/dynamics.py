"""One step of a k-out-of-n system: its costs, and the exact update of each component's belief.

A state holds each component's belief, and then the steps done. A decision holds each component's work. No true state is
kept: a reading is drawn with the probability that the belief gives it, which makes the same process.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cbm_envs.engine.batch import Dynamics
from cbm_envs.engine.compiled import Array, inline

KINDS_OF_WORK = 3
NOTHING, REPLACE, INSPECT = range(KINDS_OF_WORK)
UNROLLED = 4  # a component with no more states and signals than this is updated without loops

Four = tuple[float, float, float, float]


class Info(IntEnum):
    """The keys of `info`."""

    FAILURE_COST = 0
    REPLACEMENT_COST = 1
    INSPECTION_COST = 2
    MOBILISATION_COST = 3
    FAILURE_CHANCE = 4
    REPLACEMENTS = 5
    INSPECTIONS = 6


class Constants(NamedTuple):
    """The model's parameters, as a step reads them. Tables are filled up with zeros to the largest component."""

    required: int
    failure_cost: float
    mobilisation_cost: float
    horizon: float  # infinite if there is none
    first_fields: Array  # [component]: where its belief begins in a state; and last, where the steps done are
    replacement_costs: Array  # [component]
    inspection_costs: Array  # [component]
    transitions: Array  # [component, work, next state, state]
    likelihoods: Array  # [component, work, signal, next state]
    signal_counts: Array  # [component, work]: how many things can be seen after the work; 1 if nothing is seen
    is_small: Array  # [component]: whether `UNROLLED` states and signals are enough


def _decode(constants: Constants, action: Array, decision: Array) -> None:
    for c in range(len(constants.replacement_costs)):
        decision[c] = int(action[c] >= -1 / 3) + int(action[c] > 1 / 3)  # the number of thresholds passed


def _draw(constants: Constants, state: Array, decision: Array, stream: Array, samples: Array) -> None:
    """One uniform draw a component is all that a step needs."""


# The indices below are unsigned, which spares numba's test for one that counts from the end.


@inline
def _failure_chance(constants: Constants, state: Array, working: Array) -> float:
    """Return the probability that too few components work. `working[j]` becomes that of exactly j working."""
    required = constants.required
    for j in range(required):
        working[np.uint32(j)] = j == 0
    for c in range(len(constants.replacement_costs)):
        failed = state[constants.first_fields[np.uint32(c + 1)] - np.uint64(1)]
        one_fewer = 0.0
        for j in range(required):
            before = working[np.uint32(j)]
            working[np.uint32(j)] = before * failed + one_fewer * (1 - failed)
            one_fewer = before
    chance = 0.0
    for j in range(required):
        chance += working[np.uint32(j)]
    return min(max(chance, 0.0), 1.0)


@inline
def _dot(row: Array, belief: Array, states: int) -> float:
    total = 0.0
    for i in range(states):
        total += row[np.uint32(i)] * belief[np.uint32(i)]
    return total


@inline
def _update_belief(constants: Constants, c: int, work: np.uint32, draw: float, belief: Array, predicted: Array) -> None:
    """Do the work, let the component wear, draw what is seen of it, and apply Bayes' rule."""
    states = len(belief)
    transitions = constants.transitions[c, work]
    for j in range(states):
        predicted[np.uint32(j)] = _dot(transitions[np.uint32(j)], belief, states)

    # The signal is the last possible one whose share of [0, 1) begins at or below the draw.
    likelihoods = constants.likelihoods[c, work]
    signal = 0
    signal_probability = 1.0
    below = 0.0
    for candidate in range(constants.signal_counts[c, work]):
        probability = _dot(likelihoods[np.uint32(candidate)], predicted, states)
        is_reached = (below <= draw) & (probability > 0)
        signal = candidate if is_reached else signal
        signal_probability = probability if is_reached else signal_probability
        below += probability

    likelihood = likelihoods[np.uint32(signal)]
    for j in range(states):
        belief[np.uint32(j)] = predicted[np.uint32(j)] * likelihood[np.uint32(j)] / signal_probability


@inline
def _dot_four(row: Array, belief: Four) -> float:
    return float((row[0] * belief[0] + row[1] * belief[1]) + (row[2] * belief[2] + row[3] * belief[3]))


@inline
def _product_four(table: Array, belief: Four) -> Four:
    return (
        _dot_four(table[0], belief),
        _dot_four(table[1], belief),
        _dot_four(table[2], belief),
        _dot_four(table[3], belief),
    )


@inline
def _update_small_belief(constants: Constants, c: int, work: np.uint32, draw: float, belief: Array) -> None:
    """Do as `_update_belief`, but faster. For a state that the component lacks, the last one is used again."""
    third = np.uint32(min(2, len(belief) - 1))
    fourth = np.uint32(min(3, len(belief) - 1))
    before = (belief[0], belief[1], belief[third], belief[fourth])  # the tables have zeros for the repeats
    predicted = _product_four(constants.transitions[c, work], before)
    likelihoods = constants.likelihoods[c, work]
    probabilities = _product_four(likelihoods, predicted)

    # The signal is the number of cumulative probabilities that the draw reaches. No rounding lets it reach the total.
    up_to_first = probabilities[0]
    up_to_second = up_to_first + probabilities[1]
    up_to_third = up_to_second + probabilities[2]
    position = draw * (up_to_third + probabilities[3])
    signal = np.uint32(int(position >= up_to_first) + int(position >= up_to_second) + int(position >= up_to_third))

    likelihood = likelihoods[signal]
    scale = 1 / _dot_four(likelihood, predicted)
    belief[fourth] = predicted[3] * likelihood[3] * scale  # downward, so that a repeat is written over
    belief[third] = predicted[2] * likelihood[2] * scale
    belief[1] = predicted[1] * likelihood[1] * scale
    belief[0] = predicted[0] * likelihood[0] * scale


def _advance(constants: Constants, state: Array, decision: Array, samples: Array, info: Array) -> tuple[float, bool]:
    components = len(constants.replacement_costs)
    # A kernel cannot allocate. The row of the samples is as long as a state, which leaves enough of it free.
    scratch = samples[components:]
    failure_chance = _failure_chance(constants, state, scratch)

    replacement_cost = inspection_cost = 0.0
    replacements = inspections = 0
    for c in range(components):
        work = np.uint32(decision[c])
        replacements += work == REPLACE
        inspections += work == INSPECT
        replacement_cost += constants.replacement_costs[c] * (work == REPLACE)
        inspection_cost += constants.inspection_costs[c] * (work == INSPECT)
        belief = state[constants.first_fields[c] : constants.first_fields[c + 1]]
        if constants.is_small[c]:
            _update_small_belief(constants, c, work, samples[c], belief)
        else:
            _update_belief(constants, c, work, samples[c], belief, scratch)
    steps_field = constants.first_fields[components]
    state[steps_field] += 1

    failure_cost = constants.failure_cost * failure_chance
    mobilisation_cost = constants.mobilisation_cost * (replacements + inspections > 0)
    info[Info.FAILURE_COST.value] = failure_cost
    info[Info.REPLACEMENT_COST.value] = replacement_cost
    info[Info.INSPECTION_COST.value] = inspection_cost
    info[Info.MOBILISATION_COST.value] = mobilisation_cost
    info[Info.FAILURE_CHANCE.value] = failure_chance
    info[Info.REPLACEMENTS.value] = replacements
    info[Info.INSPECTIONS.value] = inspections
    reward = 0.0 - (failure_cost + replacement_cost + inspection_cost + mobilisation_cost)
    return reward, state[steps_field] >= constants.horizon


def _observe(constants: Constants, state: Array, observation: Array) -> None:
    for j in range(len(observation)):
        observation[j] = state[j]
    if constants.horizon < np.inf:
        last = len(observation) - 1
        observation[last] = state[last] / constants.horizon


DYNAMICS = Dynamics(decode=_decode, draw=_draw, advance=_advance, observe=_observe, info=Info, wide=True)
