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

_MOST_NODES = 32
_TAIL = 40.0  # cumulative hazard past which a unit counts as gone


class Setting(NamedTuple):
    """A model's numbers, and the quadrature rules."""

    defect_shape: float
    defect_scale: float
    delay_shape: float
    delay_scale: float
    miss_floor: float
    slope: float
    offset: float
    refinement: float
    graded: Array  # nodes and weights on (0, 1), crowded at both ends
    gauss: Array  # [n]: the n-point rule on (0, 1)


def _gauss_rules() -> Array:
    gauss = np.zeros((_MOST_NODES + 1, 2, _MOST_NODES))
    for n in range(1, _MOST_NODES + 1):
        nodes, weights = np.polynomial.legendre.leggauss(n)
        gauss[n, :, :n] = (nodes + 1) / 2, weights / 2
    return gauss


def _graded(count: int) -> Array:
    u, weights = _GAUSS[count, :, :count]
    return np.array([u**3 * (10 - 15 * u + 6 * u**2), weights * 30 * (u * (1 - u)) ** 2])


_GAUSS = _gauss_rules()
_GRADED, _ROUGHLY_GRADED = _graded(28), _graded(9)


def setting(model: Inspection, refinement: float = 1.0) -> Setting:
    """Return what the integrals need. A refinement below 1 is for searches, which need only a few digits."""
    graded = _GRADED if refinement >= 1 else _ROUGHLY_GRADED
    errors = (model.false_negative_base, model.detection_slope, model.detection_offset)
    return Setting(*model.mechanics.defect, *model.mechanics.delay, *errors, refinement, graded, _GAUSS)


@jit
def defect_nodes(s: Setting, start: float, end: float) -> Array:
    """Rows of (x, probability) for a defect between two cuts."""
    k, power = s.defect_shape, min(s.defect_shape, 1.0)
    right, nodes = min(end, s.defect_scale * _TAIL ** (1 / k)), []
    while right > start:
        for_delay = max(s.delay_scale, end - right) / max(s.delay_shape, 1.0)
        for_defect = max(s.defect_scale / max(k, 1.0), right / max(k, 3.0))
        left = max(right - 1.5 * min(for_delay, for_defect) / max(s.refinement, 1.0), start)
        if left == start and right == end and s.refinement > 1:
            left = (left + right) / 2
        low, high = (left / s.defect_scale) ** power, (right / s.defect_scale) ** power  # tames a pole at x = 0
        for i in range(s.graded.shape[1]):
            v = low + (high - low) * s.graded[0, i]
            hazard = v ** (k / power)
            weight = (high - low) * s.graded[1, i] * k / power * hazard / v * math.exp(-hazard)
            nodes.append((min(s.defect_scale * v ** (1 / power), end * (1 - 1e-15)), weight))
        right = left
    rows = np.empty((len(nodes), 2))
    for i, (x, weight) in enumerate(nodes):
        rows[i, 0], rows[i, 1] = x, weight
    return rows


@jit
def _mean_below(s: Setting, gap: float, hazard: float) -> float:
    """E[H | H < gap], from the series of the incomplete gamma function."""
    if hazard > _TAIL:
        return s.delay_scale * math.gamma(1 + 1 / s.delay_shape)
    order = 1 + 1 / s.delay_shape
    term = total = 1 / order
    while term > 1e-16 * total:
        order += 1
        term *= hazard / order
        total += term
    return gap * total * (hazard / math.expm1(hazard) if hazard > 0 else 1.0)


@jit
def delay_room(s: Setting, cuts: int) -> Array:
    """Enough room for `delay_nodes`."""
    span = 50 * max(1.0, s.slope / s.delay_shape, 1 / s.delay_shape)
    return np.empty((3, int(max(s.refinement, 1.0) * (8 * span + 50 * cuts + 200))))


@jit
def delay_nodes(s: Setting, gaps: Array, room: Array, ends: Array) -> int:
    """Columns of (h, probability, (h / scale)^-η) for a defect that is `gaps` short of the cuts ahead.

    Those before `ends[j]` fail before cut j. Returns how many there are.
    """
    k, top = s.delay_shape, math.log(_TAIL) / s.delay_shape
    low = math.log(gaps[0] / s.delay_scale)
    hazard = math.exp(min(k * low, 700.0))
    room[0, 0], room[1, 0], count = _mean_below(s, gaps[0], hazard), -math.expm1(-hazard), 1
    for j in range(len(gaps)):
        ends[j] = count
        high = min(math.log(gaps[j + 1] / s.delay_scale), top) if j + 1 < len(gaps) else top
        low = max(low, min(high, 0.0) - 22 / k)  # shorter delays add nothing to this interval
        if high > low:
            steepest = max(k, s.slope, 1.0) * (high - low) + (math.exp(k * high) - math.exp(k * low)) / 8
            wanted = int(s.refinement * (4.5 + 3.2 * steepest))
            panels = 1 + (wanted - 1) // _MOST_NODES
            n, width = 1 + (wanted - 1) // panels, (high - low) / panels
            for panel in range(panels):
                for i in range(n):
                    log_h = low + width * (panel + s.gauss[n, 0, i])
                    hazard = math.exp(k * log_h)
                    room[0, count] = s.delay_scale * math.exp(log_h)
                    room[1, count] = width * s.gauss[n, 1, i] * k * hazard * math.exp(-hazard)
                    room[2, count] = math.exp(min(max(-s.slope * log_h, -700.0), 700.0))
                    count += 1
        low = high
    return count


@jit
def defect_paths(s: Setting, cuts: Array, cleared: Array) -> Array:
    """Four rows by cut, with an inspection at each: a defective unit arrives, is found, or fails on the way there,
    and the last times its age. `cleared[i]` is the chance of no false alarm before cut i."""
    paths = np.zeros((4, len(cuts)))
    room, ends = delay_room(s, len(cuts)), np.empty(len(cuts), np.intp)
    for first in range(len(cuts)):
        for x, defect_chance in defect_nodes(s, cuts[first - 1] if first else 0.0, cuts[first]):
            gaps, weight = cuts[first:] - x, defect_chance * cleared[first]
            count, done = delay_nodes(s, gaps, room, ends), 0
            for j in range(len(gaps)):
                for i in range(done, ends[j]):
                    paths[2, first + j] += weight * room[1, i]
                    paths[3, first + j] += weight * room[1, i] * (x + room[0, i])
                done = ends[j]
                if done == count:
                    break
                odds = math.exp(min(max(s.offset + s.slope * math.log(gaps[j] / s.delay_scale), -700.0), 700.0))
                chances, factors, arriving, found = room[1, done:count], room[2, done:count], 0.0, 0.0
                for i in range(len(chances)):
                    miss = s.miss_floor + (1 - s.miss_floor) / (1 + odds * factors[i])
                    arriving += chances[i]
                    found += chances[i] * (1 - miss)
                    chances[i] *= miss
                paths[0, first + j] += weight * arriving
                paths[1, first + j] += weight * found
    return paths
