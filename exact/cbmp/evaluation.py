"""The long run of a CBMP policy, by carrying probability up the levels and then through the countdown.

A *layer* holds the states with one number of periods left. Wear only raises the level, so one pass from the new unit
upward gives the expected visits of a cycle, and no equations need solving.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from cbm_envs import CBMP
from cbm_envs.cbmp.dynamics import Decision
from cbm_envs.core.checks import TooLargeError
from cbm_envs.core.pictures import Decide
from cbm_envs.engine.compiled import Array, jit
from exact import chains
from exact.cbmp.bellman import MAX_TABLE, check_size
from exact.cbmp.wear import Wear, WearByRate, new_unit_transitions
from exact.contract import ActionProbabilities
from exact.results import Measurement, Solution

_MAX_MIXED_WORK = 10**11


class LayerPolicy(NamedTuple):
    """What a policy may do in one layer, by rising level. A policy that samples has several entries for a level."""

    levels: Array
    rates: Array
    schedule: Array
    probabilities: Array

    def where(self, chosen: Array) -> "LayerPolicy":
        """Return some of the entries."""
        return LayerPolicy(*(column[chosen] for column in self))


class _Flow(NamedTuple):
    """How often each choice is made in one layer, per period."""

    left: int
    choices: LayerPolicy
    frequencies: Array


@jit
def _carry(source: Array, target: Array, levels: Array, rows: Array, wear: Wear, shares: Array) -> None:
    """Move a share of each level's mass up by a jump. With `source` as `target`, it goes on climbing."""
    failed = len(target) - 1
    for i in range(len(levels)):
        k, row = levels[i], rows[i]
        mass = source[k] * shares[i]
        if mass > 1e-300:
            above, jumps = target[k + 1 : failed], wear.jumps[row, 1:]
            for j in range(len(above)):
                above[j] += mass * jumps[j]
            target[failed] += mass * wear.beyond[row, failed - k - 1]


def _forward(laws: WearByRate, choices: LayerPolicy, amounts: Array, size: int) -> Array:
    """Return where these amounts, one for each choice, are after a period."""
    after, moving = np.zeros(size), (amounts > 0) & (choices.levels < size - 1)
    after[-1] = amounts[choices.levels == size - 1].sum()
    levels, amounts = choices.levels[moving], amounts[moving]
    for piece, rows, wear in laws.pieces(levels, choices.rates[moving]):
        _carry(np.ones(size), after, levels[piece], rows, wear, amounts[piece] * wear.moves[rows])
        np.add.at(after, levels[piece], amounts[piece] * (1 - wear.moves[rows]))
    return after


def _unscheduled_visits(model: CBMP, laws: WearByRate, choices: LayerPolicy) -> Array:
    """Return the long-run share of periods that begin at each level with nothing scheduled.

    The embedded chain has a node for the new unit. With no planning time it has one more for each rate at which a
    replaced unit runs its first period. Levels that are never left add a node for each rate that they rest at.
    """
    size, countdown = model.mechanics.levels + 1, model.mechanics.timing.countdown
    stops, runs = choices.where(choices.schedule), choices.where(~choices.schedule)
    arrivals, restarts = np.eye(1, size), np.zeros(len(stops.levels), np.intp)
    if countdown == 0:
        distinct, restarts = np.unique(stops.rates, return_inverse=True)
        if len(distinct) * max(size, len(distinct)) > MAX_TABLE:
            raise TooLargeError(f"the policy restarts at {len(distinct):,} rates, too many for this grid")
        arrivals, restarts = np.vstack([arrivals, new_unit_transitions(model, distinct)]), restarts + 1

    moving = runs.probabilities * laws.moves(runs.rates)
    leaving = np.bincount(runs.levels, moving, size) + np.bincount(stops.levels, stops.probabilities, size)
    shares = moving / np.maximum(leaving[runs.levels], 1e-300)
    for piece, rows, wear in laws.pieces(runs.levels, runs.rates):
        for row in arrivals:
            _carry(row, row, runs.levels[piece], rows, wear, shares[piece])
    visits = np.divide(arrivals, leaving, out=np.zeros_like(arrivals), where=leaving > 1e-200)

    stuck = (leaving <= 1e-200) & arrivals.any(axis=0)
    mean_rates = np.bincount(runs.levels, runs.probabilities * runs.rates, size)
    resting_rates, rests = np.unique(mean_rates[stuck], return_inverse=True)
    cycles, nodes = len(arrivals), len(arrivals) + len(resting_rates)
    chances, durations = np.zeros((nodes, nodes)), np.ones(nodes)
    for node in range(cycles):
        stopping = visits[node, stops.levels] * stops.probabilities
        targets, amounts = np.append(restarts, rests + cycles), np.append(stopping, arrivals[node, stuck])
        chances[node] = np.bincount(targets, amounts, nodes)
        durations[node] = visits[node].sum() + max(countdown - 1, 0) * stopping.sum()
    entries = chains.entry_rates(chances, durations, 0)
    result, trapped = entries[:cycles] @ visits, arrivals.sum(axis=0)[stuck]
    result[stuck] = entries[cycles:][rests] * trapped / np.bincount(rests, trapped, len(resting_rates))[rests]
    return result


def _produced(model: CBMP, choices: LayerPolicy) -> Array:
    """A failed unit makes nothing, unless it is replaced before the period."""
    return choices.rates * ((choices.levels < model.mechanics.levels) | (model.mechanics.timing.countdown == 0))


def _losses(model: CBMP, flows: list[_Flow], best: Solution) -> tuple[Array, Array]:
    assert best.regrets is not None
    mechanics, lost = model.mechanics, np.zeros(model.mechanics.state_count)
    observations = mechanics.all_observations()
    for left, choices, frequencies in flows:
        made = choices.where(frequencies > 0)
        states = mechanics.layer_of(np.array(left)) * (mechanics.levels + 1) + made.levels
        decisions = np.column_stack([made.schedule, made.rates, mechanics.mean_steps(made.rates)])
        lost[states] = frequencies[frequencies > 0] * best.regrets.of(observations[states], decisions)
    return observations, lost / model.period


def measure_layers(
    model: CBMP, laws: WearByRate, choices_at: Callable[[int], LayerPolicy], keep_flows: bool
) -> Measurement:
    """Measure a policy, given what it may do with each number of periods left. A map of the loss needs the flows."""
    mechanics, timing, revenue = model.mechanics, model.mechanics.timing, model.revenue * model.period
    size, maintenance, flows = mechanics.levels + 1, mechanics.maintenance_costs, []
    path = [0, *timing.layers[:0:-1]] if timing.on_request else timing.layers[::-1]
    production = loss = square = 0.0
    mass = lost = np.eye(1, size)[0] / len(path)
    for left in path:
        choices = choices_at(left)
        if left == 0:
            choices = choices._replace(schedule=choices.schedule | (choices.levels == size - 1))  # a failure asks too
            mass = _unscheduled_visits(model, laws, choices)
        frequencies, produced = mass[choices.levels] * choices.probabilities, _produced(model, choices)
        flows += [_Flow(left, choices, frequencies)] * keep_flows
        losses = (1 - produced) * revenue
        production += frequencies @ produced
        loss, square = loss + frequencies @ losses, square + frequencies @ losses**2

        # `mass` ends as the frequency of maintenance by level, and `lost` as that times the same period's lost revenue.
        going = frequencies * (choices.schedule | (left > 0))
        if timing.countdown == 0:
            mass, lost = (np.bincount(choices.levels, amounts, size) for amounts in (going, going * losses))
            break
        mass = _forward(laws, choices, going, size)
        if left == path[-1]:
            lost = _forward(laws, choices, going * losses, size)

    mean = float(loss + mass @ maintenance)
    square += 2 * lost @ maintenance + mass @ maintenance**2
    renewals, failures = float(mass.sum()) / model.period, float(mass[-1]) / model.period
    metrics = {
        "cost_std": math.sqrt(max(square - mean**2, 0)) / model.period,
        "production": float(production),
        "failure_rate": failures,
        "time_to_maintenance": 1 / renewals if renewals else math.inf,
        "time_between_failures": 1 / failures if failures else math.inf,
        "level_at_maintenance": float(mass @ np.arange(size) * model.level_step / mass.sum()) if renewals else math.nan,
    }
    return Measurement(mean / model.period, metrics, partial(_losses, model, flows) if keep_flows else None)


def measure_table(model: CBMP, rates: Array, schedule: Array) -> Measurement:
    """Measure the policy with these rates by [layer, level], which asks for maintenance at these levels."""
    levels, first = np.arange(len(schedule)), model.mechanics.timing.layers[0]
    certain = np.ones(len(levels))

    def choices_at(left: int) -> LayerPolicy:
        return LayerPolicy(levels, rates[left - first], schedule & (left == 0), certain)

    return measure_layers(model, WearByRate(model, rates), choices_at, keep_flows=True)


def measure(model: CBMP, decide: Decide) -> Measurement:
    """Measure a deterministic policy."""
    mechanics = model.mechanics
    check_size(model, 1, len(mechanics.timing.layers))
    decisions = decide(mechanics.all_observations()).reshape(-1, mechanics.levels + 1, len(Decision))
    return measure_table(model, decisions[..., Decision.RATE].copy(), decisions[0, :, Decision.SCHEDULE] > 0)


def measure_mixed(model: CBMP, chances_of: ActionProbabilities) -> Measurement:
    """Measure a policy that samples its discrete actions."""
    mechanics, layers = model.mechanics, model.mechanics.timing.layers
    check_size(model, len(mechanics.decisions), 1)
    check_size(model, 1, len(layers))
    if len(layers) * len(mechanics.rates) * mechanics.levels**2 > _MAX_MIXED_WORK:
        raise TooLargeError(f"periods * rates * levels² may be {_MAX_MIXED_WORK:.0e} at most for a policy that samples")
    observations = mechanics.all_observations().reshape(len(layers), mechanics.levels + 1, -1)

    def choices_at(left: int) -> LayerPolicy:
        chances = chances_of(observations[left - layers[0]])
        if left and mechanics.timing.on_request:  # a second request changes nothing
            chances = chances.reshape(len(chances), 2, -1).sum(axis=1)
        levels, actions = np.nonzero(chances)
        decisions = mechanics.decisions[actions]
        rates, schedule = decisions[:, Decision.RATE], decisions[:, Decision.SCHEDULE] > 0
        return LayerPolicy(levels, rates, schedule, chances[levels, actions])

    return measure_layers(model, WearByRate(model, mechanics.rates), choices_at, keep_flows=False)


# The former names, until nothing imports them.
Choices = LayerPolicy
measure_choices = measure_layers
