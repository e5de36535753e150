"""The exact value of a policy without memory.

Given the true level, the reading is drawn afresh at each step. So such a policy is a CBMP policy that samples its
action, and its chain runs over the true level and the countdown.
"""

from collections.abc import Callable

import numpy as np

from cbm_envs import CBMPNoisy
from cbm_envs.cbmp.dynamics import Decision
from cbm_envs.core.checks import TooLargeError
from cbm_envs.core.pictures import Decide
from cbm_envs.engine.compiled import Array
from exact.cbmp.evaluation import Choices, measure_choices
from exact.cbmp.wear import Laws
from exact.contract import Chances, NotExactError
from exact.results import Measurement

_MAX_WORK = 2 * 10**10


def _measure(model: CBMPNoisy, options_at: Callable[[Array], tuple[Array, Array]]) -> Measurement:
    """`options_at` turns a layer's observations into some decisions, and the chances [reading, decision]."""
    mechanics, unit = model.mechanics, model.as_cbmp()
    layers, size = mechanics.timing.layers, mechanics.levels + 1
    if model.observe_belief:
        raise NotExactError("the policy sees the belief, which depends on all readings since the last renewal")
    if len(layers) * size**2 * (size if model.continuous else len(mechanics.decisions)) > _MAX_WORK:
        raise TooLargeError(f"periods * levels² * actions may be {_MAX_WORK:.0e} at most for an exact value")
    choices = []
    for observations in mechanics.all_observations().reshape(len(layers), size, -1):
        decisions, chances = options_at(observations)
        by_level = mechanics.likelihoods.T @ chances
        levels, which = np.nonzero(by_level)
        rates, schedule = decisions[which, Decision.RATE], decisions[which, Decision.SCHEDULE] > 0
        choices.append(Choices(levels, rates, schedule, by_level[levels, which]))
    laws = Laws(unit, np.concatenate([own.rates for own in choices]))
    return measure_choices(unit, laws, lambda left: choices[left - layers[0]], keep_flows=False)


def measure(model: CBMPNoisy, decide: Decide) -> Measurement:
    """Measure a deterministic policy."""

    def options_at(observations: Array) -> tuple[Array, Array]:
        decisions, which = np.unique(decide(observations), axis=0, return_inverse=True)
        return decisions, np.eye(len(decisions))[which.ravel()]

    return _measure(model, options_at)


def measure_mixed(model: CBMPNoisy, chances_of: Chances) -> Measurement:
    """Measure a policy that samples its discrete actions."""
    return _measure(model, lambda observations: (model.mechanics.decisions, chances_of(observations)))
