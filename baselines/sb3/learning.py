"""Trains an SB3 algorithm, and turns its deterministic policy into an `Agent`."""

import contextlib
import inspect
import math
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import sb3_contrib
import stable_baselines3
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.distributions import CategoricalDistribution
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from torch.distributions import Distribution
from torch.nn.utils import parametrize

from baselines.agent import Agent
from baselines.sb3.adapter import VecEnvAdapter
from baselines.sb3.shaping import Blur, Ramps, Shaped
from baselines.settings import FIELDS, Settings
from cbm_envs import checks, ids
from cbm_envs.model import Model

_CLASSES: dict[str, Any] = {
    "ppo": stable_baselines3.PPO,
    "a2c": stable_baselines3.A2C,
    "dqn": stable_baselines3.DQN,
    "qrdqn": sb3_contrib.QRDQN,
    "sac": stable_baselines3.SAC,
    "tqc": sb3_contrib.TQC,
}
_OURS = {"policy", "env", "seed", "device", "verbose", "learning_rate", "use_sde", "_init_setup_model"}
_ENTROPY_SHARE = 0.7  # of the budget
_ONE_AT_A_TIME = threading.Lock()


@contextlib.contextmanager
def _repeatable() -> Iterator[None]:
    """One torch thread, and one run a process: SB3 draws from global generators.

    Checking each distribution's arguments, and the denormal numbers of unlikely actions, would only slow a run.
    """
    with _ONE_AT_A_TIME:
        threads, validating = torch.get_num_threads(), Distribution._validate_args
        torch.set_num_threads(1)
        torch.set_flush_denormal(True)
        Distribution.set_default_validate_args(False)
        try:
            yield
        finally:
            torch.set_num_threads(threads)
            torch.set_flush_denormal(False)
            Distribution.set_default_validate_args(validating)


class _QuickCategorical(CategoricalDistribution):
    """The same distribution from one uniform draw a sample; torch's sampler makes a draw for every action."""

    def sample(self) -> torch.Tensor:
        cumulative = self.distribution.probs.cumsum(dim=1)
        return torch.searchsorted(cumulative, torch.rand(len(cumulative), 1) * cumulative[:, -1:])[:, 0]


def _layers(learner: Any) -> list[tuple[Any, Any]]:
    """The weights and biases from features to the action, or to each action's score."""
    policy = learner.policy
    if hasattr(policy, "action_net"):
        modules = [*policy.mlp_extractor.policy_net, policy.action_net]
    elif hasattr(policy, "actor"):
        modules = [*policy.actor.latent_pi, policy.actor.mu]
    else:
        modules = list(policy.q_net.q_net if hasattr(policy, "q_net") else policy.quantile_net.quantile_net)
    linear = [module for module in modules if isinstance(module, torch.nn.Linear)]
    layers = [(layer.weight.detach().numpy().T.copy(), layer.bias.detach().numpy().copy()) for layer in linear]
    if hasattr(policy, "quantile_net"):  # an action's score is the mean of its quantiles
        weights, biases = (part.reshape(*part.shape[:-1], policy.n_quantiles, -1).mean(-2) for part in layers[-1])
        layers[-1] = weights, biases
    return layers


def _checked(name: str, value: Any, kind: Any) -> Any:
    """SB3 would fail on most bad values only deep into a run."""
    if kind is bool:
        return checks.flag(name, value)
    if kind is float:
        return checks.number(name, value, high=1 if name in ("gamma", "gae_lambda", "tau") else math.inf)
    if kind is int:
        return checks.integer(name, value, 1 if name in ("batch_size", "n_steps", "n_epochs", "buffer_size") else -1)
    if name == "policy_kwargs" and not isinstance(value, dict):
        raise checks.refuse(name, value, "a table of names and values")
    return tuple(value) if isinstance(value, list) else value


def build(model: Model, algorithm: str, settings: Settings, seed: int) -> Any:
    family, learner_type = ids.family_of(model), _CLASSES[algorithm]
    envs = family.vector(settings.envs, settings.episode_steps if family.time_limit else None, model=model)
    accepted = inspect.signature(learner_type).parameters
    allowed = [name for name in accepted if name not in _OURS]
    options = checks.keywords(f"{algorithm} setting", settings.options, [*FIELDS, *allowed])
    options = {name: _checked(name, value, accepted[name].annotation) for name, value in options.items()}
    options["policy_kwargs"] = {
        **options.get("policy_kwargs", {}),
        "net_arch": list(settings.layers),
        "activation_fn": torch.nn.ReLU if settings.activation == "relu" else torch.nn.Tanh,
        "features_extractor_class": Ramps,
        "features_extractor_kwargs": {"ramps": settings.ramps},
    }
    try:
        learner = learner_type(
            "MlpPolicy",
            Shaped(VecEnvAdapter(envs, step_info=False), settings.actions, settings.reward_scale),
            learning_rate=lambda remaining: settings.learning_rate * max(remaining, 0),
            seed=int(np.random.SeedSequence(seed).generate_state(1)[0]),
            device="cpu",
            **options,
        )
    except (AssertionError, TypeError, ValueError) as error:
        raise checks.InputError(f"{algorithm} cannot use the settings {settings.options}: {error}") from error
    if isinstance(getattr(learner.policy, "action_dist", None), CategoricalDistribution):
        learner.policy.action_dist = _QuickCategorical(learner.action_space.n)
    elif settings.ordered_actions:
        raise checks.refuse("ordered_actions", settings.ordered_actions, "0 unless PPO or A2C has discrete actions")
    if settings.ordered_actions:
        blur = Blur(learner.action_space.n, settings.ordered_actions)
        for part in ("weight", "bias"):
            parametrize.register_parametrization(learner.policy.action_net, part, blur)
    learner.set_logger(Logger(None, []))  # SB3's own would leave a folder behind
    return learner


class _BetweenRollouts(BaseCallback):
    """Reports progress, and lets an entropy bonus fade: the policy that is scored is the greedy one."""

    def __init__(self, settings: Settings, report: Callable[[], None]) -> None:
        super().__init__()
        self._settings, self._report = settings, report

    def _on_rollout_start(self) -> None:
        if isinstance(self.model, OnPolicyAlgorithm):
            remaining = max(1 - self.model.num_timesteps / (_ENTROPY_SHARE * self._settings.steps), 0)
            self.model.ent_coef = self._settings.options.get("ent_coef", 0) * remaining
        self._report()

    def _on_step(self) -> bool:
        return True


def snapshot(learner: Any, model: Model, algorithm: str, settings: Settings, seed: int) -> Agent:
    return Agent(model, algorithm, settings, seed, learner.num_timesteps, _layers(learner))


def learn(
    model: Model, algorithm: str, settings: Settings, seed: int, watch: Callable[[int, Callable[[], Agent]], None]
) -> Agent:
    """`watch` is told the steps so far and given a way to copy the agent. Nothing that it does reaches the learner."""
    with _repeatable():
        learner = build(model, algorithm, settings, seed)

        def current() -> Agent:
            return snapshot(learner, model, algorithm, settings, seed)

        learner.learn(
            settings.steps, _BetweenRollouts(settings, lambda: watch(learner.num_timesteps, current)), log_interval=None
        )
        return current()
