"""From a table of requests over age and level to a policy. Where the age is hidden, the policy counts it."""

from functools import partial

import numpy as np

from cbm_envs import Ageing
from cbm_envs.engine.compiled import Array
from exact.policies import MemoryPolicy, Policy, needs_memory
from exact.wording import Wording


def _act(model: Ageing, requests: Array, observations: Array) -> Array:
    levels, periods_left, ages = model.mechanics.read(observations)
    return model.action(schedule=requests[ages, levels] & (periods_left == 0))


def _count_and_act(
    model: Ageing, requests: Array, observations: Array, memory: Array, episode_starts: Array
) -> tuple[Array, Array]:
    """Act, and return the age that the unit will have at the next step as the memory."""
    mechanics = model.mechanics
    levels, periods_left, _ = mechanics.read(observations)
    ages = np.where(episode_starts, 0, memory[:, 0]).astype(np.intp)
    must_ask = (levels == mechanics.levels) | (ages == mechanics.max_age)
    asks = (requests[ages, levels] | must_ask) & (periods_left == 0)

    next_ages = np.minimum(ages + 1, mechanics.max_age)
    if mechanics.countdown == 0:  # maintenance comes first, and the new unit runs the period
        next_ages[asks] = 1
    else:
        periods_left = np.where(asks, mechanics.countdown, periods_left)
        next_ages[periods_left == 1] = 0
    return model.action(schedule=asks), next_ages[:, None].astype(float)


def depends_on_age(requests: Array) -> bool:
    """Say whether a table [age, level] differs between the ages that have a choice."""
    return bool((requests[:-1] != requests[0]).any())


def from_table(model: Ageing, requests: Array, wording: Wording) -> Policy:
    """Make the policy that asks for maintenance where `requests` [age, level] says.

    It has a memory only if the age is hidden and makes a difference.
    """
    if model.observe_age or not depends_on_age(requests):
        return Policy(model, partial(_act, model, requests), wording.text(), wording=wording)
    step = partial(_count_and_act, model, requests)
    return MemoryPolicy(model, needs_memory, wording.text(), wording=wording, step=step, width=1)
