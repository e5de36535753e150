"""The bracket around the optimum under noisy readings.

The lower end is the bound of `bound`, and never less than the optimum with the level in sight. For continuous rates
only the latter holds. The upper end is the cost of the best plan of `plans`. The policy filters the readings, and
follows the plan that is best for its belief at each step; its value is simulated.
"""

import dataclasses
from functools import cached_property, partial

import numpy as np

from cbm_envs import CBMPNoisy
from cbm_envs.cbmp.dynamics import Decision, Observation
from cbm_envs.engine.compiled import Array
from cbm_envs.noisy.dynamics import State
from exact import progress
from exact.cbmp import optimum as in_sight
from exact.noisy import beliefs, bound
from exact.noisy.alpha_vectors import AlphaVectors
from exact.policies import Policy
from exact.results import TOLERANCE, Regrets, Solution, are_tight
from exact.simulation import estimates

_SEED = 7_000_003  # far from the seeds that users score with
_STEPS = 600_000
_DESCRIPTION = "keep the chance of each level, given all readings since the last renewal, and act on that"


class BeliefRegrets(Regrets):
    """The regrets that a decision would have with the level in sight, averaged over the belief."""

    model: CBMPNoisy
    affordable_steps = 8_000_000

    def __init__(self, model: CBMPNoisy, seeing: Regrets) -> None:
        super().__init__(model, seeing.base)
        self._seeing = seeing

    def of(self, observations: Array, decisions: Array) -> Array:
        """Return the regrets if the readings are exact."""
        return self._seeing.of(observations[:, : len(Observation)], decisions)

    @cached_property
    def _listed(self) -> Array:
        """The regrets [layer, action, level]."""
        decisions = self.model.mechanics.list_decisions()
        seen = self.model.as_cbmp().mechanics.all_observations()
        regrets = np.array([self._seeing.of(seen, np.tile(decision, (len(seen), 1))) for decision in decisions])
        return regrets.reshape(len(decisions), -1, self.model.mechanics.levels + 1).swapaxes(0, 1)

    def of_states(self, states: Array, notes: Array, decisions: Array) -> Array:
        """Return the regrets. A rate that is not listed is priced at the true level, which has the same mean."""
        mechanics, rates = self.model.mechanics, decisions[:, Decision.RATE]
        nearest = np.rint(rates * (len(mechanics.rates) - 1)).astype(np.intp)
        actions = nearest + len(mechanics.rates) * (decisions[:, Decision.SCHEDULE] > 0)
        listed = self._listed[mechanics.layer_of(states[:, State.PERIODS_LEFT].astype(np.intp)), actions]
        regrets = np.einsum("ij,ij->i", listed, states[:, State.BELIEF :])
        if (free := np.abs(mechanics.rates[nearest] - rates) > 1e-7).any():
            regrets[free] = self._seeing.of(self._seeing.model.mechanics.observe(states[free]), decisions[free])
        return np.asarray(regrets)


def _trust(policy: Policy, observations: Array) -> Array:
    return policy.rule(observations[:, : len(Observation)])


def trusting(model: CBMPNoisy, policy: Policy) -> Policy:
    """Apply a CBMP policy to the readings, as if they were exact."""
    return Policy(model, partial(_trust, policy), policy.description)


def _resting(rate: int, beliefs: Array, lefts: Array) -> tuple[Array, Array]:
    return np.zeros(len(lefts), bool), np.full(len(lefts), rate)


def solve(model: CBMPNoisy) -> Solution:
    """Find a lower bound, and a policy that filters the readings."""
    if model.reading_std > 0:
        beliefs.check_size(model)
    seeing = in_sight.solve(model.as_cbmp())
    assert seeing.regrets is not None
    regrets = BeliefRegrets(model, seeing.regrets)
    if model.reading_std == 0:
        return dataclasses.replace(seeing, policy=trusting(model, seeing.policy), regrets=regrets)

    tables = beliefs.Tables(model)
    plans = AlphaVectors(tables)
    plans.improve()
    rule: beliefs.Rule = plans.decide
    high, low = plans.gain / model.period, seeing.bounds[0]
    if model.mechanics.timing.on_request and tables.resting_loss < plans.gain:
        rule, high = (
            partial(_resting, int(np.flatnonzero(tables.losses == tables.resting_loss)[0])),
            tables.resting_loss / model.period,
        )
    if not ((model.continuous and model.adjustable_rate) or are_tight(model, (low, high))):
        low = max(low, bound.lower_bound(tables, plans, high * model.period * (1 - TOLERANCE / 2)) / model.period)
    policy = beliefs.filtering(model, rule, _DESCRIPTION)

    progress.report("simulating the policy")
    steps = int(_STEPS * min(25 / model.mechanics.levels, 1) ** 2)
    found = estimates.of_policy(policy, _SEED, steps, regrets=regrets, patient=False)
    low, high = min(low, high), high * (1 + 1e-12)
    metrics = {
        "production": found.metrics["rate"] * model.period,
        "failure_rate": found.metrics["failure"],
        "maintenance_rate": found.metrics["maintenance"],
    }
    details = {"with_true_level": seeing.value}
    value = high if found.warning else float(np.clip(found.value, low, high))
    return Solution(value, (low, high), are_tight(model, (low, high)), policy, details, metrics.copy, regrets)
