"""The backup over all production rates in [0, 1], with a proof that no other rate is better.

At one level, the rate u costs

    revenue · (1 − u) + F(t(u)),

where t(u) is the logarithm of the mean wear, and F is the expected change of the value over the period. A change of t
only shifts the logarithm of the gamma increment, so F is analytic. At a distance y from the real line it is at most
(cos y)^-shape times the values' range. Chebyshev interpolation on short *panels* of t therefore gives F to about 1e-11
of that range, and its coefficients bound F' and F''. A branch and bound over u uses those to find the least cost.
Whatever it cannot rule out is returned as *slack*.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from cbm_envs import CBMP
from cbm_envs.engine.compiled import Array, jit
from exact.cbmp.bellman import Backup
from exact.cbmp.convolution import Convolver, by_level, excess_by_distance
from exact.cbmp.limits import MAX_TABLE
from exact.cbmp.wear import NEVER, wear_distribution

_NODES = 32  # in each panel
_ANGLES = np.pi * np.arange(_NODES) / (_NODES - 1)  # the nodes are their cosines
_CHEBYSHEV_AT_NODES = np.cos(np.outer(_ANGLES, np.arange(_NODES)))
_TO_COEFFICIENTS = np.linalg.inv(_CHEBYSHEV_AT_NODES)
_LOG_GROWTH = 15.0  # (cos y)^-shape is at most e to this power
_LARGEST_DISTANCE = 1.55  # y stays below π / 2
_ASPECT = 1.72  # y over a panel's half-width; the error falls by a factor of 3.7 with each node
_ERROR = 1e-11  # of the values' range: interpolation, rounding, and probabilities of wear below NEVER
_MAX_DEPTH = 60  # halvings of an interval
_PATIENCE = 200  # intervals at one level and panel, after which the search settles for more slack


class _Unit(NamedTuple):
    """A period at the rate u loses revenue · (1 − u), and has the mean wear idle + extra · u^exponent."""

    revenue: float
    idle: float
    extra: float
    exponent: float


class _Panel(NamedTuple):
    """An interval of t, and the rates at its ends."""

    middle: float
    half_width: float
    lowest_rate: float
    highest_rate: float


class _Point(NamedTuple):
    """A rate that the search has tried."""

    rate: float  # u
    log_wear: float  # t(u)
    change: float  # F(t(u))
    cost: float


class _Smoothness(NamedTuple):
    """Upper bounds on how F varies within a panel."""

    slope: float  # on |F'|
    curvature: float  # on |F''|
    fall: float  # on how much F can fall as the wear grows


@jit
def _try_rate(unit: _Unit, panel: _Panel, coefficients: Array, rate: float) -> _Point:
    """Evaluate F by Clenshaw's recurrence."""
    mean_wear = unit.idle + unit.extra * rate**unit.exponent
    log_wear = math.log(max(mean_wear, 1e-300))
    log_wear = min(max(log_wear, panel.middle - panel.half_width), panel.middle + panel.half_width)
    x = (log_wear - panel.middle) / panel.half_width
    latest = 0.0
    previous = 0.0
    for degree in range(_NODES - 1, 0, -1):
        term = coefficients[degree] + 2 * x * latest - previous
        previous = latest
        latest = term
    change = coefficients[0] + x * latest - previous
    return _Point(rate, log_wear, change, unit.revenue * (1 - rate) + change)


@jit
def _smoothness(panel: _Panel, coefficients: Array, fall: float) -> _Smoothness:
    """By Markov's inequalities, the Chebyshev polynomial of degree n has |T'| ≤ n² and |T''| ≤ n² (n² − 1) / 3."""
    slope = 0.0
    curvature = 0.0
    for degree in range(_NODES):
        term = abs(coefficients[degree]) * degree * degree
        slope += term
        curvature += term * (degree * degree - 1) / 3
    return _Smoothness(slope / panel.half_width, curvature / panel.half_width**2, fall)


@jit
def _least_between(left: float, right: float, curvature: float) -> float:
    """Bound a function on [0, 1] from below, given its two ends and an upper bound on its second derivative."""
    rise = abs(right - left)
    if curvature <= 2 * rise:  # the lowest parabola through both ends is monotone
        return min(left, right)
    dip = (curvature / 2 - rise) ** 2 / (2 * curvature)
    return min(left, right) - dip


@jit
def _least_cost_between(unit: _Unit, low: _Point, high: _Point, smoothness: _Smoothness) -> float:
    """Bound the cost of the rates between two points from below."""
    # The least loss plus the least F.
    width_in_t = high.log_wear - low.log_wear
    least_change = _least_between(low.change, high.change, smoothness.curvature * width_in_t**2)
    least_change = max(least_change, low.change - smoothness.fall)
    bound = unit.revenue * (1 - high.rate) + least_change

    # Away from u = 0, the curvature in u gives a closer bound. By the chain rule, as u t' = exponent (1 − idle / wear).
    if low.rate > high.rate / 4:
        elasticity = unit.exponent * max(1 - unit.idle * math.exp(-high.log_wear), 0.0)
        from_curvature = smoothness.curvature * elasticity
        from_slope = smoothness.slope * max(abs(unit.exponent - 1), 1.0)
        relative_width = high.rate / low.rate - 1
        curvature_in_u = elasticity * (from_curvature + from_slope) * relative_width**2
        bound = max(bound, _least_between(low.cost, high.cost, curvature_in_u))
    return bound


@jit
def _branch_and_bound(
    unit: _Unit, panel: _Panel, coefficients: Array, fall: float, tolerance: float, best: Array, best_rate: Array
) -> float:
    """Lower each level's `best` by the rates of one panel, and return the slack. `coefficients` has a row a level."""
    slack = 0.0
    # The intervals that are still open, with their depths. The first entry only shows numba their type.
    nowhere = _Point(0.0, 0.0, 0.0, 0.0)
    intervals = [(nowhere, nowhere, 0)]
    intervals.pop()
    for i in range(len(best)):
        series = coefficients[i]
        smoothness = _smoothness(panel, series, fall)
        lowest = _try_rate(unit, panel, series, panel.lowest_rate)
        highest = _try_rate(unit, panel, series, panel.highest_rate)
        intervals.append((lowest, highest, 0))
        allowance = tolerance
        tried = 0
        while intervals:
            low, high, depth = intervals.pop()
            for point in (high, low):  # a tie goes to the higher rate
                if point.cost < best[i] - tolerance:
                    best[i] = point.cost
                    best_rate[i] = point.rate
            tried += 1
            if tried > _PATIENCE:
                allowance *= 1.05
            possible_saving = best[i] - _least_cost_between(unit, low, high, smoothness)
            if possible_saving <= 2 * allowance or depth == _MAX_DEPTH:
                slack = max(slack, possible_saving)
                continue

            # The half with the cheaper end goes on top, so that it is searched first.
            middle = _try_rate(unit, panel, series, (low.rate + high.rate) / 2)
            if low.cost < high.cost:
                intervals.append((middle, high, depth + 1))
                intervals.append((low, middle, depth + 1))
            else:
                intervals.append((low, middle, depth + 1))
                intervals.append((middle, high, depth + 1))
    return slack


class FreeRates:
    """The backup over all rates.

    Attributes:
        rate_count: How many rates it interpolates between.
        fits: False if the wear is so regular that the panels would take too much memory. It cannot be used then.
    """

    def __init__(self, model: CBMP) -> None:
        mechanics = model.mechanics
        shape = mechanics.wear_shape
        idle_wear = mechanics.mean_steps(0.0)
        full_wear = mechanics.mean_steps(1.0)
        self._model = model
        self._unit = _Unit(model.revenue * model.period, idle_wear, full_wear - idle_wear, model.wear_exponent)

        # A smaller mean wear than this counts as none, so the panels need not go below it.
        self._harmless_wear = 0.5 * shape / special.gammainccinv(shape, NEVER / 2)
        least_wear = max(idle_wear, self._harmless_wear)
        self._highest_t = math.log(full_wear)
        self._lowest_t = min(math.log(least_wear), self._highest_t - 1e-9)

        distance = min(math.acos(math.exp(-_LOG_GROWTH / shape)), _LARGEST_DISTANCE)
        half_width = distance / _ASPECT
        self._panel_count = math.ceil((self._highest_t - self._lowest_t) / (2 * half_width))
        self.rate_count = self._panel_count * _NODES
        self.fits = self.rate_count * mechanics.levels <= MAX_TABLE // 2

    @cached_property
    def _panels(self) -> list[tuple[_Panel, Array, Convolver]]:
        """The panels from the full rate down, each with the probability of any wear and the jumps at its nodes."""
        unit = self._unit
        edges = np.linspace(self._highest_t, self._lowest_t, self._panel_count + 1)
        share_of_extra_wear = (np.exp(edges) - unit.idle) / unit.extra
        edge_rates = share_of_extra_wear.clip(0, 1) ** (1 / unit.exponent)
        # The two ends are known without rounding.
        edge_rates[0] = 1
        if self._harmless_wear <= unit.idle:
            edge_rates[-1] = 0

        panels = []
        for i in range(self._panel_count):
            middle = (edges[i] + edges[i + 1]) / 2
            half_width = (edges[i] - edges[i + 1]) / 2
            panel = _Panel(middle, half_width, lowest_rate=edge_rates[i + 1], highest_rate=edge_rates[i])
            nodes = middle + half_width * np.cos(_ANGLES)
            wear = wear_distribution(self._model, np.exp(nodes))
            panels.append((panel, wear.p_move, Convolver(wear.pmf)))
        return panels

    def back_up(self, values: Array) -> Backup:
        """Find the best rate for one period, at each level, when `values` follow it."""
        excess = excess_by_distance(values)
        value_range = float(np.ptp(values))
        fall = float((np.maximum.accumulate(values) - values).max())
        tolerance = 1e-13 * (value_range + self._unit.revenue)

        best = np.full(len(excess), np.inf)
        best_rate = np.ones(len(excess))
        slack = 0.0
        for panel, p_move, convolver in self._panels:
            after_jump = np.concatenate([rows for _, rows in convolver.after_jump(excess)])
            change_at_nodes = p_move[:, None] * (after_jump - excess)
            coefficients = change_at_nodes.T @ _TO_COEFFICIENTS.T
            panel_slack = _branch_and_bound(self._unit, panel, coefficients, fall, tolerance, best, best_rate)
            slack = max(slack, panel_slack)

        least_costs = by_level(best + excess, self._unit.revenue) + values[-1]
        rates = by_level(_playable(best_rate), 0)
        return Backup(least_costs, rates, slack + _ERROR * value_range)


def _playable(rates: Array) -> Array:
    """Round rates down to those that a float32 action gives exactly."""
    return np.floor(rates * 2**24) / 2**24
