"""The exact value of a policy without memory.

Given the true level, the reading is drawn afresh at each step. So such a policy is a CBMP policy that samples its
action, with  P(action | level) = Σ over readings of P(reading | level) · P(action | reading).  Its chain runs over the
true level and the countdown.
"""

from collections.abc import Callable

import numpy as np

from cbm_envs import CBMPNoisy
from cbm_envs.cbmp.dynamics import Decision
from cbm_envs.core.checks import TooLargeError
from cbm_envs.core.pictures import Decide
from cbm_envs.engine.compiled import Array
from exact.cbmp.evaluation import measure_layers
from exact.cbmp.occupancy import LayerPolicy
from exact.cbmp.wear import WearByRate
from exact.contract import ActionProbabilities, NotExactError
from exact.results import Measurement

_MAX_WORK = 2 * 10**10

# From the observations of one layer of the countdown, to some decisions and their probabilities [reading, decision].
_Mixture = Callable[[Array], tuple[Array, Array]]


def _check(model: CBMPNoisy) -> None:
    if model.observe_belief:
        raise NotExactError("the policy sees the belief, which depends on all readings since the last renewal")
    mechanics = model.mechanics
    level_count = mechanics.levels + 1
    action_count = level_count if model.continuous else len(mechanics.decisions)  # at most one for each reading
    if len(mechanics.timing.layers) * level_count**2 * action_count > _MAX_WORK:
        raise TooLargeError(f"periods * levels² * actions may be {_MAX_WORK:.0e} at most for an exact value")


def _measure(model: CBMPNoisy, mixture_at: _Mixture) -> Measurement:
    _check(model)
    mechanics = model.mechanics
    layers = mechanics.timing.layers
    observations_by_layer = mechanics.all_observations().reshape(len(layers), mechanics.levels + 1, -1)
    policy_by_layer = {}
    for periods_left, observations in zip(layers, observations_by_layer, strict=True):
        decisions, by_reading = mixture_at(observations)
        by_level = mechanics.likelihoods.T @ by_reading
        levels, taken = np.nonzero(by_level)
        rates = decisions[taken, Decision.RATE]
        requests = decisions[taken, Decision.SCHEDULE] > 0
        policy_by_layer[periods_left] = LayerPolicy(levels, rates, requests, by_level[levels, taken])

    unit = model.as_cbmp()
    used_rates = np.concatenate([policy.rates for policy in policy_by_layer.values()])
    return measure_layers(unit, WearByRate(unit, used_rates), policy_by_layer.__getitem__, keep_flows=False)


def measure(model: CBMPNoisy, decide: Decide) -> Measurement:
    """Measure a deterministic policy."""

    def mixture_at(observations: Array) -> tuple[Array, Array]:
        decisions, taken = np.unique(decide(observations), axis=0, return_inverse=True)
        return decisions, np.eye(len(decisions))[taken.ravel()]

    return _measure(model, mixture_at)


def measure_mixed(model: CBMPNoisy, action_probabilities: ActionProbabilities) -> Measurement:
    """Measure a policy that samples its discrete actions."""

    def mixture_at(observations: Array) -> tuple[Array, Array]:
        return model.mechanics.decisions, action_probabilities(observations)

    return _measure(model, mixture_at)
