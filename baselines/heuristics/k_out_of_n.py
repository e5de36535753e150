"""Rules for a k-out-of-n system. Their costs are worked out in `exact.k_out_of_n.rules`."""

import functools
from functools import partial

import numpy as np

from baselines.heuristics.contract import Builder, Heuristics
from cbm_envs import KOutOfN
from cbm_envs.engine.compiled import Array
from exact import progress
from exact.k_out_of_n import rules
from exact.k_out_of_n.rules import Rule
from exact.policies import MemoryPolicy, Policy, needs_memory


def _act(model: KOutOfN, rule: Rule, observations: Array) -> Array:
    return model.action(rule.work(model, *model.mechanics.read(observations)))


def _count_and_act(
    model: KOutOfN, rule: Rule, observations: Array, memory: Array, episode_starts: Array
) -> tuple[Array, Array]:
    """The memory holds the steps done."""
    beliefs, _ = model.mechanics.read(observations)
    steps = np.where(episode_starts, 0, memory[:, 0])
    return model.action(rule.work(model, beliefs, steps)), steps[:, None] + 1


def as_policy(rule: Rule, model: KOutOfN) -> Policy:
    """Without a horizon the observation shows no time, so a rule with a period counts the steps itself."""
    needs_clock = rule.period is not None and rule.period > 1
    if needs_clock and model.horizon is None:
        return MemoryPolicy(model, needs_memory, rule.describe(), step=partial(_count_and_act, model, rule), width=1)
    return Policy(model, partial(_act, model, rule), rule.describe())


@functools.lru_cache(maxsize=8)
def _tuned(model: KOutOfN) -> Rule:
    with progress.shown("Tuning the periodic rule"):
        return rules.best_periodic(model)


def _best_periodic(model: KOutOfN) -> Policy:
    return as_policy(_tuned(model), model)


def _rules(model: KOutOfN) -> dict[str, Builder[KOutOfN]]:
    builders: dict[str, Builder[KOutOfN]] = {"do-nothing": partial(as_policy, rules.DO_NOTHING)}
    if model.failures_announced:
        builders["replace-on-failure"] = partial(as_policy, rules.REPLACE_ON_FAILURE)
    builders["best-periodic"] = _best_periodic
    return builders


HEURISTICS = Heuristics(
    rules=_rules, customary="best-periodic", needs={"replace-on-failure": "failures_announced=True"}
)
