"""The way to a model as a PettingZoo environment, without importing PettingZoo until it is needed."""

import pkgutil
from typing import Any

from cbm_envs import ids
from cbm_envs.core import checks
from cbm_envs.core.model import Model
from cbm_envs.fleet.model import Fleet
from cbm_envs.k_out_of_n.model import KOutOfN

_PARALLEL_ENVS: dict[type[Model], str] = {
    Fleet: "cbm_envs.fleet.agents:FleetParallelEnv",
    KOutOfN: "cbm_envs.k_out_of_n.agents:KOutOfNParallelEnv",
}


def parallel_env(
    env: str = "Fleet3-v0", *, max_cycles: int | None = None, render_mode: str | None = None, **keywords: Any
) -> Any:
    """Make a PettingZoo parallel environment in which each unit of a fleet, or each component, is an agent.

    Args:
        env: The id of a fleet, or of a k-out-of-n system.
        max_cycles: The steps after which an episode is truncated; by default as in `gym.make`. `max_episode_steps`
            means the same.
        render_mode: "ansi", "rgb_array", "human" or None.
        **keywords: The model's parameters, as for `gym.make`.

    Returns:
        The environment. Agent `unit_i` has CBMP's action space, and agent `component_i` has three actions. Each gets
        the reward of the whole system.

    Raises:
        ValueError: If the id is of another kind, or a keyword is not allowed.
        ImportError: If the `multiagent` extra is not installed.

    Examples:
        >>> parallel_env("Fleet20-v0", crews=2).possible_agents[:2]
        ['unit_0', 'unit_1']
    """
    checks.require("multiagent", "pettingzoo")
    if not isinstance(env, str) or ids.model_type(env) not in _PARALLEL_ENVS:
        raise checks.refuse("env", env, "the id of a fleet or a k-out-of-n system, such as Fleet20-v0 or KOutOfN4-v0")
    task = ids.TASKS[ids.known_id(env)]
    max_cycles = keywords.pop("max_episode_steps", max_cycles)
    single_env = task.family.single(render_mode, defaults=task.defaults, **keywords)
    if max_cycles is None:
        max_cycles = single_env.model.mechanics.time_limit
    else:
        max_cycles = checks.integer("max_cycles", max_cycles, 1)
    parallel_class = pkgutil.resolve_name(_PARALLEL_ENVS[task.family.model_type])
    return parallel_class(single_env, max_cycles)
