"""What scoring knows of stable-baselines3 (SB3). This is the only module that reads its private members.

Nothing is imported: where a policy comes from SB3, the user has imported it already.
"""

import gc
import sys
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cbm_envs.engine.compiled import Array


def _sb3_class(module: str, name: str) -> type | None:
    return getattr(sys.modules.get(f"stable_baselines3.common.{module}"), name, None)


def _is_instance(candidate: Any, module: str, name: str) -> bool:
    return _sb3_class(module, name) in type(candidate).__mro__


def is_model(candidate: Any) -> bool:
    """Say whether an object is an instance of one of SB3's algorithms."""
    return _is_instance(candidate, "base_class", "BaseAlgorithm")


def is_sb3_function(function: Any) -> bool:
    """Say whether a function is SB3's own code, and not a user's replacement for it."""
    return str(getattr(function, "__module__", "")).startswith(("stable_baselines3.", "sb3_contrib."))


def model_of(candidate: Any) -> Any:
    """Return the SB3 model that an object is, or whose network it is, or None.

    `model.policy` keeps no reference to its model, which alone knows of `VecNormalize`. So the model is looked for
    among the objects that are alive.
    """
    if is_model(candidate):
        return candidate
    if not _is_instance(candidate, "policies", "BaseModel"):
        return None
    algorithm = _sb3_class("base_class", "BaseAlgorithm")
    for model in gc.get_objects():
        if algorithm not in type(model).__mro__ or "policy" not in vars(model):
            continue
        if any(network is candidate for network in model.policy.modules()):
            return model
    return None


class TrainingRecord(NamedTuple):
    """What a model keeps of its last training, in its zip file too.

    Attributes:
        seen: The last observations as the policy saw them. It is None once the model is given another environment.
        original: Observations from before any `VecNormalize`. An off-policy algorithm always keeps its last ones. The
            others keep the first ones, and only if there was a `VecNormalize`, even one for rewards alone.
        is_off_policy: Whether the algorithm is off-policy.
        is_from_start: Whether `seen` dates from the first reset, as in ARS, which steps its environment elsewhere.
        is_live: Whether the model still holds the environment that it was trained in.
    """

    seen: Any
    original: Any
    is_off_policy: bool
    is_from_start: bool
    is_live: bool


def training_record(model: Any) -> TrainingRecord:
    """Read a model's record."""
    is_off_policy = _is_instance(model, "off_policy_algorithm", "OffPolicyAlgorithm")
    is_on_policy = _is_instance(model, "on_policy_algorithm", "OnPolicyAlgorithm")
    # A logger is made when learning begins, and is not saved.
    has_learned_here = "_logger" in vars(model)
    return TrainingRecord(
        seen=model._last_obs,
        original=model._last_original_obs,
        is_off_policy=is_off_policy,
        is_from_start=not (is_off_policy or is_on_policy),
        is_live=has_learned_here and model.get_env() is not None and model._last_obs is not None,
    )


def attach_normaliser(model: Any, normaliser: Any) -> None:
    """Give a loaded model its `VecNormalize`, without an environment."""
    model._vec_normalize_env = normaliser


def probability_function(function: Any, actions: int) -> Callable[[Any], Array] | None:
    """Return the probabilities with which SB3's `predict` samples discrete actions, as a function of observations."""
    owner = getattr(function, "__self__", None)
    if not is_sb3_function(function):
        return None
    if hasattr(owner, "exploration_rate"):
        return partial(_epsilon_greedy, owner, actions)
    network = getattr(owner, "policy", owner)
    if hasattr(network, "get_distribution"):
        return partial(_categorical, network)
    return None


def _epsilon_greedy(model: Any, actions: int, observations: Any) -> Array:
    greedy, _ = model.predict(observations, deterministic=True)
    epsilon = model.exploration_rate
    return np.asarray((1 - epsilon) * np.eye(actions)[greedy] + epsilon / actions)


def _categorical(network: Any, observations: Any) -> Array:
    network.set_training_mode(False)
    tensor, _ = network.obs_to_tensor(observations)
    return np.asarray(network.get_distribution(tensor).distribution.probs.cpu())
