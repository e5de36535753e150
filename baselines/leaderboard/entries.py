"""Users' own agents in a sweep: functions, named as `module:callable`, that train and return a policy."""

import hashlib
import inspect
import random
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from baselines.leaderboard import plugins
from baselines.leaderboard.records import Run
from cbm_envs import RandomParameters
from cbm_envs.core import checks, metering
from cbm_envs.core.model import Model
from exact.wrapping import copies
from exact.wrapping.wrapped_env import WrappedEnv, is_transparent

DEFAULT_STEPS = 200_000


class Trained(NamedTuple):
    """A policy, the environment to score it in, the steps that it took, and any copies made along the way."""

    policy: Any
    env: Any
    steps: int
    copies: tuple[Any, ...] = ()


def source_file(agent: str) -> Path | None:
    """Return the file of the agent's module."""
    name = getattr(plugins.module_of(agent), "__file__", None)
    return Path(name) if name else None


def _keywords(agent: str) -> list[str] | None:
    """List the keywords that the agent takes after the environment. None means any."""
    if not callable(function := plugins.resolve(agent)):
        raise checks.refuse("agent", agent, "a callable that trains and returns a policy")
    further = list(inspect.signature(function).parameters.values())[1:]
    return None if any(own.kind is own.VAR_KEYWORD for own in further) else [own.name for own in further]


def settings_of(agent: str, changes: Mapping[str, Any], taken_by_others: set[str]) -> dict[str, Any]:
    """Return the settings to record. The digest of its file keeps an edited agent from being taken for the old one."""
    keywords, source = _keywords(agent), source_file(agent)
    for name in changes.keys() & {"seed", "source"}:
        raise checks.InputError(f"{name} cannot be given as a --setting, because the sweep sets it")
    if keywords is not None:
        choices = sorted({"steps", *keywords} - {"seed"})
        changes = {
            checks.known(f"setting of {agent}:", name, choices): value
            for name, value in changes.items()
            if name in choices or name not in taken_by_others
        }
    digest = hashlib.sha256(source.read_bytes() if source else b"").hexdigest()[:16]
    return {"steps": DEFAULT_STEPS, **changes, "source": digest}


def taken_settings(agent: str, changes: Mapping[str, Any]) -> set[str]:
    """Return the names of those settings that the agent takes."""
    keywords = _keywords(agent)
    return {name for name in changes if keywords is None or name in keywords}


def _is_environment(thing: Any) -> bool:
    return isinstance(thing, gym.Env | gym.vector.VectorEnv) or copies.is_sb3(thing)


def _scoring_environment(env: Any, policy: Any, model: Model, chosen: bool) -> Any:
    """A policy is scored behind its own wrappers, but always on the sweep's model."""
    try:
        layers, played = list(copies.layers(copies.copy_stack(env))), WrappedEnv(env, policy).model
    except (OSError, EOFError, gym.error.ClosedEnvironmentError):  # its worker processes have been closed
        if chosen:
            raise
        return model
    if played == model and not any(isinstance(layer, RandomParameters) for layer in layers):
        return env
    if chosen or not all(is_transparent(layer) or isinstance(layer, RandomParameters) for layer in layers):
        raise checks.InputError(
            "the agent's environment has other parameters than the sweep's; return (policy, env), with the wrappers "
            "that the policy needs around the environment that the agent was given"
        )
    return model


def train(run: Run, model: Model) -> Trained:
    """Call the agent, and count the steps that it takes."""
    keywords = _keywords(run.agent)
    offered = {"seed": run.seed, **{name: value for name, value in run.settings.items() if name != "source"}}
    given = {name: value for name, value in offered.items() if keywords is None or name in keywords}
    random.seed(run.seed)
    np.random.seed(run.seed % 2**32)  # noqa: NPY002 - for agents that use the global generator
    with metering.counting() as count:
        env = gym.make(run.env, model=model)
        env.reset(seed=run.seed)
        env.action_space.seed(run.seed)
        policy = plugins.resolve(run.agent)(env, **given)
        steps = count() or getattr(policy, "num_timesteps", 0)

    chosen = isinstance(policy, tuple) and len(policy) == 2 and _is_environment(policy[1])
    owner = getattr(policy, "__self__", policy)
    policy, own = policy if chosen else (policy, getattr(owner, "get_env", lambda: None)())
    if not _is_environment(own):
        return Trained(policy, model, steps)
    return Trained(policy, _scoring_environment(own, policy, model, chosen), steps)
