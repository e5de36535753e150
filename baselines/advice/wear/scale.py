"""The bent scale, on which wear that speeds up or slows down with the level has a steady speed.

If v(x) is the relative speed at the wear x, the *damage* is g(x) = ∫₀ˣ dz / v(z). Where the speed is the same at every
level, damage and wear are the same.
"""

from typing import Any, NamedTuple

import numpy as np

from cbm_envs.engine.compiled import Array


class Scale(NamedTuple):
    """A table of g. Before its first and after its last entry, g goes on in a straight line.

    Attributes:
        wear: Evenly spaced amounts of wear, from 0 on.
        damage: g at each of them.
        slope: The derivative of g at each of them.
    """

    wear: Array
    damage: Array
    slope: Array

    @classmethod
    def from_speeds(cls, wear: Array, log_speeds: Array) -> "Scale":
        """Integrate the inverse of the speed by the trapezoid rule."""
        slope = np.exp(-log_speeds)
        steps = np.diff(wear) * (slope[1:] + slope[:-1]) / 2
        return cls(wear, np.append(0.0, np.cumsum(steps)), slope)

    def to_damage(self, wear: Any) -> Any:
        """Return g."""
        return _interpolate(wear, self.wear, self.damage, self.slope)

    def to_wear(self, damage: Any) -> Any:
        """Return the inverse of g."""
        return _interpolate(damage, self.damage, self.wear, 1 / self.slope)

    def slope_at(self, wear: Any) -> Any:
        """Return the derivative of g."""
        return np.interp(wear, self.wear, self.slope)


def _interpolate(x: Any, known_x: Array, known_y: Array, slopes: Array) -> Any:
    before = np.minimum(x - known_x[0], 0) * slopes[0]
    after = np.maximum(x - known_x[-1], 0) * slopes[-1]
    return before + np.interp(x, known_x, known_y) + after
