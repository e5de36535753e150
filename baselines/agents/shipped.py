"""The published agents, which ship in the package as `weights/ID-ALGORITHM.npz`."""

from importlib import resources
from importlib.resources.abc import Traversable

from baselines.agents import agent
from baselines.agents.algorithms import ALGORITHMS, known_algorithm, true_name
from cbm_envs import ids
from cbm_envs.core import checks

_DEFAULTS = ("unit-credit", "ppo-shared", "ppo-grouped", "ppo")  # an id's default is the first of these that it has


def _file(env: str, algorithm: str) -> Traversable:
    return resources.files(__package__).joinpath("weights", f"{env}-{algorithm}.npz")


def _shipped_algorithms(env: str) -> list[str]:
    return [algorithm for algorithm in ALGORITHMS if _file(env, algorithm).is_file()]


def pretrained(env: str, algorithm: str | None = None) -> agent.Agent:
    """Load a published agent of the open track. It is that of seed 0, and not of the best seed. This needs no torch.

    Args:
        env: An id.
        algorithm: One of the id's algorithms on the leaderboard. By default it is "ppo", or "ppo-shared" for a small
            fleet and "unit-credit" for a large one. Where only the grouped form of "ppo" or "a2c" is published, you
            get that, under its own name.

    Returns:
        The agent.

    Raises:
        ValueError: If there is no such published agent.

    Examples:
        >>> agent = pretrained("CBM-v0")
        >>> agent.algorithm, agent.seed
        ('ppo', 0)
    """
    if not isinstance(env, str):
        raise checks.refuse("env", env, "an id")
    env = checks.known("id with a published agent:", ids.known_id(env), filter(_shipped_algorithms, ids.PUBLISHED))
    shipped = _shipped_algorithms(env)
    if algorithm is None:
        algorithm = next((name for name in _DEFAULTS if name in shipped), shipped[0])
    algorithm = known_algorithm(algorithm)
    grouped_form = true_name(algorithm, {"grouped": True})
    if algorithm not in shipped and grouped_form in shipped:
        algorithm = grouped_form
    checks.known(f"published agent of {env}:", algorithm, shipped)
    with resources.as_file(_file(env, algorithm)) as path:
        return agent.load(path)
