"""Rules for a k-out-of-n system."""

from functools import partial

import numpy as np

from baselines.heuristics.contract import Builder, Heuristics
from cbm_envs import KOutOfN
from cbm_envs.engine.compiled import Array
from cbm_envs.k_out_of_n.dynamics import NOTHING
from exact.policies import Policy


def _leave_alone(model: KOutOfN, observations: Array) -> Array:
    return model.action(np.full((len(observations), len(model.components)), NOTHING))


def _do_nothing(model: KOutOfN) -> Policy:
    return Policy(model, partial(_leave_alone, model), "never inspect or replace a component")


def _rules(model: KOutOfN) -> dict[str, Builder[KOutOfN]]:
    return {"do-nothing": _do_nothing}


HEURISTICS = Heuristics(rules=_rules, customary="do-nothing")
