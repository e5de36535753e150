"""How long a simulated episode of a discounted model is, and what each of its steps counts.

An episode runs to the horizon, or until all later steps together have a millionth of the weight. Its last step then
stands for those too, and the interval allows for the most by which that can be wrong. No time limit has a part in this.

A run may also *thin* its episodes: once the steps are light, it ends episodes at random, and those that go on count for
the others. That has no bias.
"""

import functools
import math

import numpy as np

from cbm_envs.core import checks
from cbm_envs.core.model import Model
from cbm_envs.engine.compiled import Array

LIGHT_WEIGHT = 0.05  # a step with less weight than this is priced, or played, only now and then
_NEGLIGIBLE_SHARE = 1e-6  # of the weight of all steps


def episode_length(model: Model) -> int:
    """Return the steps of a simulated episode that does not terminate earlier; 0 for a model without a discount."""
    mechanics = model.mechanics
    if mechanics.discount is None:
        return 0
    discount = checks.discount("discount", mechanics.discount, mechanics.horizon)
    if discount == 1:
        return int(mechanics.horizon or 0)
    length = math.ceil(math.log(_NEGLIGIBLE_SHARE) / math.log(discount)) + 1
    return min(length, mechanics.horizon or length)


def tail_weight(model: Model) -> float:
    """Return the total weight of the steps after a simulated episode."""
    mechanics = model.mechanics
    length = episode_length(model)
    if mechanics.discount is None or length == mechanics.horizon:
        return 0.0
    discount = mechanics.discount
    return float((discount**length - discount ** (mechanics.horizon or math.inf)) / (1 - discount))


def step_weights(model: Model, ages: Array, terminated: Array) -> Array:
    """Return what steps count, given how many steps of its episode came before each, and whether it terminated."""
    if model.mechanics.discount is None:
        return np.ones(ages.shape)
    length = episode_length(model)
    weights = _powers(model.mechanics.discount, length).take(ages, mode="clip")
    is_cut_off = (ages == length - 1) & ~terminated
    return np.asarray(weights + is_cut_off * tail_weight(model))


def share_played(model: Model, ages: Array) -> Array:
    """Return the share of a thinned run's episodes that still play the step after so many others."""
    weights = _powers(model.mechanics.discount, episode_length(model)).take(ages, mode="clip")
    return np.asarray(np.minimum(weights / LIGHT_WEIGHT, 1))


@functools.lru_cache(maxsize=8)
def _powers(discount: float, count: int) -> Array:
    return np.asarray(discount ** np.arange(count, dtype=float))
