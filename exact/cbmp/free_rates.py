"""One period's best production rate out of all in [0, 1], with a proof that no other is better.

At a level, the cost of the rate u is  loss(u) + F(t),  where t is the logarithm of the mean wear at u, and F is the
expected value of the next level. A change of t only shifts the logarithm of the gamma increment, so F is analytic. At
a distance y from the real line it is at most (cos y)^-shape times the values' range. Chebyshev interpolation on short
panels of t therefore gives F to about 1e-11 of that range, and its coefficients bound F' and F''. A branch and bound
over u uses those to find the least cost. Whatever it cannot rule out is returned as *slack*.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from cbm_envs import CBMP
from cbm_envs.engine.compiled import Array, jit
from exact.cbmp.bellman import MAX_TABLE, Convolver
from exact.cbmp.wear import NEVER, wear_distribution

_NODES = 32
_ANGLES = np.pi * np.arange(_NODES) / (_NODES - 1)
_TO_COEFFICIENTS = np.linalg.inv(np.cos(np.outer(_ANGLES, np.arange(_NODES))))
_GROWTH = 15.0  # (cos y)^-shape is at most e to this power
_ASPECT = 1.72  # y over a panel's half-width; the error falls by a factor of 3.7 with each node
_ERROR = 1e-11  # of the values' range: interpolation, rounding, and chances of wear below NEVER
_DEPTH = 60
_PATIENCE = 200  # intervals at one level and panel, after which the search settles for more slack


class _Curve(NamedTuple):
    """How the loss and the mean wear depend on the rate."""

    revenue: float
    idle: float
    extra: float  # at full rate
    exponent: float


@jit
def _point(curve: _Curve, panel: tuple[float, float], coefficients: Array, u: float) -> tuple[float, float, float]:
    """Return the rate u, its t, and F(t) by Clenshaw's recurrence."""
    middle, half_width = panel
    t = math.log(max(curve.idle + curve.extra * u**curve.exponent, 1e-300))
    t = min(max(t, middle - half_width), middle + half_width)
    x, b1, b2 = (t - middle) / half_width, 0.0, 0.0
    for k in range(_NODES - 1, 0, -1):
        b1, b2 = coefficients[k] + 2 * x * b1 - b2, b1
    return u, t, coefficients[0] + x * b1 - b2


@jit
def _lowest(left: float, right: float, bend: float) -> float:
    """Bound a function on [0, 1] from below, given its two ends and that its second derivative is at most `bend`."""
    rise = abs(right - left)
    return min(left, right) - ((bend / 2 - rise) ** 2 / (2 * bend) if bend > 2 * rise else 0.0)


@jit
def _bound(curve: _Curve, a: tuple, b: tuple, slope: float, bend: float, fall: float) -> float:
    """Bound the cost between two points from below. F can fall by no more than `fall` as wear grows."""
    (u_a, t_a, f_a), (u_b, t_b, f_b) = a, b
    bound = curve.revenue * (1 - u_b) + max(_lowest(f_a, f_b, bend * (t_b - t_a) ** 2), f_a - fall)
    if u_a > u_b / 4:  # by the chain rule, as u·t' = exponent·(1 − idle / wear)
        steepest = curve.exponent * max(1 - curve.idle * math.exp(-t_b), 0.0)
        in_u = steepest * (bend * steepest + slope * max(abs(curve.exponent - 1), 1.0)) * (u_b / u_a - 1) ** 2
        bound = max(bound, _lowest(curve.revenue * (1 - u_a) + f_a, curve.revenue * (1 - u_b) + f_b, in_u))
    return bound


@jit
def _search(curve: _Curve, panel: tuple, ends: tuple, table: Array, limits: tuple, best: Array, rates: Array) -> float:
    """Lower each level's `best` by the rates between `ends`, and return the slack."""
    fall, tolerance = limits
    slack, stack = 0.0, [((0.0, 0.0, 0.0), (0.0, 0.0, 0.0), 0) for _ in range(0)]
    for d in range(len(best)):
        coefficients, slope, bend = table[d], 0.0, 0.0
        for k in range(_NODES):
            slope += abs(coefficients[k]) * k * k / panel[1]
            bend += abs(coefficients[k]) * k * k * (k * k - 1) / 3 / panel[1] ** 2
        stack.append((_point(curve, panel, coefficients, ends[0]), _point(curve, panel, coefficients, ends[1]), 0))
        allowed, count = tolerance, 0
        while stack:
            a, b, depth = stack.pop()
            for u, _, f in (b, a):
                if curve.revenue * (1 - u) + f < best[d] - tolerance:  # a tie goes to the higher rate
                    best[d], rates[d] = curve.revenue * (1 - u) + f, u
            count += 1
            allowed *= 1.05 if count > _PATIENCE else 1.0
            doubt = best[d] - _bound(curve, a, b, slope, bend, fall)
            if doubt <= 2 * allowed or depth == _DEPTH:
                slack = max(slack, doubt)
                continue
            middle = _point(curve, panel, coefficients, (a[0] + b[0]) / 2)
            lower, upper = (a, middle, depth + 1), (middle, b, depth + 1)
            lower_first = a[2] - curve.revenue * a[0] < b[2] - curve.revenue * b[0]
            stack.append(upper if lower_first else lower)
            stack.append(lower if lower_first else upper)
    return slack


class FreeRates:
    """The Bellman operator over all rates. `fits` is False if wear is so regular that it needs too many panels."""

    def __init__(self, model: CBMP) -> None:
        mechanics, self._model = model.mechanics, model
        idle, full, shape = mechanics.mean_steps(0.0), mechanics.mean_steps(1.0), mechanics.wear_shape
        self._curve = _Curve(model.revenue * model.period, idle, full - idle, model.wear_exponent)
        harmless = 0.5 * shape / special.gammainccinv(shape, NEVER / 2)  # less wear than this counts as none
        low = min(math.log(max(idle, harmless)), math.log(full) - 1e-9)
        half_width = min(math.acos(math.exp(-_GROWTH / shape)), 1.55) / _ASPECT
        count = math.ceil((math.log(full) - low) / (2 * half_width))
        self.nodes = count * _NODES
        self.fits = self.nodes * mechanics.levels <= MAX_TABLE // 2
        if self.fits:
            edges = np.linspace(math.log(full), low, count + 1)
            self._panels = [((edges[i] + edges[i + 1]) / 2, (edges[i] - edges[i + 1]) / 2) for i in range(count)]
            self._rates = ((np.exp(edges) - idle) / (full - idle)).clip(0, 1) ** (1 / model.wear_exponent)
            self._rates[0], self._rates[-1] = 1, self._rates[-1] * (harmless > idle)
            laws = (wear_distribution(model, np.exp(middle + half * np.cos(_ANGLES))) for middle, half in self._panels)
            self._laws = [(law.moves[:, None], Convolver(law.jumps)) for law in laws]

    def back_up(self, values: Array) -> tuple[Array, Array, float]:
        """Return each level's least cost of one period followed by `values`, its rate, and the slack."""
        excess, size = values[-2::-1] - values[-1], float(np.ptp(values))
        limits = (float((np.maximum.accumulate(values) - values).max()), 1e-13 * (size + self._curve.revenue))
        best, rates, slack = np.full(len(excess), np.inf), np.ones(len(excess)), 0.0
        for i, (panel, (moves, convolver)) in enumerate(zip(self._panels, self._laws, strict=True)):
            changes = moves * (np.concatenate([rows for _, rows in convolver.ahead(excess)]) - excess)
            ends = self._rates[i + 1], self._rates[i]
            slack = max(slack, _search(self._curve, panel, ends, changes.T @ _TO_COEFFICIENTS.T, limits, best, rates))
        cheapest = np.append((best + excess)[::-1], self._curve.revenue) + values[-1]
        return cheapest, np.append(playable(rates[::-1]), 0), slack + _ERROR * size


def playable(rates: Array) -> Array:
    """Round rates down to those that a float32 action gives exactly."""
    return np.floor(rates * 2**24) / 2**24
