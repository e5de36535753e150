"""Where a CBMP policy spends its time, found by carrying probability up the levels.

A *layer* holds the states with one number of periods left. Wear only raises the level, so with nothing scheduled the
expected visits of a cycle follow from one pass upward, and no equations need solving:

    visits(k) = arrivals(k) / P(leave k),    arrivals(k) = Σ_{j < k} visits(j) · P(j → k)
"""

from typing import NamedTuple

import numpy as np

from cbm_envs import CBMP
from cbm_envs.core.checks import TooLargeError
from cbm_envs.engine.compiled import Array, jit
from exact import chains
from exact.cbmp.limits import MAX_TABLE
from exact.cbmp.wear import WearByRate, WearDistribution, new_unit_transitions

_NEGLIGIBLE = 1e-300  # arithmetic on still smaller numbers is very slow
_NEVER_LEFT = 1e-200  # the probability of leaving a level, up to which the unit stays there for ever


class LayerPolicy(NamedTuple):
    """What a policy may do in one layer, as a list of choices by rising level.

    A deterministic policy has one choice for each level, and one that samples has several.

    Attributes:
        levels: The level at which each choice is made.
        rates: Its production rate.
        schedule: Whether it asks for maintenance.
        probabilities: Its probability, given the level.
    """

    levels: Array
    rates: Array
    schedule: Array
    probabilities: Array

    def where(self, mask: Array) -> "LayerPolicy":
        """Return some of the choices."""
        return LayerPolicy(*(column[mask] for column in self))


@jit
def _jump(source: Array, target: Array, levels: Array, shares: Array, rows: Array, wear: WearDistribution) -> None:
    """Let a share of the mass at each of `levels` jump, and add where it lands to `target`.

    If `source` is `target`, what has landed goes on climbing.
    """
    failed = len(target) - 1
    for i in range(len(levels)):
        level = levels[i]
        mass = source[level] * shares[i]
        if mass > _NEGLIGIBLE:
            above = target[level + 1 : failed]
            jumps = wear.pmf[rows[i], 1:]
            for j in range(len(above)):
                above[j] += mass * jumps[j]
            target[failed] += mass * wear.tail[rows[i], failed - level - 1]


def after_period(model: CBMP, wear_by_rate: WearByRate, policy: LayerPolicy, masses: Array) -> Array:
    """Given a mass for each of the policy's choices, return the mass at each level one period later."""
    failed = model.mechanics.levels
    after = np.zeros(failed + 1)
    after[failed] = masses[policy.levels == failed].sum()

    working = (masses > 0) & (policy.levels < failed)
    levels = policy.levels[working]
    masses = masses[working]
    ones = np.ones(failed + 1)
    for piece, rows, wear in wear_by_rate.pieces(levels, policy.rates[working]):
        p_move = wear.p_move[rows]
        _jump(ones, after, levels[piece], masses[piece] * p_move, rows, wear)
        np.add.at(after, levels[piece], masses[piece] * (1 - p_move))
    return after


def _cycle_starts(model: CBMP, requests: LayerPolicy) -> tuple[Array, Array]:
    """Return the ways in which a cycle can start, as probabilities [start, level], and the one after each request.

    The first is the new unit. With no planning time, a replaced unit runs its first period at the rate of the request,
    so each such rate gives one more.
    """
    size = model.mechanics.levels + 1
    new_unit = np.eye(1, size)
    if model.mechanics.timing.countdown > 0:
        return new_unit, np.zeros(len(requests.levels), np.intp)
    rates, rate_indices = np.unique(requests.rates, return_inverse=True)
    if len(rates) * max(size, len(rates)) > MAX_TABLE:
        raise TooLargeError(f"the policy restarts at {len(rates):,} rates, too many for this grid")
    starts = np.vstack([new_unit, new_unit_transitions(model, rates)])
    return starts, rate_indices + 1


def unscheduled_shares(model: CBMP, wear_by_rate: WearByRate, policy: LayerPolicy) -> Array:
    """Return the long-run share of periods that begin at each level with nothing scheduled.

    The cycles form a small embedded chain. It has a node for each way to start a cycle. The unit may also come to rest
    at a level that it never leaves, so the chain has an absorbing node for each rate that it rests at.
    """
    size = model.mechanics.levels + 1
    requests = policy.where(policy.schedule)
    runs = policy.where(~policy.schedule)

    # The expected visits [start, level] of one cycle.
    p_jump = runs.probabilities * wear_by_rate.p_move(runs.rates)
    p_leave = np.bincount(runs.levels, p_jump, size) + np.bincount(requests.levels, requests.probabilities, size)
    jump_shares = p_jump / np.maximum(p_leave[runs.levels], _NEGLIGIBLE)
    arrivals, next_starts = _cycle_starts(model, requests)
    for piece, rows, wear in wear_by_rate.pieces(runs.levels, runs.rates):
        for from_start in arrivals:
            _jump(from_start, from_start, runs.levels[piece], jump_shares[piece], rows, wear)
    visits = np.divide(arrivals, p_leave, out=np.zeros_like(arrivals), where=p_leave > _NEVER_LEFT)

    # The levels at which the unit comes to rest, grouped by their rate.
    resting = (p_leave <= _NEVER_LEFT) & arrivals.any(axis=0)
    mean_rates = np.bincount(runs.levels, runs.probabilities * runs.rates, size)
    resting_rates, rest_groups = np.unique(mean_rates[resting], return_inverse=True)

    # The embedded chain. The period of a request is among the visits, and the rest of its countdown is not.
    start_count = len(arrivals)
    node_count = start_count + len(resting_rates)
    later_periods = max(model.mechanics.timing.countdown - 1, 0)
    targets = np.append(next_starts, start_count + rest_groups)
    transitions = np.zeros((node_count, node_count))
    durations = np.ones(node_count)
    for start in range(start_count):
        p_request = visits[start, requests.levels] * requests.probabilities
        p_rest = arrivals[start, resting]
        transitions[start] = np.bincount(targets, np.append(p_request, p_rest), node_count)
        durations[start] = visits[start].sum() + later_periods * p_request.sum()
    entry_rates = chains.entry_rates(transitions, durations, 0)

    shares = entry_rates[:start_count] @ visits
    # A group's time is split over its levels by how much arrives at each.
    rest_arrivals = arrivals.sum(axis=0)[resting]
    group_arrivals = np.bincount(rest_groups, rest_arrivals, len(resting_rates))
    group_shares = entry_rates[start_count:]
    shares[resting] = group_shares[rest_groups] * rest_arrivals / group_arrivals[rest_groups]
    return shares
