"""The published agents, which ship in the package."""

from importlib import resources

from baselines.agents import agent
from baselines.learning import settings as tuning
from cbm_envs import ids
from cbm_envs.core import checks


def pretrained(env: str, algorithm: str | None = None) -> agent.Agent:
    """Load a published agent. It is that of seed 0, and not that of the best seed. This needs no torch.

    Args:
        env: An id.
        algorithm: One of the id's algorithms on the leaderboard. By default it is "ppo", or "ppo-shared" for a fleet.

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
    name = checks.known("id with a published agent:", ids.known_id(env), ids.PUBLISHED)
    published = list(tuning.published(ids.model_for(name)))
    algorithm = published[0] if algorithm is None else tuning.known_algorithm(algorithm)
    checks.known(f"published agent of {name}:", algorithm, published)
    with resources.as_file(resources.files(__package__).joinpath("weights", f"{name}-{algorithm}.npz")) as path:
        return agent.load(path)
