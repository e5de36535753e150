"""Policies made by this project, and one way to question any policy."""

import dataclasses
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from cbm_envs import RandomParameters, checks, ids
from cbm_envs.compiled import Array
from cbm_envs.model import Model

_CHUNK = 1 << 16
_PROBE = 256


class NotDeterministicError(checks.InputError):
    """The policy samples its actions or has a memory, so it must be scored by simulation."""


@dataclasses.dataclass(frozen=True, eq=False)
class Policy:
    """Maps a batch of observations, or one, to actions. It also has SB3's `predict`."""

    model: Model
    _rule: Callable[[Array], Array] = dataclasses.field(repr=False)
    description: str = ""
    # Parameters that the policy sets itself, such as a block length, and under which it is scored.
    overrides: Mapping[str, Any] = dataclasses.field(default_factory=dict)

    def __call__(self, observations: Any) -> Any:
        return self.model._apply(self._rule, observations)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, None]:
        return self(observation), None


def plain_model(target: ids.Target) -> Model:
    """The target's model. Scoring and training use the bare model, so wrappers that change the task are refused."""
    changing = (gym.ObservationWrapper, gym.ActionWrapper, RandomParameters, gym.vector.VectorObservationWrapper)
    layer = target
    while isinstance(layer, gym.Wrapper | gym.vector.VectorWrapper):
        if isinstance(layer, (*changing, gym.vector.VectorActionWrapper)):
            raise checks.InputError(
                f"the wrapper {type(layer).__name__} would be ignored here; pass env.unwrapped, and let the policy "
                "apply any change of observations or actions itself"
            )
        layer = layer.env
    return ids.as_model(target)


def played_model(model: Model, policy: Any) -> Model:
    overrides = policy.overrides if isinstance(policy, Policy) else {}
    return dataclasses.replace(model, **overrides) if overrides else model


class Actor:
    """Questions an object with `predict`, or a callable, about batches of observations."""

    def __init__(self, model: Model, policy: Any, deterministic: bool = True) -> None:
        self._model = model
        self._options: dict[str, Any] = {}
        self._ask = getattr(policy, "predict", policy)
        self.memory: Any = None
        if not callable(self._ask):
            raise checks.refuse(
                "policy", policy, "an object with predict(), or a callable from observations to actions"
            )
        maker = policy.model if isinstance(getattr(policy, "model", None), Model) else policy
        for kind in ("observation_space", "action_space"):
            own, needed = getattr(maker, kind, None), getattr(model, kind)
            if isinstance(own, gym.Space) and (own.shape, getattr(own, "n", 0)) != (
                needed.shape,
                getattr(needed, "n", 0),
            ):
                raise checks.InputError(f"the policy's {kind} is {own}, but the environment's is {needed}")
        self._accepted = set(inspect.signature(self._ask).parameters) if self._ask is not policy else set()
        if self._accepted & {"deterministic", "kwargs"}:
            self._options["deterministic"] = deterministic

    def act(self, observations: Array, episode_start: Array | None = None) -> Any:
        options = dict(self._options)
        if episode_start is not None:
            carried = {"state": self.memory, "episode_start": episode_start}
            options |= {name: value for name, value in carried.items() if self._accepted & {name, "kwargs"}}
        answer = self._ask(observations.copy(), **options)
        actions, self.memory = answer if isinstance(answer, tuple) and len(answer) == 2 else (answer, None)
        return actions

    def _decide(self, observations: Array) -> Array:
        return self._model._decode(self.act(observations), len(observations))

    def decide(self, observations: Array) -> Array:
        """The decisions of a deterministic policy without memory."""
        probe = observations[np.linspace(0, len(observations) - 1, _PROBE).astype(int)]
        if not np.array_equal(self._decide(probe), self._decide(probe)) or self.memory is not None:
            cause = "gives different actions for the same observations" if self.memory is None else "is recurrent"
            raise NotDeterministicError(f"the policy {cause}; score it with baselines.simulate")
        return np.concatenate([self._decide(observations[i : i + _CHUNK]) for i in range(0, len(observations), _CHUNK)])
