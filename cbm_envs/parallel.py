"""The way to a fleet as a PettingZoo environment, without importing PettingZoo until it is needed."""

from typing import Any

from cbm_envs import ids
from cbm_envs.core import checks
from cbm_envs.core.vector import TIME_LIMIT
from cbm_envs.fleet.env import FleetEnv
from cbm_envs.fleet.model import Fleet


def parallel_env(
    env: str = "Fleet3-v0", *, max_cycles: int = TIME_LIMIT, render_mode: str | None = None, **keywords: Any
) -> Any:
    """Make a PettingZoo parallel environment in which each unit of a fleet is an agent.

    Args:
        env: The id of a fleet.
        max_cycles: The steps after which an episode is truncated. `max_episode_steps` means the same.
        render_mode: "ansi", "rgb_array", "human" or None.
        **keywords: The model's parameters, as for `gym.make`.

    Returns:
        The environment. Agent `unit_i` has CBMP's action space, and gets the reward of the whole fleet.

    Raises:
        ValueError: If the id is not a fleet's, or a keyword is not allowed.
        ImportError: If the `multiagent` extra is not installed.

    Examples:
        >>> parallel_env("Fleet20-v0", crews=2).possible_agents[:2]
        ['unit_0', 'unit_1']
    """
    checks.require("multiagent", "pettingzoo")
    from cbm_envs.fleet.agents import FleetParallelEnv

    if not isinstance(env, str) or ids.model_type(env) is not Fleet:
        raise checks.refuse("env", env, "the id of a fleet, such as Fleet20-v0")
    max_cycles = checks.integer("max_cycles", keywords.pop("max_episode_steps", max_cycles), 1)
    defaults = ids.TASKS[ids.known_id(env)].defaults
    fleet_env = FleetEnv(render_mode, defaults=defaults, **keywords)
    return FleetParallelEnv(fleet_env, max_cycles)
