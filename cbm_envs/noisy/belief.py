"""The Bayes filter: the probability of each level, given the readings and the rates since the level was last certain.

Where the belief is not observed, a step only logs what the filter needs, in the environment's notes. The filter catches
up when something asks for the belief, or when the log is full. The notes hold, in this order:

- the belief after some number of the periods since the level was last certain;
- that number;
- the log, a ring with the pace and the reading of each period;
- room for the probabilities of a period's wear, if any rate can be chosen.

The *pace* of a period is the index of its rate or, if any rate can be chosen, its mean wear in grid steps.
"""

import math
from typing import NamedTuple

import numpy as np

from cbm_envs.engine.compiled import Array, inline, kernel_loop, outlined

_NEGLIGIBLE = 1e-30  # a smaller probability in the belief counts as 0
_LOG_PERIODS = 64  # more than most units live, so that their logs never fill up
_ENTRY_LENGTH = 2
_PACE, _READING = range(_ENTRY_LENGTH)


class Filter(NamedTuple):
    """What the filter knows of the model."""

    likelihoods: Array  # [reading, level]
    listed_wear: Array  # [rate, steps]: the distribution of a period's wear; no rows if any rate can be chosen
    shape: float  # of a period's gamma increment


@outlined
def _gamma_cdf(shape: float, x: float) -> float:
    """Return the regularised lower incomplete gamma function, by its power series."""
    if x <= 0:
        return 0.0
    if x > shape + 40 * (math.sqrt(shape) + 1):
        return 1.0
    term = math.exp(shape * math.log(x) - x - math.lgamma(shape + 1))
    if term == 0:  # far out in one of the tails
        return 1.0 if x > shape else 0.0
    total = term
    denominator = shape
    while term > 1e-17 * total:
        denominator += 1
        term *= x / denominator
        total += term
    return min(total, 1.0)


@inline
def _write_wear_probabilities(shape: float, mean_wear: float, probabilities: Array) -> None:
    """Write the probability of each number of grid steps, from 0 on."""
    scale = max(mean_wear, 1e-100) / shape
    below = 0.0
    for steps in range(len(probabilities)):
        at_most = max(_gamma_cdf(shape, (steps + 0.5) / scale), below)
        probabilities[steps] = at_most - below
        below = at_most


@inline
def make_certain(belief: Array, level: float) -> None:
    """Put all probability on one level."""
    for k in range(len(belief)):
        belief[k] = k == level


@inline
def _predict(belief: Array, wear_probabilities: Array) -> None:
    """Let the unit wear for a period in the belief. What reaches failure is dropped, as the unit is seen to work."""
    levels = len(belief) - 1
    belief[levels] = 0
    for k in range(levels - 1, -1, -1):  # downward, so that each probability moves only once
        probability = belief[k]
        if probability > 0:
            reachable = belief[k:levels]
            reachable[0] = 0
            for steps in range(len(reachable)):
                reachable[steps] += probability * wear_probabilities[steps]


@inline
def _condition_on_reading(belief: Array, likelihoods: Array) -> None:
    """Apply Bayes' rule over the working levels."""
    levels = len(belief) - 1
    total = 0.0
    for k in range(levels):
        belief[k] *= likelihoods[k]
        total += belief[k]
    if total < 1e-290:  # all but impossible, so only the reading is left to go by
        for k in range(levels):
            belief[k] = likelihoods[k]
            total += belief[k]
    for k in range(levels):
        belief[k] = belief[k] / total if belief[k] > _NEGLIGIBLE * total else 0.0


@inline
def update(bayes: Filter, belief: Array, pace: float, reading: float, room: Array) -> None:
    """Carry the belief through a period after which the unit still works. `room` is for a number for each level."""
    if len(bayes.listed_wear):
        wear_probabilities = bayes.listed_wear[int(pace)]
    else:
        wear_probabilities = room[: len(belief) - 1]
        _write_wear_probabilities(bayes.shape, pace, wear_probabilities)
    _predict(belief, wear_probabilities)
    _condition_on_reading(belief, bayes.likelihoods[int(reading)])


def notes_length(bayes: Filter) -> int:
    """Return the length of an environment's notes."""
    room = 0 if len(bayes.listed_wear) else len(bayes.likelihoods)
    return length_without_log(bayes) + _ENTRY_LENGTH * _LOG_PERIODS + room


@inline
def length_without_log(bayes: Filter) -> int:
    """Return the length of the part of the notes that says everything, once the filter has caught up."""
    return len(bayes.likelihoods) + 1


@inline
def _place_in_log(bayes: Filter, period: int) -> int:
    return length_without_log(bayes) + _ENTRY_LENGTH * (period % _LOG_PERIODS)


@outlined
def _catch_up(bayes: Filter, known_level: float, periods: int, notes: Array) -> None:
    level_count = len(bayes.likelihoods)
    belief = notes[:level_count]
    room = notes[length_without_log(bayes) + _ENTRY_LENGTH * _LOG_PERIODS :]
    filtered_periods = min(int(notes[level_count]), periods)  # a reset leaves the old number in the notes
    if filtered_periods == 0:
        make_certain(belief, known_level)
    for period in range(filtered_periods + 1, periods + 1):
        place = _place_in_log(bayes, period)
        update(bayes, belief, notes[place + _PACE], notes[place + _READING], room)
    notes[level_count] = periods


@inline
def log_period(bayes: Filter, known_level: float, periods: int, pace: float, reading: float, notes: Array) -> None:
    """Log the latest of so many periods since the level was certain. With 0 periods, the entry is never read."""
    # The indices are unsigned, which spares numba's test for one that counts from the end.
    level_count = np.uint32(len(bayes.likelihoods))
    notes[level_count] = min(notes[level_count], max(periods - 1.0, 0.0))  # forgets the unit before this one
    place = _place_in_log(bayes, periods)
    notes[np.uint32(place + _PACE)] = pace
    notes[np.uint32(place + _READING)] = reading
    is_full = max(periods, 1) % _LOG_PERIODS == 0
    if is_full:
        _catch_up(bayes, known_level, periods, notes)


def _catch_up_all(bayes: Filter, known_levels: Array, periods: Array, notes: Array) -> None:
    """Bring the belief in each row of notes up to date, in place."""
    for i in range(len(notes)):
        _catch_up(bayes, known_levels[i], int(periods[i]), notes[i])


catch_up = kernel_loop(_catch_up_all, cache=True)
