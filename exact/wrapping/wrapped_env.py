"""The environment that a policy is scored in: a model, under whatever wrappers the user has put around it."""

import contextlib
import copy
from collections.abc import Iterator
from typing import Any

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
from exact.wrapping.side_effects import OutOfBounds

# Under only these and recorders, the native vector environment can stand in. That is a short cut: any other layer is
# copied and examined.
_TRANSPARENT = {
    *("DummyVecEnv", "SyncVectorEnv", "VecEnvAdapter", "VecNormalize", "RecordEpisodeStatistics"),
    *("NormalizeReward", "ClipReward", "TransformReward"),
}
_CHANGING = (
    *(gym.ObservationWrapper, gym.ActionWrapper, RandomParameters),
    *(gym.vector.VectorObservationWrapper, gym.vector.VectorActionWrapper),
)


def is_transparent(layer: Any) -> bool:
    """Say whether a layer of a copied stack leaves actions alone, and observations too but for `VecNormalize`."""
    return isinstance(layer, Env | VectorEnv) or copies.library_name(layer) in _TRANSPARENT


def plain_model(target: ids.Target) -> Model:
    """Return the target's model, for work that uses the bare model. Wrappers that change the task are refused."""
    model = ids.as_model(target)
    for layer in () if isinstance(target, str | Model) else copies.layers(target):
        if isinstance(layer, _CHANGING):
            raise checks.InputError(f"the wrapper {type(layer).__name__} would be ignored here; pass env.unwrapped")
    return model


def _own_normaliser(policy: Any) -> Any:
    """Return the `VecNormalize` of a live SB3 model, and refuse a loaded one that has lost it."""
    owner = getattr(policy, "__self__", policy)
    if not hasattr(owner, "get_vec_normalize_env"):
        return None
    normaliser = owner.get_vec_normalize_env()
    if normaliser is None and vars(owner).get("_last_original_obs") is not None:
        raise checks.InputError(
            "this model was trained behind VecNormalize, and without those statistics it is another policy; give "
            "baselines.score or exact.evaluate the environment from VecNormalize.load, or pass --vec-normalize"
        )
    return normaliser


class WrappedEnv:
    """What scoring needs to know of the user's environment. The environment itself is never stepped or changed.

    Attributes:
        model: The environment's model.
        played: The same, with any parameters that the policy sets itself.
        count: How many environments the user's own loop steps at once.
        is_plain: Whether the policy's actions reach the model as they are, and it sees the model's observations with
            at most `normalisers` in between.
    """

    def __init__(self, target: ids.Target, policy: Any) -> None:
        self._bases: list[Env | VectorEnv] = []
        self._template, self.count, found = None, 1, []
        if isinstance(target, str | Model):
            self.model = ids.as_model(target)
        else:
            ids.check_environment(target)
            self._bases = [layer for layer in copies.layers(target) if isinstance(layer, Env | VectorEnv)]
            self._template, self.count = copies.copy_stack(target), getattr(target, "num_envs", 1)
            found = list(copies.layers(self._template))
            models = [layer.model for layer in found if isinstance(layer, Env | VectorEnv)]
            self.model = models[0]
            if any(model != self.model for model in models) and not Rollout([self._copy()], [], 0).varies:
                raise checks.InputError("the environments in this vector have different parameters; pass one of them")
        wrappers = [layer for layer in found if not isinstance(layer, Env | VectorEnv)]
        self.is_plain = all(map(is_transparent, wrappers))
        self.played = self.played_model = played_model(self.model, policy)
        if self.played != self.model and not self.is_plain:
            raise checks.InputError("this policy sets parameters of its own; score it in the plain environment")

        normalisers = [layer for layer in reversed(wrappers) if hasattr(type(layer), "normalize_obs")]
        self.normalisers = normalisers * self.is_plain
        if not normalisers and (own := _own_normaliser(policy)) is not None:
            self.normalisers = [own]
        outermost: Any = self.played if self.is_plain else self._template
        prefix = "single_" * isinstance(outermost, gym.vector.VectorEnv)
        self.observation_space = copy.deepcopy(getattr(outermost, f"{prefix}observation_space"))
        self.action_space = copy.deepcopy(getattr(outermost, f"{prefix}action_space"))

    def _copy(self) -> Any:
        return copies.copy_stack(self._template)

    def game(self, count: int, seed: int) -> Rollout:
        """Start about `count` environments: exactly so many if the stack is plain, and else whole copies of it."""
        if self.is_plain:
            return Rollout([RecordingVectorEnv(self.played, count, AutoresetMode.SAME_STEP)], self.normalisers, seed)
        return Rollout([self._copy() for _ in range(max(count // self.count, 1))], self.normalisers, seed)

    rollout = game

    def normalise(self, observations: Any) -> Any:
        """Apply the statistics that a rollout's own wrappers do not apply."""
        for normaliser in self.normalisers:
            observations = normaliser.normalize_obs(observations)
        return observations

    @contextlib.contextmanager
    def guarded(self) -> Iterator[None]:
        """Keep the policy away from the state of the user's own environment."""
        runners = [base.runner for base in self._bases]
        for base in self._bases:
            base.runner = OutOfBounds()  # type: ignore[assignment]
        try:
            yield
        finally:
            for base, runner in zip(self._bases, runners, strict=True):
                base.runner = runner
