"""A lower bound for a fleet with few crews. It keeps the crews, the set-up and the number of due units exact.

A *pattern* gives the number of units at each stage of the countdown. With the number of starts, it fixes the set-up
cost and the next pattern. The linear program of `frequencies` is written out for each pattern and each number of
starts, and the units flow from each pattern to the next. Its prices therefore depend on the crews' state. It sees, for
example, that a unit must wait in the period after a full group has started.

That alone still lets units become ready in full groups, just when they are wanted. But they wear independently. Call a
unit *due* if it is outside a countdown and has reached some level. Any other unit outside a countdown becomes due in
the next period with a probability p, which depends on its level and rate and is at most q. Draw that with two coins:
the unit is *exposed* with probability p / q, and an exposed unit becomes due with probability q. Whatever the policy,

    due units in the next period  =  due units that did not start  +  Binomial(exposed units, q).

So the pattern and the number of due units form a small decision process. It may choose how many units start, how many
of those are due, and even how many are exposed, as long as these counts agree on average with the frequencies. The
long-run frequencies of any policy meet all these conditions, so the least cost of the program is a lower bound.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from cbm_envs import Fleet
from cbm_envs.engine.compiled import Array
from exact import progress
from exact.fleet import frequencies
from exact.fleet.frequencies import UnitOptions
from exact.fleet.linear_program import LinearProgram

_MAX_TERMS = 300_000  # of the flows of units, and again of those of the due count; either takes about a second
_MAX_FLOWS = 1_200  # equations, one for each pattern and state of a unit; the solver's time grows steeply with these


class _Move(NamedTuple):
    """A pattern and a number of starts."""

    units: tuple[int, ...]  # how many have 0, 1, ... periods left once the crews are given out

    @property
    def waiting(self) -> int:
        return self.units[0]

    @property
    def starts(self) -> int:
        return self.units[-1]

    @property
    def pattern(self) -> tuple[int, ...]:
        return self.units[1:-1]

    @property
    def next_pattern(self) -> tuple[int, ...]:
        return self.units[2:]


def _moves(model: Fleet) -> Iterator[_Move]:
    countdown = model.mechanics.countdown
    # Each crew is idle, or holds a unit with some periods left.
    for crews_left in itertools.combinations_with_replacement(range(countdown + 1), model.mechanics.crews):
        busy = [crews_left.count(periods_left) for periods_left in range(1, countdown + 1)]
        yield _Move((model.units - sum(busy), *busy))


def _add_units(program: LinearProgram, model: Fleet, move: _Move, options: UnitOptions, shares: Array) -> Array:
    """Add the frequencies of the options in the periods with this move, and return them."""
    unit_frequencies = program.add_variables(options.costs)
    source = ("flows", move.pattern)
    target = ("flows", move.next_pattern)
    program.add_flows(source, target, unit_frequencies, options.states, options.next_states)
    for periods_left, count in enumerate(move.units):
        name = ("units", move, periods_left)
        program.add_to_balance(name, unit_frequencies, options.periods_left == periods_left)
        program.add_to_balance(name, shares, -count)
    frequencies.add_shortfall(program, model, options, unit_frequencies, shares)
    frequencies.add_waiting_limit(program, model, options, unit_frequencies)
    return unit_frequencies


class _DueCount:
    """The process of the number of units that are due."""

    def __init__(self, model: Fleet, options: UnitOptions, due_level: int) -> None:
        self._model = model
        self._due_level = due_level
        self._exposed_risk = float(self._risks(options).max())  # q

    def _risks(self, options: UnitOptions) -> Array:
        """Return each option's probability p that the unit becomes due."""
        due_states = slice(self._due_level, self._model.mechanics.levels + 1)
        can_become_due = (options.periods_left == 0) & (options.levels < self._due_level)
        risks = options.next_states[:, due_states].sum(axis=1)
        return np.where(can_become_due, risks.clip(0, 1), 0.0)

    @staticmethod
    def choices(move: _Move) -> Array:
        """List the numbers [choice, 3] of due units that start, of due units that wait, and of exposed units."""
        counts = np.indices((move.starts + 1, move.waiting + 1, move.waiting + 1)).reshape(3, -1).T
        return np.asarray(counts[counts[:, 1] + counts[:, 2] <= move.waiting])

    def add(
        self, program: LinearProgram, move: _Move, options: UnitOptions, unit_frequencies: Array, shares: Array
    ) -> None:
        """Add the flows of the count, given a share for each of the `choices`, and tie the counts to the units."""
        starting, waiting, exposed = self.choices(move).T[:, :, None]
        due_counts = np.arange(self._model.units + 1)
        next_due_counts = scipy.stats.binom.pmf(due_counts - waiting, exposed, self._exposed_risk)
        is_due_count = due_counts == starting + waiting
        program.add_flows(("due", move.pattern), ("due", move.next_pattern), shares, is_due_count, next_due_counts)

        is_due = options.levels >= self._due_level
        starts = is_due & (options.periods_left == self._model.mechanics.countdown)
        waits = is_due & (options.periods_left == 0)
        exposures = self._risks(options) / (self._exposed_risk or 1.0)
        program.add_to_balance(("counts", move), unit_frequencies, np.column_stack([starts, waits, exposures]))
        program.add_to_balance(("counts", move), shares, -self.choices(move))


def _can_list_moves(model: Fleet, options: UnitOptions) -> bool:
    mechanics = model.mechanics
    option_count, state_count = options.states.shape
    pattern_count = math.comb(mechanics.crews + mechanics.countdown - 1, mechanics.crews)
    move_count = math.comb(mechanics.crews + mechanics.countdown, mechanics.crews)
    term_count = move_count * option_count * (mechanics.levels + 1)
    return pattern_count * state_count <= _MAX_FLOWS and term_count <= _MAX_TERMS


def _can_count_due_units(model: Fleet, moves: list[_Move]) -> bool:
    choice_count = sum((move.starts + 1) * math.comb(move.waiting + 2, 2) for move in moves)
    return choice_count * (model.units + 1) <= _MAX_TERMS


def lower_bound(model: Fleet, due_level: int) -> float:
    """Return the bound per time unit, or 0 if there are too many patterns. Due units are counted if the fleet is small.

    Any `due_level` from 1 to the failure level gives a valid bound. The level from which units usually start is best.
    """
    if not frequencies.can_list_options(model):
        return 0.0
    all_options = frequencies.unit_options(model)
    if not _can_list_moves(model, all_options):
        return 0.0

    progress.report("pricing each state of the crews")
    moves = list(_moves(model))
    due_count = _DueCount(model, all_options, due_level) if _can_count_due_units(model, moves) else None
    program = LinearProgram()
    for move in moves:
        has_units = np.array(move.units) > 0
        options = all_options.where(has_units[all_options.periods_left])
        setup_cost = model.setup_cost if move.starts else 0.0
        choice_count = 1 if due_count is None else len(due_count.choices(move))
        shares = program.add_shares(np.full(choice_count, setup_cost))
        unit_frequencies = _add_units(program, model, move, options, shares)
        if due_count is not None:
            due_count.add(program, move, options, unit_frequencies, shares)
    return frequencies.least_cost(program, model)
