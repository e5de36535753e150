"""The optimality equation of CBMP, and its solution.

The gain g per period and the relative values h solve

    h(s) = min_a { cost(s, a) − g + E[h(s') | s, a] },    h(new unit) = 0.

Maintenance renews the unit, so g is the root of  min E[cost of a cycle − g · its length] = 0.  The countdown is a
backward induction that does not depend on g. For a trial g, one sweep gives the best cycle, and Newton (Dinkelbach)
steps on g finish. A block policy needs the countdown alone.

The *residual* of a state is the right side less the left. With continuous rates the minimum is over all rates. The
sweep then uses a short list of them, and the rates that the residuals show to be missing are added, round by round.
"""

from typing import NamedTuple

import numpy as np

from cbm_envs import CBMP
from cbm_envs.engine.compiled import Array
from exact import progress
from exact.cbmp.bellman import Backup, Bellman, Cycle
from exact.cbmp.free_rates import FreeRates

_MAX_NEWTON_STEPS = 200
_FIRST_RATES = (np.arange(17) / 16) ** 2  # squares crowd towards idle, where the cost bends most
_FALLBACK_RATES = (np.arange(257) / 256) ** 2  # if the search over all rates does not fit
_NEW_RATES = 48  # in one round
_MAX_ROUNDS = 12
_MAX_SWEPT = 2_500_000  # rates times levels, beyond which no round is added
# Residuals, as shares of the gain: what is aimed at while the sweep is small, and what a certificate needs.
_WANTED_RESIDUAL = 1e-7
_NEEDED_RESIDUAL = 2e-5


class Plan(NamedTuple):
    """A policy, and the solution of the optimality equation that it comes from.

    Attributes:
        gain: The cost per period.
        relative_values: [layer, level].
        rates: [layer, level].
        schedule: [level]: whether to ask for maintenance when none is scheduled.
        residual: A lower bound on the residuals of all states. It is at most 0.
    """

    gain: float
    relative_values: Array
    rates: Array
    schedule: Array
    residual: float


def has_free_rates(model: CBMP) -> bool:
    """Say whether any rate in [0, 1] may be the best. If all rates wear alike, the full one is."""
    rate_affects_wear = model.idle_wear < model.max_wear * (1 - 1e-12)
    return model.continuous and model.adjustable_rate and rate_affects_wear


def period_operator(model: CBMP) -> Bellman | FreeRates:
    """Return the operator that finds one period's best rates."""
    if not model.continuous:
        return Bellman(model, model.mechanics.rates)
    if not has_free_rates(model):
        return Bellman(model, np.ones(1))
    free_rates = FreeRates(model)
    if free_rates.fits:
        return free_rates
    return Bellman(model, _FALLBACK_RATES)


def _best_cycle(bellman: Bellman, request_costs: Array, gain: float) -> tuple[float, Cycle]:
    """Find the best gain with the listed rates, and its cycle, by Newton steps from a guess of the gain."""
    countdown = bellman.model.mechanics.timing.countdown

    def sweep(trial_gain: float) -> Cycle:
        stop_values = request_costs - trial_gain * countdown
        if countdown == 0:
            stop_values[0] = np.inf  # replacing a new unit gains nothing, and would make a cycle of no length
        return bellman.sweep(stop_values, trial_gain)

    # A rate that causes no wear can be kept for ever, with no cycle at all. Its loss caps the gain.
    resting_losses = np.where(bellman.p_move == 0, bellman.losses, np.inf)
    resting_gain = resting_losses.min()
    gain = min(gain, resting_gain)

    for step in range(_MAX_NEWTON_STEPS):
        cycle = sweep(gain)
        net_cost = cycle.values[0]  # of a whole cycle, less the gain of its periods
        if gain == resting_gain and net_cost >= 0:
            cycle.rates[:] = bellman.rates[resting_losses.argmin()]
            cycle.schedule[:-1] = False
            break

        if net_cost == np.inf:
            next_gain = resting_gain
        else:
            cycle_length = cycle.periods + countdown
            next_gain = np.clip(gain + net_cost / cycle_length, 0, resting_gain)
        stalled = step > 0 and next_gain > gain * (1 - 1e-13)  # after the first step, the gain only falls
        if next_gain == gain or stalled:
            if net_cost < -1e-9 * gain:  # over a very long cycle, the gain's last digit adds up
                gain *= 1 - 1e-12
                cycle = cycle._replace(values=sweep(gain).values)
            break
        gain = float(next_gain)
    cycle.values[0] = 0
    return gain, cycle


def _next_rates(cycle: Cycle, wanted_rates: Array, residuals: Array, lacking: Array) -> Array:
    """List the rates for the next round: those in use, and a sample of those that the `lacking` levels want."""
    # Levels count by the root of their residual, as that is how far their rate is from a listed one.
    by_rate = lacking[np.argsort(wanted_rates[lacking])]
    weights = np.cumsum(np.sqrt(-residuals[by_rate]))
    quantiles = (np.arange(_NEW_RATES) + 0.5) / _NEW_RATES
    sampled_levels = by_rate[np.searchsorted(weights, quantiles * weights[-1])]
    new_rates = wanted_rates[[residuals.argmin(), *sampled_levels]]
    return np.unique(np.concatenate([_FIRST_RATES, cycle.rates, new_rates]))


def _plan_requests(model: CBMP, operator: Bellman | FreeRates, request: Backup) -> Plan:
    """Solve the layer with nothing scheduled. `request` is the first period of the countdown."""
    levels = model.mechanics.levels
    countdown = model.mechanics.timing.countdown
    bellman = operator if isinstance(operator, Bellman) else Bellman(model, _FIRST_RATES)
    lists_all_rates = bellman is operator
    mean_life = levels / model.mechanics.mean_steps(1.0)
    gain = model.preventive_cost / (mean_life + countdown + 1)

    for round_number in range(1, _MAX_ROUNDS + 1):
        progress.report(f"choosing when to schedule maintenance, round {round_number}")
        gain, cycle = _best_cycle(bellman, request.values, gain)

        # The right side of the optimality equation, with all rates on offer.
        backup = operator.back_up(cycle.values)
        run_on = backup.values - gain
        run_on[-1] = np.inf  # a failed unit must be maintained
        stop = request.values - gain * countdown
        if countdown == 0:
            stop += run_on[0]  # the new unit runs this very period
        residuals = np.minimum(run_on, stop) - cycle.values

        swept = bellman.rate_count * levels
        allowed_residual = _WANTED_RESIDUAL if swept < _MAX_SWEPT / 4 else _NEEDED_RESIDUAL
        lacking = np.flatnonzero(residuals < -allowed_residual * gain - backup.slack)
        if lists_all_rates or len(lacking) == 0 or swept > _MAX_SWEPT:
            break
        bellman = Bellman(model, _next_rates(cycle, backup.rates, residuals, lacking))

    rates = cycle.rates
    schedule = cycle.schedule
    if not lists_all_rates:  # one step of policy iteration, with all rates on offer
        improved = (residuals < -backup.slack) & (run_on < stop)
        rates = np.where(improved, backup.rates, rates)
        schedule = schedule & ~improved
    rates_at_request = request.rates if countdown > 0 else rates[0]
    rates = np.where(schedule, rates_at_request, rates)
    least_residual = min(residuals.min(), 0) - backup.slack
    return Plan(gain, cycle.values[None], rates[None], schedule, least_residual)


def _count_down(model: CBMP, operator: Bellman | FreeRates) -> list[Backup]:
    """Work back from maintenance. Entry n is for n periods left; entry 0 is the maintenance alone, and has no rates."""
    countdown = model.mechanics.timing.countdown
    backups = [Backup(model.mechanics.maintenance_costs, rates=np.empty(0), slack=0.0)]
    for periods_left in range(1, countdown + 1):
        progress.report(f"period {periods_left:,} of {countdown:,} before maintenance")
        backups.append(operator.back_up(backups[-1].values))
    return backups


def best_plan(model: CBMP, operator: Bellman | FreeRates) -> Plan:
    """Solve the countdown, and then the layer before it, if there is one."""
    timing = model.mechanics.timing
    backups = _count_down(model, operator)
    if timing.on_request:
        unscheduled = _plan_requests(model, operator, request=backups[-1])
    else:
        size = model.mechanics.levels + 1
        no_layer = np.empty((0, size))
        block_cost = backups[-1].values[0]
        unscheduled = Plan(block_cost / timing.countdown, no_layer, no_layer, np.zeros(size, bool), residual=0.0)

    gain = unscheduled.gain
    relative_values = [unscheduled.relative_values]
    rates = [unscheduled.rates]
    for periods_left in timing.layers:
        if periods_left > 0:
            relative_values.append(backups[periods_left].values - gain * periods_left)
            rates.append(backups[periods_left].rates)
    residual = unscheduled.residual - max(backup.slack for backup in backups)
    return Plan(gain, np.vstack(relative_values), np.vstack(rates), unscheduled.schedule, residual)
