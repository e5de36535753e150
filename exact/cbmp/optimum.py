"""The optimal policy of CBMP.

Maintenance renews the unit, so the optimal gain g is the root of  min E[cost of a cycle − g · its length] = 0.
The countdown is a backward induction that does not depend on g. For a trial g, one sweep from failure down to the new
unit gives the best cycle, and Newton (Dinkelbach) steps on g finish. A block policy needs the countdown alone.

The upper bound is the value of the policy, measured apart from all this. For the lower bound, take any values h, and
their Bellman residual  min over actions of (cost − g + E[h after]) − h.  No policy costs less than g plus the least
residual, because the h terms cancel along a run. With continuous rates that minimum is over all rates. The sweep then
uses a short list of them, and the rates that the residual shows to be missing are added until it is negligible.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from cbm_envs import CBMP
from cbm_envs.engine.compiled import Array
from exact import progress
from exact.cbmp.bellman import Bellman, check_size
from exact.cbmp.evaluation import measure_table
from exact.cbmp.free_rates import FreeRates
from exact.cbmp.regrets import CBMPRegrets
from exact.policies import Policy
from exact.results import Solution, are_tight
from exact.wording import Wording

_MAX_STEPS = 200
_FIRST_RATES = (np.arange(17) / 16) ** 2  # squares crowd towards idle, where the cost bends most
_FALLBACK_RATES = 256
_NEW_RATES = 48  # in one round
_MAX_ROUNDS = 12
_MAX_SWEPT = 2_500_000  # rates times levels, beyond which no round is added unless the bounds need it
_GOAL, _NEEDED = 1e-7, 2e-5  # residuals, as shares of the gain


class Plan(NamedTuple):
    """A policy, with its gain per period and its relative values."""

    gain: float
    relative: Array  # [layer, level]
    rates: Array  # [layer, level]
    schedule: Array  # [level]
    residual: float  # the least, and at most 0


def _has_free_rates(model: CBMP) -> bool:
    return model.continuous and model.adjustable_rate and model.idle_wear < model.max_wear * (1 - 1e-12)


def period_operator(model: CBMP) -> tuple[Bellman | FreeRates, int]:
    """Return the operator that finds one period's best rates, and how many rates it works with."""
    rates = model.mechanics.rates if not model.continuous else np.ones(1)
    if _has_free_rates(model):
        if (free := FreeRates(model)).fits:
            return free, free.nodes
        rates = (np.arange(_FALLBACK_RATES + 1) / _FALLBACK_RATES) ** 2
    return Bellman(model, rates), len(rates)


def _best_cycle(bellman: Bellman, scheduled: Array, gain: float) -> tuple[float, Array, Array, Array]:
    """From a guess of the gain per period, find it, and the values, rates and requests before the countdown."""
    countdown = bellman.model.mechanics.timing.countdown

    def sweep(gain: float) -> tuple[Array, float, Array, Array]:
        stop_values = scheduled - gain * countdown
        if countdown == 0:
            stop_values[0] = np.inf  # replacing a new unit gains nothing, and would make a cycle of no length
        return bellman.sweep(stop_values, gain)

    # A rate that causes no wear can be kept for ever, with no cycle at all.
    resting = int(np.argmin(np.where(bellman.moves == 0, bellman.losses, np.inf)))
    rest_gain = bellman.losses[resting] if bellman.moves[resting] == 0 else np.inf
    gain = min(gain, rest_gain)
    for step in range(_MAX_STEPS):
        values, periods, rates, schedule = sweep(gain)
        if gain == rest_gain and values[0] >= 0:
            rates[:], schedule[:-1] = bellman.rates[resting], False
            break
        better = rest_gain if values[0] == np.inf else np.clip(gain + values[0] / (periods + countdown), 0, rest_gain)
        if better == gain or (step and better > gain * (1 - 1e-13)):  # after the first step, the gain only falls
            if values[0] < -1e-9 * gain:  # over a very long cycle, the gain's last digit adds up
                gain *= 1 - 1e-12
                values = sweep(gain)[0]
            break
        gain = float(better)
    values[0] = 0
    return gain, values, rates, schedule


def _before_countdown(model: CBMP, operator: Bellman | FreeRates, scheduled: Array, scheduled_rates: Array) -> Plan:
    """Solve the layer with nothing scheduled, where a request is worth `scheduled`."""
    mechanics, countdown = model.mechanics, model.mechanics.timing.countdown
    bellman = operator if isinstance(operator, Bellman) else Bellman(model, _FIRST_RATES)
    gain = model.preventive_cost / (mechanics.levels / mechanics.mean_steps(1.0) + countdown + 1)
    for number in range(1, _MAX_ROUNDS + 1):
        progress.report(f"choosing when to schedule maintenance, round {number}")
        gain, values, rates, schedule = _best_cycle(bellman, scheduled, gain)
        run_on, free_rates, slack = operator.back_up(values)
        run_on[-1] = np.inf  # a failed unit must be maintained
        stop = scheduled - gain * countdown if countdown else scheduled + run_on[0] - gain
        residuals = np.minimum(run_on - gain, stop) - values
        goal = _GOAL if len(bellman.rates) * mechanics.levels < _MAX_SWEPT / 4 else _NEEDED
        lacking = np.flatnonzero(residuals < -goal * gain - slack)
        if bellman is operator or len(lacking) == 0 or len(bellman.rates) * mechanics.levels > _MAX_SWEPT:
            break
        # Levels count by the root of their residual, as that is how far their rate is from a listed one.
        lacking = lacking[np.argsort(free_rates[lacking])]
        weights = np.cumsum(np.sqrt(-residuals[lacking]))
        picked = lacking[np.searchsorted(weights, (np.arange(_NEW_RATES) + 0.5) / _NEW_RATES * weights[-1])]
        used = np.union1d(_FIRST_RATES, rates)
        bellman = Bellman(model, np.union1d(used, free_rates[[residuals.argmin(), *picked]]))
    if bellman is not operator:  # one step of policy iteration, with all rates on offer
        improved = (residuals < -slack) & (run_on - gain < stop)
        rates, schedule = np.where(improved, free_rates, rates), schedule & ~improved
    rates = np.where(schedule, scheduled_rates if countdown else rates[0], rates)
    return Plan(gain, values[None], rates[None], schedule, min(residuals.min(), 0) - slack)


def best_plan(model: CBMP, operator: Bellman | FreeRates) -> Plan:
    """Work back through the countdown, and then solve the layer before it, if there is one."""
    timing, costs, rates, slack = model.mechanics.timing, [model.mechanics.maintenance_costs], [np.empty(0)], 0.0
    for left in range(1, timing.countdown + 1):
        progress.report(f"period {left:,} of {timing.countdown:,} before maintenance")
        values, chosen, doubt = operator.back_up(costs[-1])
        costs.append(values)
        rates.append(chosen)
        slack = max(slack, doubt)
    if timing.on_request:
        plan = _before_countdown(model, operator, costs.pop(), rates.pop())
    else:
        nothing = np.empty((0, len(costs[0])))
        plan = Plan(costs[-1][0] / timing.countdown, nothing, nothing, np.zeros(len(costs[0]), bool), 0.0)
    return plan._replace(
        relative=np.vstack([plan.relative, *(costs[left] - plan.gain * left for left in range(1, len(costs)))]),
        rates=np.vstack([plan.rates, *rates[1:]]),
        residual=plan.residual - slack,
    )


def _act(model: CBMP, rates: Array, schedule: Array, observations: Array) -> Array:
    level, left = model.mechanics.read(observations)
    return model.action(rates[model.mechanics.layer_of(left), level], schedule[level] & (left == 0))


def _describe(model: CBMP, plan: Plan) -> tuple[Wording, dict[str, float]]:
    """Return the policy in words, and its own numbers."""
    first_request = int(plan.schedule.argmax())
    levels = {"threshold": round(first_request * model.level_step, 12)}
    details = dict(levels)
    if model.block_length is not None:
        details = {"block_length": model.block_length}
        maintenance = f"maintain every {model.block_length:g} {{time_unit}}"
    elif not plan.schedule[:-1].any():
        maintenance = "schedule no maintenance before a failure"
    elif plan.schedule[first_request:].all():
        maintenance = "schedule maintenance at {threshold}"
    else:
        maintenance = "schedule maintenance at {threshold}, though not at every level {above} it"

    slowed_levels = np.flatnonzero((plan.rates[:, :-1] < 1).any(axis=0))
    if len(slowed_levels) == 0:
        production = "run at full rate"
    else:
        levels["first_slowed"] = float(slowed_levels[0] * model.level_step)
        production = "lower the rate when failure threatens (from level {first_slowed} at the earliest)"
    return Wording(f"{maintenance}, and {production}", levels), details


def solve(model: CBMP) -> Solution:
    """Find the optimum and its bounds."""
    periods = len(model.mechanics.timing.layers)
    check_size(model, 1 if model.continuous else len(model.mechanics.rates), periods)
    operator, rates = period_operator(model)
    check_size(model, rates, periods)
    plan = best_plan(model, operator)
    proved = isinstance(operator, FreeRates) or not _has_free_rates(model)
    del operator  # its tables are as large as those that the measurement needs

    progress.report("measuring the policy")
    value, metrics, _ = measure_table(model, plan.rates, plan.schedule)
    rounding = 1e-14 * max(np.abs(plan.relative).max(), model.mechanics.largest_reward)
    low = (plan.gain + plan.residual - rounding) * proved
    bounds = (float(np.clip(low / model.period, 0, value)), float(value + rounding / model.period))
    wording, details = _describe(model, plan)
    policy = Policy(model, partial(_act, model, plan.rates, plan.schedule), wording.text(), wording=wording)
    regrets = CBMPRegrets(model, plan.gain, plan.relative)
    return Solution(value, bounds, are_tight(model, bounds), policy, details, (metrics | details).copy, regrets)
