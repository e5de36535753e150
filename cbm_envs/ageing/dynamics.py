"""One period of an ageing unit. This file draws the wear and counts the age; the rest of the step is CBMP's.

The wear is (c + level) · G₁ / G₂, where G₁ and G₂ are gamma variables whose shapes depend on the age. With a shape for
each age, the tables of `draws.log_gamma` would be too many, so both are drawn by Marsaglia and Tsang's method.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cbm_envs.cbmp import dynamics as unit
from cbm_envs.cbmp.dynamics import Decision, Info, Observation
from cbm_envs.engine import draws, simd
from cbm_envs.engine.batch import Dynamics
from cbm_envs.engine.compiled import Array, inline, outlined

OBSERVED_AGE = len(Observation)  # the place of the age in an observation, after the numbers of CBMP


class State(IntEnum):
    """The fields of a state. The first two are those of CBMP."""

    LEVEL = 0
    PERIODS_LEFT = 1
    AGE = 2  # in periods


class Uniform(IntEnum):
    """The uniform draws of a step."""

    POINT_X = 0  # of a point in a square, which gives two normal draws
    POINT_Y = 1
    NUMERATOR_TEST = 2  # decides whether a proposed gamma draw is accepted
    DENOMINATOR_TEST = 3
    SHRINKING = 4  # takes the numerator from the shape a + 1 down to a
    ROUNDING = 5


class Sample(IntEnum):
    """What `_draw` writes over the uniform draws that it has spent."""

    LOG_RELATIVE_WEAR = 0  # the one that CBMP reads
    UNSHRUNK_WEAR = 1  # in grid steps
    SHRINKING_POWER = 2


class Column(IntEnum):
    """The columns of `Constants.by_age`. Marsaglia and Tsang propose centre · (1 + width · normal draw)³."""

    NUMERATOR_CENTRE = 0
    NUMERATOR_WIDTH = 1
    DENOMINATOR_CENTRE = 2
    DENOMINATOR_WIDTH = 3
    SHRINKING_POWER = 4


class Constants(NamedTuple):
    """The model's parameters, as a step reads them."""

    unit: unit.Constants
    max_age: float  # in periods
    prior_steps: float  # c, in grid steps
    by_age: Array  # [age, `Column`]


def tabulate(numerator_shapes: Array, denominator_shapes: Array) -> Array:
    """Return `Constants.by_age` for these shapes of G₁ and G₂.

    The method needs a shape of at least 1, which G₂ always has. G₁ is drawn as Gamma(a + 1) · U^(1 / a).
    """
    table = np.empty((len(numerator_shapes), len(Column)))
    table[:, Column.NUMERATOR_CENTRE] = numerator_shapes + 1 - 1 / 3
    table[:, Column.NUMERATOR_WIDTH] = 1 / np.sqrt(9 * table[:, Column.NUMERATOR_CENTRE])
    table[:, Column.DENOMINATOR_CENTRE] = denominator_shapes - 1 / 3
    table[:, Column.DENOMINATOR_WIDTH] = 1 / np.sqrt(9 * table[:, Column.DENOMINATOR_CENTRE])
    table[:, Column.SHRINKING_POWER] = 1 / numerator_shapes
    return table


@inline
def _two_normals(first: float, second: float, stream: Array) -> tuple[float, float]:
    """Turn two uniform draws into two normal ones, by the polar method. A point outside the circle is drawn again."""
    while True:
        x = 2 * first - 1
        y = 2 * second - 1
        squared_radius = x * x + y * y
        if 0 < squared_radius < 1:
            stretch = math.sqrt(-2 * math.log(squared_radius) / squared_radius)
            return x * stretch, y * stretch
        first = draws.uniform(stream)
        second = draws.uniform(stream)


@inline
def _gamma(centre: float, width: float, normal: float, test: float, stream: Array) -> float:
    """Turn a normal and a uniform draw into a gamma draw. Nine in ten pass a test that needs no logarithm."""
    squared = normal * normal
    if test < 1 - 0.0331 * squared * squared:
        root = 1 + width * normal
        return centre * root * root * root
    return _accept_or_redraw(centre, width, normal, test, stream)


@outlined
def _accept_or_redraw(centre: float, width: float, normal: float, test: float, stream: Array) -> float:
    while True:
        root = 1 + width * normal
        cube = root * root * root
        if cube > 0 and test < math.exp(normal * normal / 2 + centre * (1 - cube + math.log(cube))):
            return centre * cube
        normal, _ = _two_normals(draws.uniform(stream), draws.uniform(stream), stream)
        test = draws.uniform(stream)


@inline
def _is_replaced_first(constants: Constants, state: Array, decision: Array) -> bool:
    """With no planning time, maintenance comes first, and the new unit runs the period."""
    return (constants.unit.countdown == 0) & unit.requests(constants.unit, state, decision)


def _decode(constants: Constants, action: Array, decision: Array) -> None:
    unit.decode(constants.unit, action, decision)


def _draw(constants: Constants, state: Array, decision: Array, stream: Array, samples: Array) -> None:
    """Make the request of a unit at `max_age`, and draw the part of the wear that may need the stream again."""
    level = state[State.LEVEL]
    age = state[State.AGE]
    if age == constants.max_age:
        decision[Decision.SCHEDULE] = 1.0
    if _is_replaced_first(constants, state, decision):
        level = 0.0
        age = 0.0

    row = constants.by_age[np.uint32(age)]
    first_normal, second_normal = _two_normals(samples[Uniform.POINT_X], samples[Uniform.POINT_Y], stream)
    numerator = _gamma(
        row[Column.NUMERATOR_CENTRE], row[Column.NUMERATOR_WIDTH], first_normal, samples[Uniform.NUMERATOR_TEST], stream
    )
    denominator = _gamma(
        row[Column.DENOMINATOR_CENTRE],
        row[Column.DENOMINATOR_WIDTH],
        second_normal,
        samples[Uniform.DENOMINATOR_TEST],
        stream,
    )
    samples[Sample.UNSHRUNK_WEAR] = (constants.prior_steps + level) * numerator / denominator
    samples[Sample.SHRINKING_POWER] = row[Column.SHRINKING_POWER]


def _advance(constants: Constants, state: Array, decision: Array, samples: Array, info: Array) -> tuple[float, bool]:
    shrinking = simd.exp(samples[Sample.SHRINKING_POWER] * simd.log(samples[Uniform.SHRINKING]))
    wear = samples[Sample.UNSHRUNK_WEAR] * shrinking
    # CBMP takes a mean and a draw relative to it. The wear is settled here, so it goes in as its own mean.
    decision[Decision.MEAN_WEAR] = np.floor(wear + samples[Uniform.ROUNDING])
    samples[Sample.LOG_RELATIVE_WEAR] = 0.0
    reward, _ = unit.advance(constants.unit, state, decision, samples, info)

    age_after_maintenance = 1.0 if constants.unit.countdown == 0 else 0.0
    older = min(state[State.AGE] + 1, constants.max_age)
    state[State.AGE] = age_after_maintenance if info[Info.MAINTENANCE] > 0 else older
    return reward, False


def _observe(constants: Constants, state: Array, observation: Array) -> None:
    unit.observe(constants.unit, state, observation)
    if len(observation) > OBSERVED_AGE:
        observation[OBSERVED_AGE] = state[State.AGE] / constants.max_age


DYNAMICS = Dynamics(decode=_decode, draw=_draw, advance=_advance, observe=_observe, info=Info, uses=(unit.advance,))
