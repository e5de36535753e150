"""The environment that a policy is scored in: a model, under whatever wrappers the user has put around it."""

import contextlib
import copy
from collections.abc import Iterator
from typing import Any, NoReturn

import gymnasium as gym
from gymnasium.vector import AutoresetMode

from cbm_envs import RandomParameters, ids
from cbm_envs.core import checks
from cbm_envs.core.env import Env
from cbm_envs.core.model import Model
from cbm_envs.core.vector import VectorEnv
from exact.policies import played_model
from exact.simulation.recorders import RecordingVectorEnv
from exact.wrapping import copies
from exact.wrapping.rollouts import Rollout

# Under only these and recorders, the native vector environment can stand in. That is a short cut: any other layer is
# copied and probed.
_TRANSPARENT = {
    *("DummyVecEnv", "SyncVectorEnv", "VecEnvAdapter", "VecNormalize", "RecordEpisodeStatistics"),
    *("NormalizeReward", "ClipReward", "TransformReward"),
}
_CHANGING = (
    *(gym.ObservationWrapper, gym.ActionWrapper, RandomParameters),
    *(gym.vector.VectorObservationWrapper, gym.vector.VectorActionWrapper),
)


def is_transparent(layer: Any) -> bool:
    """Say whether a layer of a copied environment leaves actions alone, and observations too but for `VecNormalize`."""
    return isinstance(layer, Env | VectorEnv) or copies.library_name(layer) in _TRANSPARENT


def plain_model(target: ids.Target) -> Model:
    """Return the target's model, for work that uses the bare model. Wrappers that change the task are refused."""
    model = ids.as_model(target)
    if isinstance(target, str | Model):
        return model
    for layer in copies.layers(target):
        if isinstance(layer, _CHANGING):
            raise checks.InputError(f"the wrapper {type(layer).__name__} would be ignored here; pass env.unwrapped")
    return model


def _innermost(env: Any) -> list[Env | VectorEnv]:
    return [layer for layer in copies.layers(env) if isinstance(layer, Env | VectorEnv)]


class _OutOfBounds:
    """Stands in for the inside of the user's environment while a copy is played, where a policy would find it stale."""

    def __getattr__(self, name: str) -> NoReturn:
        raise checks.InputError(
            "the policy reads or steps the environment that it is scored in; it must act on observations alone, so "
            "give it an environment of its own to plan with"
        )


class WrappedEnv:
    """What scoring needs to know of the user's environment. The environment itself is never stepped or changed.

    Attributes:
        model: The environment's model.
        played_model: The same, with any parameters that the policy sets itself.
        count: How many environments the user's own loop steps at once.
        wrappers: Copies of the layers around the innermost environments, from the outside in.
        is_plain: Whether the policy's actions reach the model as they are, and it sees the model's observations with
            at most `normalisers` in between.
        normalisers: The `VecNormalize` statistics that a rollout applies on top of its environments.
        observation_space: That of one environment, as the policy sees it.
        action_space: Likewise.
    """

    def __init__(self, target: ids.Target, policy: Any) -> None:
        self._originals: list[Env | VectorEnv] = []
        self._template: Any = None
        self.wrappers: list[Any] = []
        self.count = 1
        if isinstance(target, str | Model):
            self.model = ids.as_model(target)
        else:
            ids.check_environment(target)
            self._originals = _innermost(target)
            self._template = copies.copy_stack(target)
            self.wrappers = [layer for layer in copies.layers(self._template) if not isinstance(layer, Env | VectorEnv)]
            self.count = getattr(target, "num_envs", 1)
            self.model = self._common_model()

        self.is_plain = all(is_transparent(wrapper) for wrapper in self.wrappers)
        self.played_model = played_model(self.model, policy)
        if self.played_model != self.model and not self.is_plain:
            raise checks.InputError("this policy sets parameters of its own; score it in the plain environment")

        self.normalisers: list[Any] = []
        if self.is_plain:
            self.normalisers = [wrapper for wrapper in reversed(self.wrappers) if copies.is_vec_normalize(wrapper)]
        self.observation_space, self.action_space = copy.deepcopy(self._spaces())

    def _common_model(self) -> Model:
        first, *others = [layer.model for layer in _innermost(self._template)]
        if any(model != first for model in others) and not Rollout([self._copy()], seed=0).varies:
            raise checks.InputError("the environments in this vector have different parameters; pass one of them")
        return first

    def _spaces(self) -> tuple[Any, Any]:
        outermost: Any = self.played_model if self.is_plain else self._template
        if isinstance(outermost, gym.vector.VectorEnv):
            return outermost.single_observation_space, outermost.single_action_space
        return outermost.observation_space, outermost.action_space

    def _copy(self) -> Any:
        return copies.copy_stack(self._template)

    def normalise(self, observations: Any) -> Any:
        """Apply `normalisers` to a batch of observations."""
        for normaliser in self.normalisers:
            observations = normaliser.normalize_obs(observations)
        return observations

    def rollout(self, count: int, seed: int) -> Rollout:
        """Start about `count` environments: exactly so many if there are no wrappers that matter, else whole copies."""
        if self.is_plain:
            envs = [RecordingVectorEnv(self.played_model, count, AutoresetMode.SAME_STEP)]
        else:
            envs = [self._copy() for _ in range(max(count // self.count, 1))]
        return Rollout(envs, seed, self.normalise)

    @contextlib.contextmanager
    def guarded(self) -> Iterator[None]:
        """Keep the policy away from the state of the user's own environment."""
        runners = [original.runner for original in self._originals]
        for original in self._originals:
            original.runner = _OutOfBounds()  # type: ignore[assignment]
        try:
            yield
        finally:
            for original, runner in zip(self._originals, runners, strict=True):
                original.runner = runner
