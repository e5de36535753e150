"""The value of beliefs as a set of alpha vectors, and their point-based backup.

A *plan* says what to do until the next renewal, for every sequence of readings. It is kept as its expected cost C and
its expected length T from each level. For a trial gain g its alpha vector is α = C − gT, and a belief b is worth the
least b·α over the plans. A backup at b joins one period to the plan that is best after each reading o:

    α(level) = cost − g + Σ over next levels and o of P(next level | level) · P(o | next level) · α_o(next level)

Every plan can really be followed. So the least C / T of a new unit is the cost of a policy, and an upper bound on the
optimum.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from cbm_envs.engine.compiled import Array
from exact.noisy.tables import USUAL_LEVELS, Tables

_COST = 0
_TIME = 1
_CACHED_PRODUCTS = 100_000  # of beliefs and alpha vectors, at a time
_BELIEFS_AT_A_TIME = 40  # before the countdown, where later backups of a sweep build on earlier ones
_LEAST_ESCAPE = 1e-9  # a plan that leaves some level less often than this may never end


class Plans(NamedTuple):
    """Plans that begin with the same number of periods left."""

    totals: Array  # [plan, cost or time, level]
    requests: Array  # whether the plan begins with a request for maintenance
    rate_indices: Array  # of its first period

    def take(self, indices: Array) -> "Plans":
        """Return some of the plans."""
        return Plans(self.totals[indices], self.requests[indices], self.rate_indices[indices])


def _joined(*groups: Plans) -> Plans:
    fields = zip(*groups, strict=True)
    return Plans(*(np.concatenate(field) for field in fields))


class AlphaVectors:
    """A set of plans for each number of periods left. `sweep` improves it.

    Args:
        tables: The model's probabilities and costs.
        plans: The plans to start with, as `plans` gave them. By default they are threshold rules.

    Attributes:
        gain: The cost per period of the best policy that repeats one plan.
    """

    def __init__(self, tables: Tables, plans: dict[int, Plans] | None = None) -> None:
        self.gain = 0.0
        self._tables = tables
        self._timing = tables.timing
        self._new_unit = np.eye(1, tables.levels)
        self._plans = dict(plans or {})
        if plans is None:
            self._start_with_thresholds()
        self._update_gain()

    def _start_with_thresholds(self) -> None:
        for periods_left in range(1, self._timing.countdown + 1):
            self._plans[periods_left] = self._distinct_backups(periods_left, np.eye(self._tables.levels))
        if self._timing.on_request:
            self._plans[0] = self._initial_plans()

    @property
    def plans(self) -> dict[int, Plans]:
        """The plans for each number of periods left."""
        return dict(self._plans)

    def vectors(self, periods_left: int) -> Array:
        """Return the alpha vectors [plan, level]."""
        totals = self._plans[periods_left].totals
        return np.asarray(totals[:, _COST] - self.gain * totals[:, _TIME])

    def decide(self, beliefs: Array, periods_left: Array) -> tuple[Array, Array]:
        """Return the first request and the index of the first rate of the best plan for each belief."""
        requests = np.zeros(len(beliefs), bool)
        rate_indices = np.zeros(len(beliefs), np.intp)
        layers = periods_left.clip(self._timing.layers[0], self._timing.layers[-1])
        for layer in np.unique(layers).tolist():
            in_layer = layers == layer
            best = self._best_plans(layer, beliefs[in_layer])
            requests[in_layer] = self._plans[layer].requests[best]
            rate_indices[in_layer] = self._plans[layer].rate_indices[best]
        if self._timing.countdown == 0:  # a replaced unit runs this very period
            has_failed = ~beliefs.any(axis=1)
            rate_indices[requests | has_failed] = self._plans[0].rate_indices[self._best_for_new_unit()]
        return requests, rate_indices

    def sweep(self, beliefs_by_layer: dict[int, Array]) -> None:
        """Back up all beliefs, those nearest to a renewal first, and drop the plans that are best for none."""
        for periods_left in range(1, self._timing.countdown + 1):
            # A countdown that a request has just started has the beliefs of the layer before it.
            layer = periods_left if periods_left in self._timing.layers else 0
            beliefs = beliefs_by_layer[layer]
            self._add(periods_left, self._distinct_backups(periods_left, beliefs))
            self._prune(periods_left, beliefs)
        if self._timing.on_request:
            beliefs = beliefs_by_layer[0]
            for batch in np.array_split(beliefs, 1 + len(beliefs) // _BELIEFS_AT_A_TIME):
                self._add(0, self._distinct_backups(0, batch))
            self._add(0, self._requesting_plans())
            self._prune(0, beliefs)
        self._update_gain()

    def _add(self, periods_left: int, plans: Plans) -> None:
        self._plans[periods_left] = _joined(self._plans[periods_left], plans)

    def _prune(self, periods_left: int, beliefs: Array) -> None:
        useful = np.unique(self._best_plans(periods_left, beliefs))
        if periods_left == self._timing.restart:  # the upper bound rests on this plan
            useful = np.union1d(useful, [self._best_for_new_unit()])
        self._plans[periods_left] = self._plans[periods_left].take(useful)

    def _best_plans(self, periods_left: int, beliefs: Array) -> Array:
        """Return the index of the best plan for each belief. A belief need not sum to 1."""
        columns = self.vectors(periods_left).T.copy()
        batch_count = 1 + len(beliefs) * columns.shape[1] // _CACHED_PRODUCTS
        return np.concatenate([(batch @ columns).argmin(axis=1) for batch in np.array_split(beliefs, batch_count)])

    def _best_for_new_unit(self) -> int:
        """Return the index of the plan with the least cost per period. Replacing at once takes no time, and is out."""
        costs, times = self._plans[self._timing.restart].totals[:, :, 0].T
        cost_rates = np.divide(costs, times, out=np.full(len(costs), np.inf), where=times > 0)
        return int(cost_rates.argmin())

    def _update_gain(self) -> None:
        cost, time = self._plans[self._timing.restart].totals[self._best_for_new_unit(), :, 0]
        self.gain = float(cost / time)

    def _requesting_plans(self) -> Plans:
        """Return the plans that ask for maintenance now."""
        if self._timing.countdown > 0:
            counting_down = self._plans[self._timing.countdown]
            return counting_down._replace(requests=np.ones(len(counting_down.totals), bool))
        totals = np.zeros((1, 2, self._tables.levels))
        totals[:, _COST] = self._tables.model.preventive_cost
        return Plans(totals, np.ones(1, bool), np.zeros(1, np.intp))

    def _period_totals(self, rate_index: int, periods_left_after: int) -> Array:
        """Return [cost or time, level] of one period, and of the rest of the cycle if the unit fails in it."""
        tables = self._tables
        period = np.array([[tables.lost_revenue[rate_index]], [1]])
        failure = np.outer(tables.after_failure(periods_left_after), tables.failure_probabilities[rate_index])
        return np.asarray(period + failure)

    def _initial_plans(self) -> Plans:
        """Return plans to start from: ask now, ask after one period, or ask at a threshold."""
        requesting = self._requesting_plans()
        after_one_period = self._back_up(0, self._new_unit, followed_by=requesting.totals[0])
        return _joined(*self._threshold_plans(requesting), after_one_period, requesting)

    def _threshold_plans(self, requesting: Plans) -> list[Plans]:
        """Keep one rate until a reading reaches a threshold. Backups would take long to build plans of such length."""
        tables = self._tables
        plans = []
        for rate_index, transitions in enumerate(tables.transitions):
            nearest_rate = np.abs(requesting.rate_indices - rate_index).argmin()
            after_request = requesting.totals[nearest_rate]
            period_totals = self._period_totals(rate_index, 0)
            for threshold in range(1, tables.levels + 1, math.ceil(tables.levels / USUAL_LEVELS)):
                request_probabilities = tables.likelihoods[threshold:].sum(axis=0)
                # totals = period + P(wear, request) · after_request + P(wear, no request) · totals
                left_side = np.eye(tables.levels) - transitions * (1 - request_probabilities)
                right_side = period_totals + (after_request * request_probabilities) @ transitions.T
                if left_side.diagonal().min() > _LEAST_ESCAPE:
                    totals = scipy.linalg.solve_triangular(left_side, right_side.T).T
                    plans.append(Plans(totals[None], np.zeros(1, bool), np.array([rate_index])))
        return plans

    def _back_up(self, periods_left: int, beliefs: Array, followed_by: Array | None = None) -> Plans:
        """Return the best new plan for each belief. `followed_by` holds totals that follow any reading."""
        tables = self._tables
        totals = np.empty((len(tables.transitions), len(beliefs), 2, tables.levels))
        if periods_left == 1:
            totals[:, :, _COST] = tables.last_period_costs[:, None]
            totals[:, :, _TIME] = 1
        else:
            periods_left_after = max(periods_left - 1, 0)
            for rate_index, transitions in enumerate(tables.transitions):
                if followed_by is None:
                    by_reading = self._best_after_readings(periods_left_after, beliefs @ transitions)
                else:
                    by_reading = np.tile(followed_by, (len(beliefs), tables.levels, 1, 1))
                # The axes are belief, reading (o), cost or time (k), and next level.
                by_next_level = np.einsum("bokl,ol->bkl", by_reading, tables.likelihoods)
                totals[rate_index] = by_next_level @ transitions.T + self._period_totals(rate_index, periods_left_after)

        vectors = totals[:, :, _COST] - self.gain * totals[:, :, _TIME]
        best_rates = (vectors * beliefs).sum(axis=2).argmin(axis=0)
        return Plans(totals[best_rates, np.arange(len(beliefs))], np.zeros(len(beliefs), bool), best_rates)

    def _best_after_readings(self, periods_left: int, priors: Array) -> Array:
        """Return the totals [prior, reading, cost or time, level] of the best plan after each reading."""
        levels = self._tables.levels
        posteriors = priors[:, None] * self._tables.likelihoods
        best = self._best_plans(periods_left, posteriors.reshape(-1, levels))
        return self._plans[periods_left].totals[best].reshape(len(priors), levels, 2, levels)

    def _distinct_backups(self, periods_left: int, beliefs: Array) -> Plans:
        """Back up the beliefs. Many give the same plan, which is recognised by the sum of its costs."""
        plans = self._back_up(periods_left, beliefs)
        _, distinct = np.unique(plans.totals[:, _COST].sum(axis=1), return_index=True)
        return plans.take(distinct)
