"""Rules for CBMP with noisy readings."""

import dataclasses
from functools import partial

import numpy as np

from baselines.heuristics.contract import Builder, Heuristics
from cbm_envs import CBMPNoisy
from cbm_envs.cbmp.dynamics import Decision
from cbm_envs.core.runner import Runner
from cbm_envs.engine.compiled import Array
from exact import coordinate_search
from exact.cbmp import optimum as cbmp_optimum
from exact.noisy import beliefs, evaluation, optimum, tables
from exact.noisy.regrets import BeliefRegrets
from exact.policies import Policy

_COARSE_THRESHOLDS = 40
_TRIAL_SEED = 2021
_TRIAL_ENVIRONMENTS = 1024
_TRIAL_STEPS = 800  # on the usual number of levels; a finer grid gets fewer
_MIN_TRIAL_STEPS = 200
_WEIGHT_STEP = 0.02  # the search counts the smoothing weight in these steps, and the threshold in percent


def _schedule_from(model: CBMPNoisy, threshold: int, observations: Array) -> Array:
    readings, _ = model.mechanics.read(observations)
    return model.action(1.0, readings >= threshold)


def _run_to_failure(model: CBMPNoisy) -> Policy:
    rule = partial(_schedule_from, model, model.mechanics.levels)
    return Policy(model, rule, "full rate, and never ask for maintenance")


def _trust_reading(model: CBMPNoisy) -> Policy:
    in_sight = cbmp_optimum.solve(model.as_cbmp())
    policy = optimum.trusting(model, in_sight.policy)
    return Policy(model, policy.rule, "do what would be best if the reading were exact")


def _best_threshold(model: CBMPNoisy) -> Policy:
    """Find the threshold by exact values, in a coarse and then a fine search."""
    without_belief = dataclasses.replace(model, observe_belief=False)

    def cost(threshold: int) -> float:
        policy = Policy(without_belief, partial(_schedule_from, without_belief, threshold))
        return evaluation.measure(without_belief, policy.decide).value

    failed = model.mechanics.levels
    stride = 1 + failed // _COARSE_THRESHOLDS
    coarse_best = min(range(failed, -1, -stride), key=cost)
    lowest = max(coarse_best - stride, 0)
    highest = min(coarse_best + stride, failed)
    best = min(range(lowest, highest + 1), key=cost)
    description = f"full rate, and schedule maintenance from a reading of {best * model.level_step:.6g}"
    return Policy(model, partial(_schedule_from, model, best), description)


def _smoothing_step(
    model: CBMPNoisy, weight: float, threshold: float, observations: Array, memory: Array, episode_starts: Array
) -> tuple[Array, Array]:
    """Act on the running mean of the readings. The memory holds that mean, which returns to 0 at a renewal."""
    mechanics = model.mechanics
    readings, periods_left = mechanics.read(observations)
    previous_means = np.where(episode_starts, 0.0, memory[:, 0])
    means = (1 - weight) * previous_means + weight * readings
    requests = (means >= threshold) | (readings == mechanics.levels)
    is_renewed = periods_left == 1
    if mechanics.timing.countdown <= 1:  # a request is met within this period
        is_renewed |= requests & (periods_left == 0)
    means[is_renewed] = 0
    return model.action(1.0, requests), means[:, None]


def _trial_regret(policy: Policy, regrets: BeliefRegrets) -> float:
    """Sum a policy's regrets in a short simulation. Every policy meets the same random numbers."""
    mechanics = regrets.model.mechanics
    runner = Runner(regrets.model, _TRIAL_ENVIRONMENTS)
    outputs = runner.outputs()
    runner.reset(np.arange(_TRIAL_ENVIRONMENTS), outputs.observations, np.random.default_rng(_TRIAL_SEED), None)
    affordable_steps = _TRIAL_STEPS * tables.USUAL_LEVELS // mechanics.levels
    steps = int(np.clip(affordable_steps, _MIN_TRIAL_STEPS, _TRIAL_STEPS))
    memory = None
    total = 0.0
    for _ in range(steps):
        actions, memory = policy.predict(outputs.observations, memory)
        decisions = mechanics.decode(actions, len(actions))
        total += regrets.of_states(runner.states, runner.batch.notes, decisions).sum()
        runner.step(actions, outputs)
    return total


def _smoothed_threshold(model: CBMPNoisy) -> Policy:
    """Tune the weight and the threshold by simulation, as a rule with a memory has no exact value."""
    regrets = BeliefRegrets(model, cbmp_optimum.solve(model.as_cbmp()))

    def policy_at(weight_steps: float, threshold_percent: float) -> Policy:
        weight = float(np.clip(weight_steps * _WEIGHT_STEP, _WEIGHT_STEP, 1))
        threshold = threshold_percent * model.mechanics.levels / 100
        description = (
            f"full rate; give each reading the weight {weight:.2g} in a running mean, and schedule maintenance when "
            f"that reaches {threshold * model.level_step:.4g}"
        )
        step = partial(_smoothing_step, model, weight, threshold)
        return beliefs.with_memory(model, step, width=1, description=description)

    def cost(*point: float) -> float:
        return _trial_regret(policy_at(*point), regrets)

    return policy_at(*coordinate_search.minimise(cost, start=(16, 64), steps=(8, 4, 2), max_tries=20))


def _act_on_mean(in_sight: Policy, rate_count: int, beliefs: Array, periods_left: Array) -> tuple[Array, Array]:
    failed = beliefs.shape[1]
    mean_levels = np.rint(beliefs @ np.arange(failed))
    is_working = beliefs.any(axis=1)
    levels = np.where(is_working, mean_levels, failed)
    observations = in_sight.model.mechanics.observe(np.column_stack([levels, periods_left]))
    decisions = in_sight.decide(observations)
    rate_indices = np.rint(decisions[:, Decision.RATE] * (rate_count - 1)).astype(np.intp)
    return decisions[:, Decision.SCHEDULE] > 0, rate_indices


def _posterior_mean(model: CBMPNoisy) -> Policy:
    tables.check_size(model)
    in_sight = cbmp_optimum.solve(model.as_cbmp(continuous=False))  # the filter knows only the listed rates
    rule = partial(_act_on_mean, in_sight.policy, len(model.mechanics.rates))
    return beliefs.filtering(model, rule, "do what would be best if the level were its posterior mean")


def _rules(model: CBMPNoisy) -> dict[str, Builder[CBMPNoisy]]:
    rules: dict[str, Builder[CBMPNoisy]] = {"run-to-failure": _run_to_failure, "trust-reading": _trust_reading}
    if model.mechanics.timing.on_request:
        rules["best-threshold"] = _best_threshold
        rules["smoothed-threshold"] = _smoothed_threshold
    rules["posterior-mean"] = _posterior_mean
    return rules


_NEEDS = dict.fromkeys(["best-threshold", "smoothed-threshold"], "a model without a block_length")

HEURISTICS = Heuristics(rules=_rules, customary="trust-reading", needs=_NEEDS)
