"""Training, without importing torch until it is needed."""

from collections.abc import Callable
from typing import Any

from rich.console import Console
from rich.progress import Progress

from baselines.agents.agent import Agent
from baselines.learning import settings as tuning
from cbm_envs import ids
from cbm_envs.core import checks
from cbm_envs.core.model import Model
from exact.wrapping.wrapped_env import plain_model

Watch = Callable[[int, Callable[[], Agent]], None]


def require_agents() -> None:
    """Refuse to go on without torch and stable-baselines3."""
    checks.require("agents", "torch", "stable_baselines3", "sb3_contrib")


def learn(model: Model, algorithm: str, settings: tuning.Settings, seed: int, watch: Watch) -> Agent:
    """Train with these very settings. `watch` is told of the progress."""
    require_agents()
    from baselines.learning.sb3 import learning

    return learning.learn(model, algorithm, settings, checks.integer("seed", seed), watch)


def train(env: ids.Target, algorithm: str = "ppo", seed: int = 0, *, progress: bool = False, **settings: Any) -> Agent:
    """Train an agent with the tuned settings of the nearest id. The global random generators are left as they were.

    Args:
        env: An id, a model, or an environment without wrappers that change the task.
        algorithm: "ppo", "a2c", "dqn" and so on; `cbm list ID` names those that suit an id.
        seed: The same seed on the same machine gives the same agent.
        progress: Whether to show a progress bar.
        **settings: Changes to the settings: `steps`, `envs`, `learning_rate`, ..., or a keyword of the SB3 class.

    Returns:
        The final, deterministic policy.

    Raises:
        ValueError: If the algorithm does not suit the model, or a setting is unknown or not allowed.
        ImportError: If the `agents` extra is not installed.

    Examples:
        >>> train("CBOM-v0", "ppo", seed=0, steps=32_768).steps
        32768
    """
    model, algorithm = plain_model(env), tuning.known_algorithm(algorithm)
    chosen = tuning.tuned(model, algorithm, settings)
    bar = Progress(console=Console(stderr=True), disable=not progress)
    task = bar.add_task(f"Training {algorithm}", total=chosen.steps)

    def advance(steps: int, _: object = None) -> None:
        bar.start()  # only now, so that a refused setting leaves no bar behind
        bar.update(task, completed=steps)

    try:
        agent = learn(model, algorithm, chosen, seed, advance)
        advance(chosen.steps)
    finally:
        if bar.live.is_started:
            bar.stop()
    return agent
