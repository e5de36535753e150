"""The joint states of a small fleet.

A *pattern* lists the periods left of each unit. A *block* holds all combinations of levels for one pattern, as an array
with an axis for each unit.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from cbm_envs import Fleet
from cbm_envs.engine.compiled import Array


def state_count(model: Fleet) -> int:
    """Return the number of joint states."""
    mechanics = model.mechanics
    pattern_count = 0
    for busy_crews in range(mechanics.crews + 1):
        pattern_count += math.comb(model.units, busy_crews) * (mechanics.countdown - 1) ** busy_crews
    return int(pattern_count * (mechanics.levels + 1) ** model.units)


def rising_patterns(model: Fleet, longest: int) -> list[tuple[int, ...]]:
    """List the patterns in rising order that the crews allow, with at most `longest` periods left."""
    crews = model.mechanics.crews
    without_crew = (0,) * (model.units - crews)
    return [without_crew + rest for rest in itertools.combinations_with_replacement(range(longest + 1), crews)]


def _all_patterns(model: Fleet) -> list[tuple[int, ...]]:
    patterns = itertools.product(range(model.mechanics.countdown), repeat=model.units)
    return [pattern for pattern in patterns if np.count_nonzero(pattern) <= model.mechanics.crews]


class JointStates:
    """Numbers the joint states, block after block. State 0 is a fleet of new units.

    Args:
        model: The fleet.
        exchangeable: Whether the order of the units does not matter. If so, only rising patterns are listed, and the
            units of any state are put into that order.

    Attributes:
        patterns: The periods left [block, unit].
        block_shape: The number of levels, once for each unit.
        block_size: The number of states in a block.
        size: The number of states.
    """

    def __init__(self, model: Fleet, exchangeable: bool) -> None:
        countdown = model.mechanics.countdown
        self.model = model
        self._exchangeable = exchangeable
        if exchangeable:
            self.patterns = np.array(rising_patterns(model, countdown - 1))
        else:
            self.patterns = np.array(_all_patterns(model))
        self.block_shape = (model.mechanics.levels + 1,) * model.units
        self.block_size = math.prod(self.block_shape)
        self.size = len(self.patterns) * self.block_size
        # Read as numbers in the base `countdown`, the patterns are sorted.
        self._place_values = countdown ** np.arange(model.units)[::-1]
        self._pattern_codes = self.patterns @ self._place_values

    def blocks(self) -> Iterator[tuple[Array, Array]]:
        """Yield the levels and the periods left of each block's states."""
        levels_by_unit = np.indices(self.block_shape).reshape(self.model.units, -1)
        levels = np.ascontiguousarray(levels_by_unit.T)
        for pattern in self.patterns:
            yield levels, np.tile(pattern, (self.block_size, 1))

    def list_all(self) -> tuple[Array, Array]:
        """Return the levels and the periods left of all states."""
        levels, periods_left = zip(*self.blocks(), strict=True)
        return np.concatenate(levels), np.concatenate(periods_left)

    def unit_order(self, periods_left: Array) -> Array:
        """Return, for each fleet, the unit that lies on each axis of its block."""
        if self._exchangeable:
            return np.argsort(periods_left, axis=1, kind="stable")
        return np.broadcast_to(np.arange(self.model.units), periods_left.shape)

    def block_of(self, patterns: Array) -> Array:
        """Return the block of each pattern, whose units must be in the order of `unit_order`."""
        blocks = np.searchsorted(self._pattern_codes, patterns @ self._place_values)
        return np.minimum(blocks, len(self.patterns) - 1)

    def index(self, levels: Array, periods_left: Array) -> Array:
        """Return the number of each state."""
        order = self.unit_order(periods_left)
        levels = np.take_along_axis(levels, order, axis=1)
        patterns = np.take_along_axis(periods_left, order, axis=1)
        within_block = np.ravel_multi_index(tuple(levels.T), self.block_shape)
        return np.asarray(self.block_of(patterns) * self.block_size + within_block)
