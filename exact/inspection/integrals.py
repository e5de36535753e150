"""The event-path integrals over the defect time x and the delay h.

*Cuts* are the rising ages at which something is done. Between cuts the integrand is smooth, so every pair of a defect
interval and a failure interval gets a Gauss rule of its own. In x the nodes crowd towards the ends of each panel, where
a defect is too young to be seen. In h they are spaced in log h, which keeps short delays, and so tiny failure rates,
accurate. All terms are positive: nothing cancels.
"""

import math
from typing import NamedTuple

import numpy as np

from cbm_envs import Inspection
from cbm_envs.engine.compiled import Array, jit

_MOST_NODES = 32  # of one Gauss rule
_TAIL = 40.0  # the cumulative hazard past which a unit counts as gone
_LARGEST_LOG = 700.0  # whose exponential is a finite float

# The rows of the nodes in h.
DELAY, PROBABILITY, ODDS_FACTOR = range(3)


class Quadrature(NamedTuple):
    """A model's numbers, and the quadrature rules. A rule is a row of nodes on (0, 1) and a row of weights."""

    defect_shape: float
    defect_scale: float
    delay_shape: float
    delay_scale: float
    false_negative_base: float
    detection_slope: float
    detection_offset: float
    refinement: float
    graded: Array  # a rule that is crowded at both ends
    gauss: Array  # [n]: the n-point Gauss rule


class DefectPaths(NamedTuple):
    """What becomes of defective units, by cut, if there is an inspection at each."""

    defective: Array  # the probability that the unit arrives with a defect
    true_positive: Array  # that it does, and the defect is found
    failing: Array  # that it fails on the way from the cut before
    failing_age: Array  # E[age at failure; it fails on that way]


def _gauss_rules() -> Array:
    rules = np.zeros((_MOST_NODES + 1, 2, _MOST_NODES))
    for n in range(1, _MOST_NODES + 1):
        nodes, weights = np.polynomial.legendre.leggauss(n)
        rules[n, 0, :n] = (nodes + 1) / 2
        rules[n, 1, :n] = weights / 2
    return rules


def _graded_rule(count: int) -> Array:
    """A Gauss rule after the substitution of a smooth step, whose first two derivatives vanish at both ends."""
    u, weights = _GAUSS[count, :, :count]
    step = u**3 * (10 - 15 * u + 6 * u**2)
    derivative = 30 * (u * (1 - u)) ** 2
    return np.array([step, weights * derivative])


_GAUSS = _gauss_rules()
_GRADED = _graded_rule(28)
_ROUGHLY_GRADED = _graded_rule(9)


def quadrature(model: Inspection, refinement: float = 1.0) -> Quadrature:
    """Return what the integrals need. A refinement below 1 is for searches, which need only a few digits."""
    defect = model.mechanics.defect
    delay = model.mechanics.delay
    return Quadrature(
        defect_shape=defect.shape,
        defect_scale=defect.scale,
        delay_shape=delay.shape,
        delay_scale=delay.scale,
        false_negative_base=model.false_negative_base,
        detection_slope=model.detection_slope,
        detection_offset=model.detection_offset,
        refinement=refinement,
        graded=_GRADED if refinement >= 1 else _ROUGHLY_GRADED,
        gauss=_GAUSS,
    )


@jit
def _bounded_exp(exponent: float) -> float:
    return math.exp(min(max(exponent, -_LARGEST_LOG), _LARGEST_LOG))


@jit
def _panel_start(q: Quadrature, start: float, right: float, end: float) -> float:
    """Return where the panel in x begins that ends at `right`. It is narrow next to both Weibull densities."""
    delay_width = max(q.delay_scale, end - right) / max(q.delay_shape, 1.0)
    defect_width = max(q.defect_scale / max(q.defect_shape, 1.0), right / max(q.defect_shape, 3.0))
    width = 1.5 * min(delay_width, defect_width) / max(q.refinement, 1.0)
    left = max(right - width, start)
    if left == start and right == end and q.refinement > 1:
        return (left + right) / 2  # a finer rule must differ from the usual one, to show its error
    return left


@jit
def defect_nodes(q: Quadrature, start: float, end: float) -> list[tuple[float, float]]:
    """Return pairs of x and its probability, for a defect between two cuts."""
    shape = q.defect_shape
    power = min(shape, 1.0)  # integrating over v = (x / scale)^power tames the density's pole at x = 0
    right = min(end, q.defect_scale * _TAIL ** (1 / shape))
    nodes = []
    while right > start:
        left = _panel_start(q, start, right, end)
        low = (left / q.defect_scale) ** power
        high = (right / q.defect_scale) ** power
        for i in range(q.graded.shape[1]):
            v = low + (high - low) * q.graded[0, i]
            hazard = v ** (shape / power)
            density = shape / power * hazard / v * math.exp(-hazard)
            x = min(q.defect_scale * v ** (1 / power), end * (1 - 1e-15))
            nodes.append((x, (high - low) * q.graded[1, i] * density))
        right = left
    return nodes


@jit
def _mean_delay_below(q: Quadrature, gap: float, hazard: float) -> float:
    """E[H | H < gap], from the series of the incomplete gamma function. `hazard` is the cumulative one at `gap`."""
    order = 1 + 1 / q.delay_shape
    if hazard > _TAIL:
        return q.delay_scale * math.gamma(order)
    term = 1 / order
    total = term
    while term > 1e-16 * total:
        order += 1
        term *= hazard / order
        total += term
    if hazard > 0:
        total *= hazard / math.expm1(hazard)
    return gap * total


@jit
def empty_delay_nodes(q: Quadrature, cuts: int) -> Array:
    """Return an array that is large enough for `fill_delay_nodes`."""
    log_range = 50 * max(1.0, q.detection_slope / q.delay_shape, 1 / q.delay_shape)
    most_nodes = max(q.refinement, 1.0) * (8 * log_range + 50 * cuts + 200)
    return np.empty((3, int(most_nodes)))


@jit
def _add_delay_nodes(q: Quadrature, low: float, high: float, nodes: Array, count: int) -> int:
    """Add nodes for log(h / scale) from `low` to `high`, more where the integrand is steep. Return the new count."""
    shape = q.delay_shape
    hazard_rise = math.exp(shape * high) - math.exp(shape * low)
    steepness = max(shape, q.detection_slope, 1.0) * (high - low) + hazard_rise / 8
    wanted = int(q.refinement * (4.5 + 3.2 * steepness))
    panels = 1 + (wanted - 1) // _MOST_NODES
    n = 1 + (wanted - 1) // panels
    width = (high - low) / panels
    for panel in range(panels):
        for i in range(n):
            log_h = low + width * (panel + q.gauss[n, 0, i])
            hazard = math.exp(shape * log_h)
            nodes[DELAY, count] = q.delay_scale * math.exp(log_h)
            nodes[PROBABILITY, count] = width * q.gauss[n, 1, i] * shape * hazard * math.exp(-hazard)
            nodes[ODDS_FACTOR, count] = _bounded_exp(-q.detection_slope * log_h)
            count += 1
    return count


@jit
def fill_delay_nodes(q: Quadrature, gaps: Array, nodes: Array, ends: Array) -> int:
    """Fill in the nodes in h for a defect that is `gaps` short of the cuts ahead, and return their number.

    The nodes before `ends[j]` fail before cut j. A node's odds factor, (h / scale)^-η, is its part of the odds that an
    inspection finds the defect.
    """
    shape = q.delay_shape
    longest = math.log(_TAIL) / shape
    low = math.log(gaps[0] / q.delay_scale)

    # Delays that end before the first cut meet no inspection, so one node at their mean is exact.
    hazard = math.exp(min(shape * low, _LARGEST_LOG))
    nodes[DELAY, 0] = _mean_delay_below(q, gaps[0], hazard)
    nodes[PROBABILITY, 0] = -math.expm1(-hazard)
    count = 1

    for j in range(len(gaps)):
        ends[j] = count
        high = longest
        if j + 1 < len(gaps):
            high = min(math.log(gaps[j + 1] / q.delay_scale), longest)
        low = max(low, min(high, 0.0) - 22 / shape)  # shorter delays add nothing to this interval
        if high > low:
            count = _add_delay_nodes(q, low, high, nodes, count)
        low = high
    return count


@jit
def _inspect(q: Quadrature, gap: float, probabilities: Array, odds_factors: Array) -> tuple[float, float]:
    """Return the probabilities that these nodes arrive and that they are found. What is missed stays in them."""
    odds = _bounded_exp(q.detection_offset + q.detection_slope * math.log(gap / q.delay_scale))
    arriving = 0.0
    detected = 0.0
    for i in range(len(probabilities)):
        miss = q.false_negative_base + (1 - q.false_negative_base) / (1 + odds * odds_factors[i])
        arriving += probabilities[i]
        detected += probabilities[i] * (1 - miss)
        probabilities[i] *= miss
    return arriving, detected


@jit
def defect_paths(q: Quadrature, cuts: Array, no_alarm_before: Array) -> DefectPaths:
    """Integrate over all defects. `no_alarm_before[i]` is the probability of no false positive before cut i."""
    paths = DefectPaths(np.zeros(len(cuts)), np.zeros(len(cuts)), np.zeros(len(cuts)), np.zeros(len(cuts)))
    nodes = empty_delay_nodes(q, len(cuts))
    ends = np.empty(len(cuts), np.intp)
    for first in range(len(cuts)):  # the first cut after the defect
        start = cuts[first - 1] if first else 0.0
        for x, defect_probability in defect_nodes(q, start, cuts[first]):
            weight = defect_probability * no_alarm_before[first]
            gaps = cuts[first:] - x
            count = fill_delay_nodes(q, gaps, nodes, ends)
            failed = 0  # nodes
            for j in range(len(gaps)):
                cut = first + j
                for i in range(failed, ends[j]):
                    paths.failing[cut] += weight * nodes[PROBABILITY, i]
                    paths.failing_age[cut] += weight * nodes[PROBABILITY, i] * (x + nodes[DELAY, i])
                failed = ends[j]
                if failed == count:
                    break
                working = slice(failed, count)
                arriving, detected = _inspect(q, gaps[j], nodes[PROBABILITY, working], nodes[ODDS_FACTOR, working])
                paths.defective[cut] += weight * arriving
                paths.true_positive[cut] += weight * detected
    return paths
