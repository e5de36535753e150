"""Simple rules for a fleet, tuned by short trials. They are the heuristics, and candidates for the best policy."""

import dataclasses

import numpy as np

from cbm_envs import Fleet
from cbm_envs.engine.compiled import Array
from exact import coordinate_search
from exact.fleet import lagrangian, trials
from exact.fleet.lagrangian import Relaxation
from exact.fleet.lookahead import Lookahead
from exact.fleet.values import ApproximateValues

_FIRST_THRESHOLD = 0.7  # of the failure level
_THRESHOLD_TRIES = 14
_OPPORTUNISTIC_TRIES = 24
_SLOW_RATES = (0.25, 0.5, 0.75)
_PRICE_TRIES = 12
_PRICE_STEP = 0.25  # of a price's natural size


@dataclasses.dataclass(frozen=True)
class Thresholds:
    """The rule: run at `rate`, and once a waiting unit has reached `trigger`, ask for all that have reached `join`.

    Both levels are in grid steps. With `by_idling`, the rate is a mean: that share of the units runs at full rate, and
    the others stand idle.
    """

    trigger: int
    join: int
    rate: float = 1.0
    by_idling: bool = False

    def __call__(self, levels: Array, periods_left: Array) -> tuple[Array, Array]:
        """Return the requests and the rates."""
        is_due = (levels >= self.trigger) & (periods_left == 0)
        requests = is_due.any(axis=1, keepdims=True) & (levels >= self.join)
        if not self.by_idling:
            return requests, np.full(levels.shape, self.rate)
        rates = np.zeros(levels.shape)
        rates[:, : round(self.rate * levels.shape[1])] = 1
        return requests, rates

    def describe(self, model: Fleet) -> str:
        """Put the rule into words."""
        pace = "full rate" if self.rate == 1 else f"rate {self.rate:.6g}"
        if self.by_idling:
            pace = f"full rate for {self.rate:.0%} of the units"
        if self.trigger > model.mechanics.levels:
            return f"{pace}, and never ask for maintenance"
        trigger = self.trigger * model.level_step
        if self.join == self.trigger:
            return f"{pace}, and ask for maintenance from {trigger:.6g}"
        return f"{pace}; once a unit reaches {trigger:.6g}, ask for all from {self.join * model.level_step:.6g}"


def yardstick_of(model: Fleet, relaxation: Relaxation) -> ApproximateValues:
    """Return the values of single units at the prices of the lower bound. They have not been fitted to any rule."""
    return ApproximateValues(model, relaxation.bound, relaxation.unit_values)


def run_to_failure(model: Fleet) -> Thresholds:
    """Return the rule that never asks."""
    never = model.mechanics.levels + 1
    return Thresholds(never, never)


def _tuned_thresholds(
    yardstick: ApproximateValues, start: tuple[int, ...], max_tries: int, rate: float = 1.0
) -> Thresholds:
    """Search for the trigger and, if `start` has two numbers, for how much earlier the other units join."""
    failed = yardstick.model.mechanics.levels
    # Where wear is concave in the rate, running some units and idling the others wears less than slowing all.
    by_idling = rate < 1 and yardstick.model.wear_exponent < 1

    def rule_at(trigger: float, earlier: float = 0) -> Thresholds:
        trigger = int(np.clip(trigger, 0, failed))
        return Thresholds(trigger, int(np.clip(trigger - earlier, 0, trigger)), rate, by_idling)

    def cost(*point: float) -> float:
        return trials.short_cost(rule_at(*point), yardstick)

    steps = [max(round(failed / parts), 1) for parts in (8, 16, 32, 64)]
    return rule_at(*coordinate_search.minimise(cost, start, steps, max_tries))


def best_threshold(model: Fleet, relaxation: Relaxation) -> Thresholds:
    """Tune the rule in which each unit asks from the same level."""
    start = (round(_FIRST_THRESHOLD * model.mechanics.levels),)
    return _tuned_thresholds(yardstick_of(model, relaxation), start, _THRESHOLD_TRIES)


def best_opportunistic(model: Fleet, relaxation: Relaxation, threshold: Thresholds) -> Thresholds:
    """Tune both levels, starting from the result of `best_threshold`."""
    return _tuned_thresholds(yardstick_of(model, relaxation), (threshold.trigger, 0), _OPPORTUNISTIC_TRIES)


def best_slowed(model: Fleet, relaxation: Relaxation) -> list[Thresholds]:
    """Tune both levels for each of a few steady rates below the full one. That suits a fleet with too few crews."""
    yardstick = yardstick_of(model, relaxation)
    listed = model.mechanics.unit.mechanics.rates
    nearest = {float(listed[np.abs(listed - rate).argmin()]) for rate in _SLOW_RATES}
    trigger = round(_FIRST_THRESHOLD * model.mechanics.levels)
    start = (trigger, trigger // 2)
    return [_tuned_thresholds(yardstick, start, _OPPORTUNISTIC_TRIES, rate) for rate in sorted(nearest - {1.0})]


def priced(model: Fleet, relaxation: Relaxation) -> Lookahead:
    """Look ahead with the values of single units. Their prices start at those of the bound, and are then tuned."""
    mechanics = model.mechanics
    yardstick = yardstick_of(model, relaxation)
    with_listed_rates = dataclasses.replace(model, continuous=False)
    cost_of_a_start = model.preventive_cost + model.setup_cost / mechanics.crews
    crew_step = _PRICE_STEP * (relaxation.crew_price + cost_of_a_start / mechanics.countdown)
    production_step = _PRICE_STEP * (relaxation.production_price + model.revenue)
    # A negative price of crews favours larger groups. It must not make maintenance pay for itself.
    cheapest_maintenance = min(model.preventive_cost, model.corrective_cost)
    lowest_crew_price = -cheapest_maintenance * (1 - 1e-9) / mechanics.countdown

    def rule_at(crew_steps: float, production_steps: float) -> Lookahead:
        crew_price = max(relaxation.crew_price + crew_steps * crew_step, lowest_crew_price)
        production_price = max(relaxation.production_price + production_steps * production_step, 0)
        unit_values = lagrangian.relax(with_listed_rates, crew_price, production_price).unit_values
        return Lookahead(ApproximateValues(model, relaxation.bound, unit_values), production_price)

    def cost(*point: float) -> float:
        return trials.short_cost(rule_at(*point), yardstick)

    return rule_at(*coordinate_search.minimise(cost, (0, 0), (1, 0.5), _PRICE_TRIES))
