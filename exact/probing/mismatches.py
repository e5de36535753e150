"""Refuses a policy that was visibly made for other wrappers than those it would be scored behind."""

import contextlib
import dataclasses
import itertools
from typing import Any

import gymnasium as gym
import numpy as np

from cbm_envs.core import checks
from cbm_envs.core.model import Model
from exact.probing import normalisation, sb3
from exact.probing.normalisation import MismatchError
from exact.wrapping import batches, copies
from exact.wrapping.wrapped_env import WrappedEnv

_TRIALS = 20  # of a wrapper, to see whether it changes anything
_MASK_STEPS = 500
_SAME_WRAPPERS = "score it in an environment with the wrappers that it was trained behind"


def _made_for(owner: Any, env: WrappedEnv) -> Any:
    """Return the object whose spaces are those that a policy expects."""
    model = getattr(owner, "model", None)
    if not isinstance(model, Model):
        return owner
    if getattr(owner, "fits_any_fleet", False) and type(model) is type(env.model):
        return owner.fleet_of(env.model.mechanics.machines)
    return owner if hasattr(owner, "observation_space") else model


def _has_same_layout(expected: gym.Space[Any], given: gym.Space[Any]) -> bool:
    return expected.shape == given.shape and np.array_equal(getattr(expected, "n", 0), getattr(given, "n", 0))


def _has_same_bounds(expected: gym.Space[Any], given: gym.Space[Any]) -> bool:
    if isinstance(expected, gym.spaces.Box) and isinstance(given, gym.spaces.Box):
        return np.allclose(expected.low, given.low) and np.allclose(expected.high, given.high)
    if isinstance(expected, gym.spaces.MultiDiscrete) and isinstance(given, gym.spaces.MultiDiscrete):
        return np.array_equal(expected.nvec, given.nvec)
    if isinstance(expected, gym.spaces.Dict) and isinstance(given, gym.spaces.Dict):
        return expected == given
    return True


def _is_same_kind(expected: gym.Space[Any], given: gym.Space[Any]) -> bool:
    """The numbers 0 and 1 are actions of a `Box` and of a `MultiDiscrete`, but mean other things in each."""
    return isinstance(expected, gym.spaces.Box) == isinstance(given, gym.spaces.Box)


def _has_spaces(model: Model, spaces: dict[str, gym.Space[Any]]) -> bool:
    return all(getattr(model, name) == space for name, space in spaces.items())


def _cure(spaces: dict[str, gym.Space[Any]], model: Model) -> str:
    """Name the one or two yes-or-no parameters that would give the model these spaces, if there are any."""
    flags = [field.name for field in dataclasses.fields(model) if isinstance(getattr(model, field.name), bool)]
    for names in [*itertools.combinations(flags, 1), *itertools.combinations(flags, 2)]:
        changes: dict[str, Any] = {name: not getattr(model, name) for name in names}
        with contextlib.suppress(checks.InputError):  # not every combination is allowed
            if _has_spaces(dataclasses.replace(model, **changes), spaces):
                keywords = " and ".join(f"{name}={value}" for name, value in changes.items())
                return f"score it with {keywords}, or use a policy that was made for this environment"
    return _SAME_WRAPPERS


def check_spaces(owner: Any, env: WrappedEnv, check_bounds: bool) -> None:
    """Refuse a policy that states other spaces than the environment's."""
    made_for = _made_for(owner, env)
    stated = {name: getattr(made_for, name, None) for name in ("observation_space", "action_space")}
    spaces = {name: space for name, space in stated.items() if isinstance(space, gym.Space)}
    for name, expected in spaces.items():
        given = getattr(env, name)
        difference = f"the policy's {name} is {expected}, but the environment's is {given}"
        message = " ".join(difference.split())  # the bounds of a long Box are printed on several lines
        if not _has_same_layout(expected, given):
            raise checks.InputError(f"{message}; {_cure(spaces, env.played_model)}")
        if check_bounds and name == "action_space" and not _is_same_kind(expected, given):
            raise MismatchError(f"{message}; {_cure(spaces, env.played_model)}")
        if check_bounds and not _has_same_bounds(expected, given):
            raise MismatchError(f"{message}; {_SAME_WRAPPERS}")


def check_encoding(owner: Any, env: WrappedEnv) -> None:
    """Refuse a policy in whose own model the same numbers mean other things. Wrappers may have translated them."""
    made_for = getattr(owner, "model", None)
    if not (isinstance(made_for, Model) and env.is_plain):
        return
    given = env.played_model.mechanics.encoding
    for name, expected in made_for.mechanics.encoding.items():
        if name in given and not np.array_equal(expected, given[name]):
            raise MismatchError(
                f"the policy was made for a model with other {name}, so the same numbers mean other things here; "
                "solve, build or train it for this model"
            )


def check_training(model: Any, env: WrappedEnv) -> None:
    """Refuse a trained SB3 model that would see other observations here, or whose actions would mean other things."""
    if model.num_timesteps == 0:
        return
    normalisation.check(model, env)
    record = sb3.training_record(model)
    if not env.is_plain:
        _check_running_statistics(model, env)
        return
    if record.is_live:
        _check_missing_wrappers(model.get_env())
        return

    if record.seen is None or any(normaliser.norm_obs for normaliser in env.normalisers):
        return
    if normalisation.leaves_space(record.seen, env.observation_space):
        raise MismatchError(f"this model was trained on observations that cannot occur here; {_SAME_WRAPPERS}")


def _check_running_statistics(model: Any, env: WrappedEnv) -> None:
    """Refuse a fresh one of Gymnasium's `NormalizeObservation`."""
    for wrapper in env.wrappers:
        statistics = None if copies.is_vec_normalize(wrapper) else vars(wrapper).get("obs_rms")
        if statistics is not None and normalisation.is_fresh(statistics, model.num_timesteps):
            raise MismatchError(
                f"this model is trained, but the statistics of its {type(wrapper).__name__} are fresh; give it those "
                "from training, as in `wrapper.obs_rms = statistics`"
            )


def _check_missing_wrappers(training_env: Any) -> None:
    """Refuse if training had a wrapper that maps observations or actions to others, as the plain environment won't."""
    kinds = gym.ObservationWrapper | gym.ActionWrapper
    # The environments of a vector are alike, so one wrapper of each class is enough.
    wrappers = {type(layer): layer for layer in copies.layers(training_env) if isinstance(layer, kinds)}
    for wrapper in wrappers.values():
        if _is_fixed_mapping(wrapper):
            raise MismatchError(
                f"this model was trained behind {type(wrapper).__name__}, which is missing here; score it in "
                "`env = model.get_env()`"
            )


def _is_fixed_mapping(original: Any) -> bool:
    """Say whether a wrapper changes its input, and in the same way each time. Noise in training is no mismatch."""
    with contextlib.suppress(Exception):  # a wrapper that cannot be tried alone shows no mismatch
        wrapper = copies.copy_stack(original)
        wrapper.reset(seed=0)
        is_for_actions = isinstance(wrapper, gym.ActionWrapper)
        mapping = wrapper.action if is_for_actions else wrapper.observation
        space = gym.vector.utils.batch_space(
            wrapper.action_space if is_for_actions else wrapper.env.observation_space, _TRIALS
        )
        space.seed(0)
        inputs = space.sample()
        first = np.array([mapping(item) for item in inputs.copy()])
        second = np.array([mapping(item) for item in inputs.copy()])
        return bool(batches.differing(first, inputs).any() and not batches.differing(first, second).any())
    return False


def check_action_masks(model: Any, env: WrappedEnv) -> None:
    """Refuse a model that takes masks, if its environment masks any action. It would be scored without them."""
    training_layers = list(copies.layers(model.get_env())) if model.get_env() is not None else []
    for layers in (env.wrappers, training_layers):
        masker = next((layer for layer in layers if hasattr(type(layer), "action_masks")), None)
        if isinstance(masker, gym.Env) and _masks_any_action(copies.copy_stack(masker)):
            raise MismatchError(
                f"{type(masker).__name__} masks actions, but a policy is given observations alone; work out the masks "
                "from those, as in `lambda observations: policy.predict(observations, deterministic=True, "
                "action_masks=masks(observations))`"
            )


def _masks_any_action(env: Any) -> bool:
    env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(_MASK_STEPS):
        if not np.all(env.action_masks()):
            return True
        _, _, terminated, truncated, _ = env.step(env.action_space.sample())
        if terminated or truncated:
            env.reset()
    return False
