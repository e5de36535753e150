"""The optimal policy of CBMP.

Maintenance renews the unit, so the optimal gain g is the root of  min E[cost of a cycle − g · its length] = 0.
The countdown is a backward induction that does not depend on g. For a trial g, one sweep from failure down to the new
unit gives the best cycle, and Newton (Dinkelbach) steps on g finish. A block policy needs the countdown alone.
"""

import itertools
from functools import partial

import numpy as np

from cbm_envs import CBMP
from cbm_envs.compiled import Array
from exact.cbmp.bellman import Bellman
from exact.cbmp.evaluation import Table, measure_table
from exact.policies import Policy
from exact.results import Solution

_MAX_STEPS = 200


def _act(model: CBMP, table: Table, observations: Array) -> Array:
    level, left = model._read(observations)
    layer = np.clip(left - 1 if model.block_length is not None else left, 0, len(table.rates) - 1)
    return model.action(table.rates[layer, level], table.schedule[level] & (left == 0))


def _best_cycle(bellman: Bellman, scheduled: Array) -> tuple[float, Array, Array, Array]:
    """The gain per period, and the values, rate indices and scheduling decisions before the countdown."""
    model, wear = bellman.model, bellman.wear
    countdown = model._countdown
    # A rate that causes no wear can be kept for ever, with no cycle at all.
    resting = int(np.argmin(np.where(wear.moves == 0, bellman.losses, np.inf)))
    rest_gain = bellman.losses[resting] if wear.moves[resting] == 0 else np.inf
    gain = min(model.preventive_cost / (0.8 * model._settling_steps), rest_gain)
    for step in range(_MAX_STEPS):
        stop_values = scheduled - gain * countdown
        if countdown == 0:
            stop_values[0] = np.inf  # replacing a new unit gains nothing, and would make a cycle of no length
        values, periods, choices, schedule = bellman.sweep(stop_values, gain)
        if gain == rest_gain and values[0] >= 0:
            if values[0] == np.inf:  # no rate wears at all
                values[0] = 0
            return gain, values, np.full_like(choices, resting), np.arange(len(schedule)) == model._levels
        if values[0] == np.inf:
            gain = rest_gain
            continue
        better = min(gain + values[0] / (periods + countdown), rest_gain)
        if better == gain or (step and better > gain * (1 - 1e-13)):  # after the first step, the gain only falls
            return gain, values, choices, schedule
        gain = max(better, 0)
    raise RuntimeError(f"the gain of {model} did not converge in {_MAX_STEPS} steps")


def _describe(model: CBMP, table: Table, threshold: float) -> str:
    if model.block_length is not None:
        words = f"maintain every {model.block_length:g} time units"
    elif threshold < model.failure_level:
        words = f"schedule maintenance at {threshold:.6g}"
        if not table.schedule[table.schedule.argmax() :].all():
            words += ", though not at every level above it"
    else:
        words = "schedule no maintenance before a failure"
    slowed = np.flatnonzero((table.rates[:, :-1] < 1).any(axis=0))
    if len(slowed) == 0:
        return f"{words}, and run at full rate"
    lowest = slowed[0] * model.level_step
    return f"{words}, and lower the rate when failure threatens (from level {lowest:.6g} at the earliest)"


def solve(model: CBMP) -> Solution:
    bellman, countdown = Bellman(model), model._countdown
    maintenance = model._maintenance_costs
    layers = list(itertools.islice(bellman.countdown(), countdown))
    costs, choices = [values for values, _ in layers], [choice for _, choice in layers]
    if model.block_length is not None:
        gain, schedule, residual = costs[-1][0] / countdown, np.zeros(model._levels + 1, bool), np.zeros(1)
        relative = [values - gain * left for left, values in enumerate(costs, 1)]
    else:
        scheduled = costs.pop() if countdown else maintenance
        gain, values, running, schedule = _best_cycle(bellman, scheduled)
        choices.insert(0, np.where(schedule, choices.pop() if countdown else running[0], running))
        relative = [values, *(values - gain * left for left, values in enumerate(costs, 1))]
        run_on = bellman.back_up(values)[0] - gain
        stop = scheduled - gain * countdown + (values[0] if countdown == 1 else 0 if countdown else run_on[0])
        residual = np.append(np.minimum(run_on, stop)[:-1] - values[:-1], [stop[-1] - values[-1], values[0]])

    table = Table(bellman.rates[np.array(choices)], schedule)
    value, metrics, _ = measure_table(model, table, (bellman.rates, bellman.wear))
    rounding = 1e-14 * max(np.abs(layer).max() for layer in (maintenance, *relative))
    low = gain + min(residual.min(), 0) - rounding
    if model.continuous and model.adjustable_rate:
        rooms = [bellman.room_between_rates(values) for values in (maintenance, *relative)]
        low -= np.mean(rooms) * (1 + 1 / countdown) if model.block_length is not None else max(rooms)
    bounds = (float(np.clip(low / model.period, 0, value)), float(value + rounding / model.period))

    threshold = round(int(schedule.argmax()) * model.level_step, 12)
    details = {"threshold": threshold} if model.block_length is None else {"block_length": model.block_length}
    policy = Policy(model, partial(_act, model, table), _describe(model, table, threshold))
    return Solution(value, bounds, True, policy, details, (metrics | details).copy, (gain, np.array(relative)))
