"""Builds an SB3 learner, and its environments, from an algorithm's record and the settings."""

import functools
import math
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecFrameStack, VecNormalize
from torch.nn.utils import parametrize

from baselines.agents import networks
from baselines.agents.algorithms import Algorithm
from baselines.agents.settings import Settings
from baselines.learning.sb3 import distributions, keywords
from baselines.learning.sb3.adapter import VecEnvAdapter
from baselines.learning.sb3.grouped import GROUPED_FORMS
from baselines.learning.sb3.joint import EntrywiseDQN, Overlap
from baselines.learning.sb3.shaping import Blur, Ramps, Shaped
from baselines.learning.tasks import Task
from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array

_ACTIVATIONS = {"relu": torch.nn.ReLU, "tanh": torch.nn.Tanh}


def build(task: Task, algorithm: Algorithm, settings: Settings, seed: int) -> Any:
    """Return the SB3 learner, ready to learn."""
    options = keywords.checked(algorithm, settings)
    options["seed"] = int(np.random.SeedSequence(seed).generate_state(1)[0])  # SB3's `seed + i` must not overlap
    options["device"] = "cpu"
    build_learner = _build_stock if algorithm.stock else _build_tuned
    try:
        learner = build_learner(task, algorithm, settings, options)
    except checks.InputError:
        raise
    except (AssertionError, TypeError, ValueError) as error:
        raise checks.InputError(f"{algorithm.name} cannot use the settings {settings.options}: {error}") from error
    distributions.speed_up(learner.policy)
    learner.set_logger(Logger(None, []))  # SB3's own would leave a folder behind
    return learner


def _network_keywords(settings: Settings) -> dict[str, Any]:
    return {"net_arch": list(settings.layers), "activation_fn": _ACTIVATIONS[settings.activation]}


def _build_stock(task: Task, algorithm: Algorithm, settings: Settings, options: dict[str, Any]) -> Any:
    """The algorithm as a researcher would first try it: behind `VecNormalize`, on the plain environment."""
    make_env = functools.partial(task.single_env, settings.episode_steps)
    envs = VecNormalize(DummyVecEnv([make_env] * settings.envs))
    if task.model.mechanics.discount is not None:
        envs.gamma = keywords.value_of("gamma", algorithm, settings)  # it scales rewards by the discounted returns
    options["policy_kwargs"] = _network_keywords(settings) | options.get("policy_kwargs", {})
    learner_class = keywords.learner_class(algorithm)
    return learner_class(keywords.policy_class(algorithm), envs, settings.learning_rate, **options)


def _build_tuned(task: Task, algorithm: Algorithm, settings: Settings, options: dict[str, Any]) -> Any:
    """The algorithm with ramps, centred rewards and a falling learning rate, on the native vector environment."""
    policy_keywords = options.get("policy_kwargs", {}) | _network_keywords(settings)
    policy_keywords["features_extractor_class"] = Ramps
    policy_keywords["features_extractor_kwargs"] = {"ramps": networks.all_ramps(task.model, settings)}
    if algorithm.shares_weights:
        policy_keywords["unit_ramps"] = networks.unit_ramps(task.model, settings)
    options["policy_kwargs"] = policy_keywords

    first_rate = checks.positive("learning_rate", settings.learning_rate)

    def learning_rate(remaining_share: float) -> float:
        return first_rate * max(remaining_share, 0)

    learner_class = keywords.learner_class(algorithm)
    if algorithm.groups:
        learner_class = GROUPED_FORMS[learner_class]
    if settings.explore_entries:
        learner_class = EntrywiseDQN
        options["choice_counts"] = _choice_counts(task)
    envs = _shaped_envs(task, algorithm, settings)
    learner = learner_class(keywords.policy_class(algorithm), envs, learning_rate, **options)
    if algorithm.groups:
        learner.budget = settings.steps
        if task.model.mechanics.discount is not None and task.model.mechanics.horizon is None:
            learner.episode_steps = settings.episode_steps
    if settings.ordered_actions:
        blur = Blur(learner.action_space.n, settings.ordered_actions)
        _average_weights(learner.policy.action_net, blur)
    if settings.action_overlap:
        _overlap_actions(learner, Overlap(_choice_counts(task), settings.action_overlap))
    return learner


def _choice_counts(task: Task) -> list[int]:
    space = task.model.action_space
    assert isinstance(space, spaces.MultiDiscrete)
    return [int(count) for count in space.nvec]


def _overlap_actions(learner: Any, overlap: Overlap) -> None:
    for network in (learner.q_net, learner.q_net_target):
        last_layer = network.q_net[-1]
        # Random differences between hundreds of actions would take long to unlearn.
        torch.nn.init.zeros_(last_layer.weight)
        torch.nn.init.zeros_(last_layer.bias)
        _average_weights(last_layer, overlap)


def _average_weights(layer: torch.nn.Linear, averaging: torch.nn.Module) -> None:
    parametrize.register_parametrization(layer, "weight", averaging)
    parametrize.register_parametrization(layer, "bias", averaging)


def _shaped_envs(task: Task, algorithm: Algorithm, settings: Settings) -> Shaped:
    episode_steps = None if algorithm.groups else settings.episode_steps
    envs: VecEnv = VecEnvAdapter(task.vector_env(settings.envs, episode_steps), step_info=False)
    if settings.frames > 1:
        envs = VecFrameStack(envs, settings.frames)
    actions = _offered_actions(envs.action_space, algorithm, settings)
    mechanics = task.model.mechanics
    if mechanics.discount is None:
        return Shaped(envs, actions, settings.reward_scale)
    return Shaped(envs, actions, settings.reward_scale, full_length=mechanics.horizon or math.inf)


def _offered_actions(space: spaces.Space[Any], algorithm: Algorithm, settings: Settings) -> Array | None:
    if settings.actions:
        return np.array(settings.actions)
    if algorithm.flattens and isinstance(space, spaces.MultiDiscrete):
        combinations = np.arange(math.prod(space.nvec))
        return np.column_stack(np.unravel_index(combinations, space.nvec))
    return None
