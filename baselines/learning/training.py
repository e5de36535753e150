"""Training, without importing torch until it is needed."""

import dataclasses
from collections.abc import Callable
from typing import Any

from rich.console import Console
from rich.progress import Progress

from baselines.agents.agent import Agent
from baselines.agents.algorithms import ALGORITHMS, Algorithm, known_algorithm, true_name
from baselines.agents.settings import Settings
from baselines.learning import tuning
from baselines.learning.counting import learning as counting
from baselines.learning.tasks import Task, Watch, check_wrappers, task_of
from cbm_envs import ids
from cbm_envs.core import checks
from cbm_envs.core.model import TIME_LIMIT


def require_agents() -> None:
    """Refuse to go on without torch and stable-baselines3."""
    checks.require("agents", "torch", "stable_baselines3", "sb3_contrib")


def train(env: ids.Target, algorithm: str = "ppo", seed: int = 0, *, progress: bool = False, **settings: Any) -> Agent:
    """Train an agent with the tuned settings of the nearest id. The global random generators are left as they were.

    Args:
        env: An id, a model, or an environment. Of the wrappers that change the task, it may have `RandomParameters`.
            On the environment that a track hands to an agent, the settings are that track's.
        algorithm: "ppo", "a2c", "dqn", "counting" and so on; `cbm list ID` names those that suit an id.
        seed: The same seed on the same machine gives the same agent.
        progress: Whether to show a progress bar.
        **settings: Changes to the settings: `steps`, `envs`, `learning_rate`, ..., or a keyword of the SB3 class.
            The run never takes more than `steps` steps. If the model has a discount, `gamma` is that by default.

    Returns:
        The final, deterministic policy.

    Raises:
        ValueError: If the algorithm does not suit the model, or a setting is unknown or not allowed.
        ImportError: If the algorithm needs the `agents` extra, and that is not installed.

    Examples:
        >>> train("CBOM-v0", "ppo", seed=0, steps=32_768).steps
        32768
    """
    env, track = _unsealed(env)
    task = task_of(env)
    algorithm = known_algorithm(algorithm)
    chosen = tuning.tuned(task.model, algorithm, settings, track)
    if task.draws_discount and "gamma" not in settings:
        raise checks.InputError("the discount is drawn for each episode, but a learner has only one; give it as gamma")
    if task.draws is not None and track is None and "episode_steps" not in settings:
        # The tuned episodes are so long that a run would see few draws.
        chosen = dataclasses.replace(chosen, episode_steps=_time_limit(env))

    bar = Progress(console=Console(stderr=True), disable=not progress)
    bar_id = bar.add_task(f"Training {true_name(algorithm, settings)}", total=chosen.steps)

    def show(steps: int, current: Callable[[], Agent] | None = None) -> None:
        bar.start()  # only now, so that a refused setting leaves no bar behind
        bar.update(bar_id, completed=steps)

    try:
        agent = learn(env, algorithm, chosen, seed, show)
        show(chosen.steps)
    finally:
        if bar.live.is_started:
            bar.stop()
    return agent


def learn(env: ids.Target, algorithm: str, settings: Settings, seed: int, watch: Watch) -> Agent:
    """Train with these very settings. `watch` can copy the policy along the way, and cannot reach the learner."""
    seed = checks.integer("seed", seed)
    record = ALGORITHMS[true_name(algorithm, settings.as_dict())]
    task = task_of(env)
    _check_draws(task, record, settings)
    if record.sees_belief:
        task = Task(task.model.mechanics.with_belief())
    if not record.needs_torch:
        return counting.learn(task, record, settings, seed, watch)
    require_agents()
    from baselines.learning.sb3 import credit, learning

    if record.credits_units:
        return credit.learn(task, record, settings, seed, watch)
    return learning.learn(task, record, settings, seed, watch)


def _unsealed(env: Any) -> tuple[Any, str | None]:
    """Return the real environment behind a track's, which hides its model, and the track. Others have no track."""
    base = getattr(env, "unwrapped", None)
    if base is None or not hasattr(base, "for_library"):
        return env, None
    check_wrappers(env)
    return base.for_library(), base.track


def _time_limit(env: Any) -> int:
    if env.spec is None or env.spec.max_episode_steps is None:
        return TIME_LIMIT
    return int(env.spec.max_episode_steps)


def _check_draws(task: Task, algorithm: Algorithm, settings: Settings) -> None:
    if task.draws is not None and (algorithm.groups or algorithm.sees_belief or algorithm.credits_units):
        raise checks.InputError(f"{algorithm.name} needs one fixed model; use ppo for drawn parameters")
    if task.told is not None and (algorithm.shares_weights or not algorithm.needs_torch):
        raise checks.InputError(f"{algorithm.name} cannot be told the drawn parameters; use ppo, or observe=False")
    if task.told is not None and settings.frames > 1:
        raise checks.refuse("frames", settings.frames, "1 for an agent that is told the drawn parameters")
