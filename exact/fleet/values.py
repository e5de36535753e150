"""Approximate relative values of a large fleet, and the policy that looks one period ahead with them.

The value of a state is a sum over units, plus a sum over pairs of units. A pair's term is a quadratic form in a few
features of each. Units wear independently, so the expected value after a period is exact and cheap for any action.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from cbm_envs import Fleet
from cbm_envs.engine.compiled import Array, jit
from exact.cbmp.wear import listed_laws
from exact.fleet.periods import period_of
from exact.results import Regrets


def after_period(model: Fleet, laws: Array, table: Array) -> Array:
    """Take expectations of a table [left, level, ...], as [periods left in the period, law, ...]."""
    flat, countdown = table.reshape(*table.shape[:2], -1), model.mechanics.countdown
    renewed = np.broadcast_to(flat[0, 0], (len(laws), flat.shape[2]))
    parts = [renewed if left == 1 else laws @ flat[max(left - 1, 0)] for left in range(countdown + 1)]
    return np.array(parts).reshape(countdown + 1, len(laws), *table.shape[2:])


@jit
def sum_over_units(places: Array, table: Array) -> Array:
    """Add up, for each fleet, the table's rows at its units' places."""
    sums = np.zeros((len(places), table.shape[1]))
    for i in range(len(places)):
        for place in places[i]:
            for j in range(table.shape[1]):
                sums[i, j] += table[place, j]
    return sums


class _Options(NamedTuple):
    """What the policy needs to know of a unit's options [periods left in the period, level, rate]."""

    costs: Array  # with the value ahead, if all other units do the usual thing and their features sum to 0
    changes: Array  # of the expected features, from those of the usual thing
    usual: Array  # [left, level, feature]
    pairs: Array
    rates: Array
    production_price: float  # this and the next are per period
    shortfall_price: float
    target: float
    setup_cost: float
    crews: int


@jit
def _price_rates(o: _Options, left: int, level: int, pull: Array, costs: Array) -> int:
    """Fill in the cost of each rate, and return the best one at the standing price of production."""
    best, least = 0, np.inf
    for r in range(len(costs)):
        cost = o.costs[left, level, r]
        for k in range(len(pull)):
            cost += pull[k] * o.changes[left, level, r, k]
        costs[r] = cost
        if cost - o.production_price * o.rates[r] <= least:
            best, least = r, cost - o.production_price * o.rates[r]
    return best


@jit
def _choose_group(o: _Options, levels: Array, lefts: Array, pull: Array, schedule: Array) -> None:
    """Start the units that gain most, if their gains pay for the set-up. `pull` is brought up to date."""
    idle, countdown, failed = np.flatnonzero(lefts == 0), len(o.costs) - 1, o.costs.shape[1] - 1
    free = min(o.crews - (len(lefts) - len(idle)), len(idle))
    if free <= 0:
        return
    costs, extra, rates = np.empty(len(o.rates)), np.full(failed + 1, np.nan), np.zeros(failed + 1, np.intp)
    for level in levels[idle]:
        if np.isnan(extra[level]):
            r = _price_rates(o, 0, level, pull, costs)
            waiting = costs[r] - o.production_price * o.rates[r]
            r = rates[level] = _price_rates(o, countdown, level, pull, costs)
            extra[level] = costs[r] - o.production_price * o.rates[r] - waiting
    extra[failed] = -1e9 * (1 + o.setup_cost)  # a failed unit is served first in any case
    ranked = idle[np.argsort(extra[levels[idle]])[:free]]
    total, least, size, added, kept = o.setup_cost, 0.0, 0, np.zeros(len(pull)), np.zeros(len(pull))
    for place, unit in enumerate(ranked):
        level = levels[unit]
        change = o.changes[countdown, level, rates[level]]
        total += extra[level]
        for k in range(len(pull)):
            total += added[k] * change[k]
        for k in range(len(pull)):
            for j in range(len(pull)):
                added[k] += 2 * o.pairs[k, j] * change[j]
        if total < least or level == failed:
            least, size, kept[:] = total, place + 1, added
    schedule[ranked[:size]] = True
    pull += kept


@jit
def _choose_rates(o: _Options, levels: Array, lefts: Array, pull: Array, rates: Array) -> None:
    """Let each unit take its own best rate. Then raise rates, the cheapest first, while that is worth the shortfall."""
    top, costs, short = len(o.rates) - 1, np.empty(len(o.rates)), o.target
    prices, owners, count = np.empty(len(levels) * top), np.empty(len(levels) * top, np.intp), 0
    for unit in range(len(levels)):
        rates[unit] = 0
        if levels[unit] < o.costs.shape[1] - 1:
            _price_rates(o, lefts[unit], levels[unit], pull, costs)
            for r in range(1, top + 1):
                rates[unit] = r if costs[r] <= costs[rates[unit]] else rates[unit]
            short -= o.rates[rates[unit]]
            price = 0.0
            for r in range(rates[unit], top):
                price = max(price, costs[r + 1] - costs[r])
                prices[count], owners[count] = price, unit
                count += 1
    if short > 1e-9:
        for step in np.argsort(prices[:count]):
            if prices[step] >= o.shortfall_price * min(short, 1 / top):
                break
            rates[owners[step]] += 1
            short -= 1 / top


@jit
def _decide(o: _Options, levels: Array, lefts: Array) -> tuple[Array, Array]:
    schedule, rates = np.zeros(levels.shape, np.bool_), np.empty(levels.shape, np.intp)
    total, pull = np.empty(len(o.pairs)), np.empty(len(o.pairs))
    for i in range(len(levels)):
        total[:] = pull[:] = 0
        for unit in range(levels.shape[1]):
            for k in range(len(total)):
                total[k] += o.usual[lefts[i, unit], levels[i, unit], k]
        for k in range(len(total)):
            for j in range(len(total)):
                pull[k] += 2 * o.pairs[k, j] * total[j]
        _choose_group(o, levels[i], lefts[i], pull, schedule[i])
        _choose_rates(o, levels[i], lefts[i] + (len(o.costs) - 1) * schedule[i], pull, rates[i])
    return schedule, rates


class Values(Regrets):
    """The approximate values. They serve as a policy, and take the noise out of a simulation of any policy.

    Attributes:
        own: Each unit's term, as [periods left, level].
        features: Each unit's features, as [periods left, level, feature].
        pairs: The symmetric form on those.
        production_price: What production is taken to be worth when a group is chosen, per time unit.
    """

    model: Fleet

    def __init__(
        self, model: Fleet, bound: float, production_price: float, own: Array, features: Array, pairs: Array
    ) -> None:
        super().__init__(model, bound)
        self.production_price, self.own, self.features, self.pairs = production_price, own, features, pairs
        self.affordable_steps = (4_000_000 if model.continuous else 30_000_000) // (model.units + 8)

    def _form(self, features: Array) -> Array:
        return np.asarray(((features @ self.pairs) * features).sum(axis=-1))

    def _total(self, own: Array, features: Array, places: Array) -> Array:
        """The square of the features' sum holds each unit paired with itself, which is taken out."""
        table = np.concatenate([(own - self._form(features))[..., None], features], axis=-1)
        sums = sum_over_units(places, table.reshape(-1, table.shape[-1]))
        return np.asarray(sums[:, 0] + self._form(sums[:, 1:]))

    def of_units(self, levels: Array, lefts: Array, schedule: Array, rates: Array) -> Array:
        """Return the regret of each fleet's decision. The arrays are [fleet, unit]."""
        period = period_of(self.model, levels, lefts, schedule, rates)
        own, features = (after_period(self.model, period.laws, table) for table in (self.own, self.features))
        after = self._total(own, features, period.lefts * len(period.laws) + period.rows)
        before = self._total(self.own, self.features, lefts * self.own.shape[1] + levels)
        return np.asarray(period.costs - self.base * self.model.period + after - before)

    def of(self, observations: Array, decisions: Array) -> Array:
        """Return the regret of each decision."""
        return self.of_units(*self.model.mechanics.read(observations), *self.model.mechanics.split(decisions))

    @cached_property
    def _options(self) -> _Options:
        model, unit, countdown = self.model, self.model.mechanics.unit, self.model.mechanics.countdown
        rates, laws = unit.mechanics.rates, listed_laws(unit).swapaxes(0, 1)
        shape, flat = (countdown + 1, *laws.shape[:2]), laws.reshape(-1, len(laws))
        features = after_period(model, flat, self.features).reshape(*shape, len(self.pairs))
        costs = after_period(model, flat, self.own).reshape(shape) + (1 - rates) * model.revenue * model.period
        costs[1] += laws @ unit.mechanics.maintenance_costs
        price = self.production_price * model.period
        usual_rates = (costs - price * rates)[:-1].argmin(axis=2)
        usual = np.take_along_axis(features[:-1], usual_rates[:, :, None, None], axis=2)
        changes = features - np.concatenate([usual, usual[:1]])  # a unit that starts now had 0 periods left
        costs += self._form(changes) - self._form(features)
        target, shortfall = model.production_target * model.units, model.shortfall_cost * model.period
        usual = np.ascontiguousarray(usual[:, :, 0])
        return _Options(
            costs, changes, usual, self.pairs, rates, price, shortfall, target, model.setup_cost, model.mechanics.crews
        )

    def decide(self, levels: Array, lefts: Array) -> tuple[Array, Array]:
        """Return the requests and the rates that look best."""
        schedule, rates = _decide(self._options, levels, lefts)
        return schedule, self._options.rates[rates]
