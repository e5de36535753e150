"""Rules for CBMP with noisy readings."""

import dataclasses
from collections.abc import Callable
from functools import partial

import numpy as np

from baselines.heuristics.contract import Heuristics
from cbm_envs import CBMPNoisy
from cbm_envs.cbmp.dynamics import Decision
from cbm_envs.core.runner import Runner
from cbm_envs.engine.compiled import Array
from exact.cbmp import optimum as in_sight
from exact.fleet.trials import descend
from exact.noisy import beliefs, evaluation, optimum
from exact.policies import Policy

_TRIAL_SEED, _TRIAL_CHAINS, _TRIAL_STEPS = 2021, 1024, 800
_WEIGHT_STEP = 0.02  # of the smoothing weight, for each step of the search


def _from_reading(model: CBMPNoisy, threshold: int, observations: Array) -> Array:
    return model.action(1.0, model.mechanics.read(observations)[0] >= threshold)


def _run_to_failure(model: CBMPNoisy) -> Policy:
    return Policy(
        model, partial(_from_reading, model, model.mechanics.levels), "full rate, and never ask for maintenance"
    )


def _trust_reading(model: CBMPNoisy) -> Policy:
    policy = optimum.trusting(model, in_sight.solve(model.as_cbmp()).policy)
    return dataclasses.replace(policy, description="do what would be best if the reading were exact")


def _best_threshold(model: CBMPNoisy) -> Policy:
    plain = dataclasses.replace(model, observe_belief=False)

    def cost(threshold: int) -> float:
        return evaluation.measure(plain, Policy(plain, partial(_from_reading, plain, threshold)).decide).value

    levels = model.mechanics.levels
    coarse = min(range(levels, -1, -(stride := 1 + levels // 40)), key=cost)
    best = min(range(max(coarse - stride, 0), min(coarse + stride, levels) + 1), key=cost)
    words = f"full rate, and schedule maintenance from a reading of {best * model.level_step:.6g}"
    return Policy(model, partial(_from_reading, model, best), words)


def _smooth(
    model: CBMPNoisy, weight: float, threshold: float, seen: Array, memory: Array, starts: Array
) -> tuple[Array, Array]:
    """The memory is the smoothed reading, which returns to 0 at a renewal."""
    (readings, lefts), mechanics = model.mechanics.read(seen), model.mechanics
    smoothed = (1 - weight) * memory[:, 0] * ~starts + weight * readings
    schedule = (smoothed >= threshold) | (readings == mechanics.levels)
    renews = (lefts == 1) | (schedule & (lefts == 0) & (mechanics.timing.countdown <= 1))
    return model.action(1.0, schedule), (smoothed * ~renews)[:, None]


def _smoothed_threshold(model: CBMPNoisy) -> Policy:
    """The two numbers are tuned by short simulations with a fixed seed."""
    levels, seeing = model.mechanics.levels, in_sight.solve(model.as_cbmp()).regrets
    assert seeing is not None
    regrets = optimum.BeliefRegrets(model, seeing)

    def build(weight: float, threshold: float) -> Policy:
        weight, threshold = float(np.clip(weight * _WEIGHT_STEP, _WEIGHT_STEP, 1)), threshold * levels / 100
        words = (
            f"full rate; give each reading the weight {weight:.2g} in a running mean, and schedule maintenance when "
            f"that reaches {threshold * model.level_step:.4g}"
        )
        return beliefs.with_memory(model, partial(_smooth, model, weight, threshold), 1, words)

    def cost(*point: float) -> float:
        policy, runner, memory, total = build(*point), Runner(model, _TRIAL_CHAINS), None, 0.0
        outputs = runner.outputs()
        runner.reset(np.arange(_TRIAL_CHAINS), outputs.observations, np.random.default_rng(_TRIAL_SEED), None)
        for _ in range(max(_TRIAL_STEPS * 25 // max(levels, 25), 200)):
            actions, memory = policy.predict(outputs.observations, memory)
            total += regrets.of_states(
                runner.states, runner.batch.notes, model.mechanics.decode(actions, len(actions))
            ).sum()
            runner.step(actions, outputs)
        return total

    return build(*descend(cost, (16, 64), (8, 4, 2), 20))


def _at_mean(model: CBMPNoisy, policy: Policy, chances: Array, lefts: Array) -> tuple[Array, Array]:
    unit = policy.model.mechanics
    levels = np.where(chances.any(axis=1), np.rint(chances @ np.arange(chances.shape[1])), chances.shape[1])
    decisions = policy.decide(unit.observe(np.column_stack([levels, lefts])))
    rates = np.rint(decisions[:, Decision.RATE] * (len(model.mechanics.rates) - 1)).astype(np.intp)
    return decisions[:, Decision.SCHEDULE] > 0, rates


def _posterior_mean(model: CBMPNoisy) -> Policy:
    beliefs.check_size(model)
    rule = partial(_at_mean, model, in_sight.solve(model.as_cbmp(continuous=False)).policy)
    return beliefs.filtering(model, rule, "do what would be best if the level were its posterior mean")


def _rules(model: CBMPNoisy) -> dict[str, Callable[[CBMPNoisy], Policy]]:
    thresholds = {"best-threshold": _best_threshold, "smoothed-threshold": _smoothed_threshold}
    return {
        "run-to-failure": _run_to_failure,
        "trust-reading": _trust_reading,
        **(thresholds if model.mechanics.timing.on_request else {}),
        "posterior-mean": _posterior_mean,
    }


HEURISTICS = Heuristics(rules=_rules, customary="trust-reading")
