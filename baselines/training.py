"""Training, without importing torch until it is needed."""

from collections.abc import Callable
from typing import Any

from rich.console import Console
from rich.progress import Progress

from baselines import settings as tuning
from baselines.agent import Agent
from cbm_envs import ids
from cbm_envs.core import checks
from cbm_envs.core.model import Model
from exact.play.stacks import plain_model

Watch = Callable[[int, Callable[[], Agent]], None]


def require_agents() -> None:
    checks.require("agents", "torch", "stable_baselines3", "sb3_contrib")


def learn(model: Model, algorithm: str, settings: tuning.Settings, seed: int, watch: Watch) -> Agent:
    require_agents()
    from baselines.sb3 import learning

    return learning.learn(model, algorithm, settings, checks.integer("seed", seed), watch)


def train(env: ids.Target, algorithm: str = "ppo", seed: int = 0, *, progress: bool = False, **settings: Any) -> Agent:
    """Train with the tuned settings of the nearest id, and return the final policy.

    Other keywords change those settings: `steps`, `envs`, `learning_rate`, ..., or a keyword of the SB3 class.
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
