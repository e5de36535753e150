"""Trains an SB3 algorithm, and turns its deterministic policy into an `Agent`."""

import contextlib
import dataclasses
import inspect
import math
import threading
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym
import numpy as np
import sb3_contrib
import stable_baselines3
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.distributions import CategoricalDistribution, MultiCategoricalDistribution
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize
from torch.distributions import Distribution
from torch.nn.utils import parametrize

from baselines.agents import networks
from baselines.agents.agent import Agent
from baselines.learning.sb3 import weights
from baselines.learning.sb3.adapter import VecEnvAdapter
from baselines.learning.sb3.grouped import GroupedA2C, GroupedPPO
from baselines.learning.sb3.shaping import Blur, Ramps, Shaped
from baselines.learning.sb3.units import QuickUnits, SharedPolicy
from baselines.learning.settings import BELIEF, DEFAULT, FIELDS, GROUPED_OPTIONS, RECURRENT, SHARED, STACKED, Settings
from cbm_envs.core import checks
from cbm_envs.core.env import Env
from cbm_envs.core.model import Model
from cbm_envs.core.vector import VectorEnv
from exact.wrapping.side_effects import SideEffectGuard

_CLASSES: dict[str, Any] = {
    "ppo": stable_baselines3.PPO,
    "a2c": stable_baselines3.A2C,
    "dqn": stable_baselines3.DQN,
    "qrdqn": sb3_contrib.QRDQN,
    "sac": stable_baselines3.SAC,
    "tqc": sb3_contrib.TQC,
    RECURRENT: sb3_contrib.RecurrentPPO,
} | dict.fromkeys((DEFAULT, SHARED, BELIEF, STACKED), stable_baselines3.PPO)
_GROUPED = {"ppo": GroupedPPO, "a2c": GroupedA2C}
_POLICIES = {SHARED: SharedPolicy, RECURRENT: "MlpLstmPolicy"}
_ACTIVATIONS = {"relu": torch.nn.ReLU, "tanh": torch.nn.Tanh}
_OURS = {"policy", "env", "seed", "device", "verbose", "learning_rate", "use_sde", "_init_setup_model"}
_ENTROPY_SHARE = 0.7  # of the budget
_ONE_AT_A_TIME = threading.Lock()


def _is_validating() -> bool:
    """torch can set whether distributions check their arguments, but has no function that tells."""
    try:
        torch.distributions.Bernoulli(probs=2.0)
    except ValueError:
        return True
    return False


@contextlib.contextmanager
def _repeatable() -> Iterator[None]:
    """One torch thread, and one run a process: SB3 draws from global generators, which are put back after.

    Checking each distribution's arguments, and the denormal numbers of unlikely actions, would only slow a run.
    """
    with _ONE_AT_A_TIME, SideEffectGuard(None).undone(0), torch.enable_grad():
        threads, validating = torch.get_num_threads(), _is_validating()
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


def _quicken(learner: Any) -> None:
    """Put in faster forms of SB3's distributions over discrete actions."""
    distribution = getattr(learner.policy, "action_dist", None)
    if isinstance(distribution, CategoricalDistribution):
        learner.policy.action_dist = _QuickCategorical(learner.action_space.n)
    elif isinstance(distribution, MultiCategoricalDistribution):
        learner.policy.action_dist = QuickUnits(list(learner.action_space.nvec))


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


def _sb3_seed(seed: int) -> int:
    return int(np.random.SeedSequence(seed).generate_state(1)[0])


def _options(algorithm: str, settings: Settings) -> dict[str, Any]:
    accepted = inspect.signature(_CLASSES[algorithm]).parameters
    allowed = [name for name in accepted if name not in _OURS and (name in GROUPED_OPTIONS or not settings.grouped)]
    options = checks.keywords(f"{algorithm} setting", settings.options, [*FIELDS, *allowed])
    return {name: _checked(name, value, accepted[name].annotation) for name, value in options.items()}


def _build_default(model: Model, settings: Settings, seed: int) -> Any:
    """PPO as a researcher would first try it: SB3's defaults behind `VecNormalize`, on the plain environment."""
    if settings.ramps or settings.actions or settings.grouped or settings.frames > 1:
        raise checks.InputError(f"{DEFAULT} takes no ramps, actions, grouping or frames; use ppo for those")
    makers = [lambda: gym.wrappers.TimeLimit(Env(model=model), settings.episode_steps)] * settings.envs
    network = {"net_arch": list(settings.layers), "activation_fn": _ACTIVATIONS[settings.activation]}
    options = {"policy_kwargs": network, "seed": _sb3_seed(seed), "device": "cpu", **_options(DEFAULT, settings)}
    envs = VecNormalize(DummyVecEnv(makers))  # type: ignore[arg-type]
    learner = stable_baselines3.PPO("MlpPolicy", envs, settings.learning_rate, **options)
    _quicken(learner)
    return learner


def _build_tuned(model: Model, algorithm: str, settings: Settings, seed: int) -> Any:
    learner_type, options = _CLASSES[algorithm], _options(algorithm, settings)
    if settings.grouped:
        if algorithm not in _GROUPED or settings.frames > 1 or isinstance(model.action_space, gym.spaces.MultiDiscrete):
            raise checks.refuse("grouped", True, "false except for ppo or a2c on one machine, without frames")
        learner_type = _GROUPED[algorithm]
    endless = model.mechanics.horizon or settings.grouped
    envs: Any = VecEnvAdapter(VectorEnv(settings.envs, -1 if endless else settings.episode_steps, model=model), False)
    envs = VecFrameStack(envs, settings.frames) if settings.frames > 1 else envs
    options["policy_kwargs"] = {
        **options.get("policy_kwargs", {}),
        "net_arch": list(settings.layers),
        "activation_fn": _ACTIVATIONS[settings.activation],
        "features_extractor_class": Ramps,
        "features_extractor_kwargs": {"ramps": networks.ramps_for(model, settings.ramps, settings.frames)},
    }
    learner = learner_type(
        _POLICIES.get(algorithm, "MlpPolicy"),
        Shaped(envs, settings.actions, settings.reward_scale),
        learning_rate=lambda remaining: settings.learning_rate * max(remaining, 0),
        seed=_sb3_seed(seed),
        device="cpu",
        **options,
    )
    learner.budget = settings.steps
    _quicken(learner)
    if settings.ordered_actions and not isinstance(getattr(learner.policy, "action_dist", None), _QuickCategorical):
        raise checks.refuse("ordered_actions", settings.ordered_actions, "0 unless PPO or A2C has discrete actions")
    if settings.ordered_actions:
        blur = Blur(learner.action_space.n, settings.ordered_actions)
        for part in ("weight", "bias"):
            parametrize.register_parametrization(learner.policy.action_net, part, blur)
    return learner


def build(model: Model, algorithm: str, settings: Settings, seed: int) -> Any:
    """Return the SB3 learner, ready to learn."""
    try:
        learner = (
            _build_default(model, settings, seed)
            if algorithm == DEFAULT
            else _build_tuned(model, algorithm, settings, seed)
        )
    except checks.InputError:
        raise
    except (AssertionError, TypeError, ValueError) as error:
        raise checks.InputError(f"{algorithm} cannot use the settings {settings.options}: {error}") from error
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
    """Copy the learner's present policy."""
    return Agent(model, algorithm, settings, seed, learner.num_timesteps, *weights.of(learner))


def learn(
    model: Model, algorithm: str, settings: Settings, seed: int, watch: Callable[[int, Callable[[], Agent]], None]
) -> Agent:
    """Train. `watch` is told the steps so far and given a way to copy the agent, and cannot reach the learner."""
    if algorithm == BELIEF:
        model = dataclasses.replace(model, **{"observe_belief": True})
    with _repeatable():
        learner = build(model, algorithm, settings, seed)

        def current() -> Agent:
            return snapshot(learner, model, algorithm, settings, seed)

        learner.learn(
            settings.steps, _BetweenRollouts(settings, lambda: watch(learner.num_timesteps, current)), log_interval=None
        )
        return current()
