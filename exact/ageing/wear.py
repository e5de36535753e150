"""The probabilities of a period's wear, given a unit's age and level.

In grid steps, the wear W has W / (W + s) ~ Beta(a, q), where s = c + level. It goes to one of its two neighbouring
levels with the probabilities that keep its mean. So, with R(w) = E[max(W − w, 0)],

    P(at least j steps) = R(j − 1) − R(j),
    R(w) = (E[W] − w) · P(W > w) + (w + s) / (q − 1) · zᵃ (1 − z)^q / B(a, q),    z = w / (w + s).

The default model needs half a million of these. The incomplete beta function is therefore written out here, where it
shares its factor zᵃ (1 − z)^q with R, and keeps its digits as q grows without end, which it does for like units.
"""

import math
from typing import NamedTuple

import numpy as np

from cbm_envs import Ageing
from cbm_envs.core.checks import TooLargeError
from cbm_envs.engine.compiled import jit
from exact import progress
from exact.ageing.passes import Transitions

MAX_PROBABILITIES = 150_000_000  # of 8 bytes each
MAX_STATES = 25_000_000
MAX_WORK = 20_000_000_000
NEGLIGIBLE = 1e-18  # a row ends where more steps are less likely than this

_LOG_OF_NOTHING = -100.0
_MOST_TERMS = 100_000
_STIRLING_FROM = 100.0


class _Beta(NamedTuple):
    """The distribution of W / (W + s) at one age."""

    a: float
    q: float
    log_normaliser: float  # ln B(a, q)


def _stirling_correction(x: float) -> float:
    inverse = 1 / x
    return inverse / 12 - inverse**3 / 360 + inverse**5 / 1260


def _log_beta(a: float, q: float) -> float:
    """Return ln B(a, q). For a large q, two of its three log-gammas would cancel, so Stirling's series joins them."""
    if q < _STIRLING_FROM:
        return math.lgamma(a) + math.lgamma(q) - math.lgamma(a + q)
    leading_terms = a - a * math.log(q) - (a + q - 0.5) * math.log1p(a / q)
    return math.lgamma(a) + leading_terms + _stirling_correction(q) - _stirling_correction(a + q)


@jit
def _continued_fraction(a: float, b: float, x: float, y: float) -> float:
    """Return xᵃ yᵇ / B(a, b) / I_x(a, b), where y = 1 − x. It converges quickly for x < (a + 1) / (a + b + 2).

    This is DiDonato and Morris's fraction, summed by Lentz's method.
    """
    below_mean = a * y - b * x
    fraction = a * (below_mean + 1) / (a + 1)
    numerator_ratio = fraction
    denominator_ratio = 0.0
    for m in range(1, _MOST_TERMS):
        scaled_x = x / (a + (2 * m - 1))
        shared = m * (b - m) * scaled_x
        partial_numerator = (a + (m - 1)) * (a + b + (m - 1)) * scaled_x * shared
        partial_denominator = m + shared + (a + m) * (below_mean + 1 + m * (1 + y)) / (a + (2 * m + 1))
        denominator_ratio = 1 / (partial_denominator + partial_numerator * denominator_ratio)
        numerator_ratio = partial_denominator + partial_numerator / numerator_ratio
        change = numerator_ratio * denominator_ratio
        fraction *= change
        if abs(change - 1) < 1e-15:
            return fraction
    raise ArithmeticError("the incomplete beta function did not converge")


@jit
def _excess_by_chance(beta: _Beta, s: float, mean: float, w: float) -> float:
    """Return R(w) − max(E[W] − w, 0). It is small on both sides of the mean, so its differences keep their digits."""
    a, q, log_normaliser = beta
    odds = w / s
    log_factor = a * math.log(odds) - (a + q) * math.log1p(odds) - log_normaliser
    if log_factor < _LOG_OF_NOTHING:
        return 0.0
    factor = math.exp(log_factor)
    complement = 1 / (1 + odds)
    z = odds * complement
    if odds * (q + 1) < a + 1:
        p_below = factor / _continued_fraction(a, q, z, complement)
        p_beyond = p_below if w < mean else 1 - p_below
    else:
        p_above = factor / _continued_fraction(q, a, complement, z)
        p_beyond = 1 - p_above if w < mean else p_above
    return factor * (w + s) / (q - 1) - abs(w - mean) * p_beyond


@jit
def _fill_age(transitions: Transitions, age: int, beta: _Beta, prior_steps: float) -> None:
    """Append the rows of one age."""
    p_jump, starts, p_fail = transitions
    levels = p_fail.shape[1]
    for level in range(levels):
        s = prior_steps + level
        mean = s * beta.a / (beta.q - 1)
        row = age * levels + level
        end = starts[row]
        p_this_far = 1.0
        excess = 0.0
        for steps in range(levels - level):
            next_excess = _excess_by_chance(beta, s, mean, steps + 1.0)
            p_further_if_certain = min(max(mean - steps, 0.0), 1.0)
            # The clip keeps rounding errors from making a probability negative.
            p_further = min(p_further_if_certain + excess - next_excess, p_this_far)
            if p_further < NEGLIGIBLE:
                p_further = 0.0
            p_jump[end] = p_this_far - p_further
            end += 1
            p_this_far = p_further
            excess = next_excess
            if p_further == 0:
                break
        p_fail[age, level] = p_this_far
        starts[row + 1] = end


def most_probabilities(model: Ageing) -> int:
    """Return how many probabilities the rows hold if none ends early."""
    mechanics = model.mechanics
    return (mechanics.max_age + 1) * mechanics.levels * (mechanics.levels + 1) // 2


def check_size(model: Ageing) -> None:
    """Refuse a grid that would take too much memory or time."""
    mechanics = model.mechanics
    periods = max(mechanics.countdown, 1)
    probabilities = most_probabilities(model)
    states = periods * mechanics.max_age * mechanics.levels
    if probabilities > MAX_PROBABILITIES or states > MAX_STATES or probabilities * periods > MAX_WORK:
        raise TooLargeError(
            f"a grid of {mechanics.levels:,} levels by {mechanics.max_age:,} ages by {periods:,} periods of planning "
            f"is too large to solve: their product may be {MAX_STATES:,} at most, ages * levels² / 2 "
            f"{MAX_PROBABILITIES:,}, and that times the periods {MAX_WORK:,}; raise level_step={model.level_step:g} "
            f"or period={model.period:g}, or lower max_age={model.max_age:g}"
        )


def transitions_of(model: Ageing) -> Transitions:
    """Tabulate a period's wear from every age and level."""
    check_size(model)
    mechanics = model.mechanics
    age_count = mechanics.max_age + 1
    transitions = Transitions(
        p_jump=np.empty(most_probabilities(model)),  # the part that is never written takes no memory
        starts=np.zeros(age_count * mechanics.levels + 1, np.intp),
        p_fail=np.empty((age_count, mechanics.levels)),
    )
    progress.report("tabulating the wear")
    prior_steps = mechanics.prior_steps
    shapes = zip(mechanics.period_shapes.tolist(), mechanics.known_shapes.tolist(), strict=True)
    for age, (a, q) in enumerate(shapes):
        _fill_age(transitions, age, _Beta(a, q, _log_beta(a, q)), prior_steps)
    return transitions
