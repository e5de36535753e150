"""Copies a user's wrappers, Gymnasium's or SB3's, onto an environment that records its steps.

A *layer* is a wrapper, a vector environment, or the environment inside them. SB3 is known by its attributes alone.
"""

import copy
import gc
import pickle
import sys
from collections.abc import Iterator
from functools import partial
from typing import Any

import cloudpickle
import gymnasium as gym

from cbm_envs.core import checks
from cbm_envs.core.env import Env
from cbm_envs.core.vector import VectorEnv
from exact.simulation.recorders import RecordingEnv, RecordingVectorEnv
from exact.wrapping import values
from exact.wrapping.values import Memo

_LIBRARIES = ("gymnasium", "stable_baselines3", "minari", "exact", "baselines")
# These change nothing that a policy sees or does. A copy leaves them out, as some write files or open windows.
_RECORDERS = {
    *("TimeLimit", "OrderEnforcing", "PassiveEnvChecker", "RecordVideo", "HumanRendering", "RenderCollection"),
    *("Monitor", "VecMonitor", "VecVideoRecorder", "DataCollector", "_SingleRegret", "_VectorRegret"),
}
# Vector environments fill these in when they are made, and no step changes them.
_CONSTANT_ATTRIBUTES = ("class_attributes", "env_fns")


def library_name(layer: Any) -> str:
    """Return the name of a layer's class if a known library defines it, and otherwise nothing."""
    package = type(layer).__module__.partition(".")[0]
    return type(layer).__name__ if package in _LIBRARIES else ""


def is_recorder(layer: Any) -> bool:
    """Say whether a layer is known to only watch."""
    return library_name(layer) in _RECORDERS


def is_sb3(layer: Any) -> bool:
    """Say whether a layer is one of SB3's vector environments."""
    return hasattr(type(layer), "step_async") and hasattr(type(layer), "env_method")


def is_vec_normalize(layer: Any) -> bool:
    """Say whether a layer is SB3's `VecNormalize`."""
    return hasattr(type(layer), "normalize_obs")


def _inner_layers(layer: Any) -> list[Any]:
    """List the layers directly inside this one, as far as they are in this process."""
    for name in ("env", "venv", "envs", "native"):
        inner = vars(layer).get(name)
        if isinstance(inner, list | tuple):
            return list(inner)
        if inner is not None:
            return [inner]
    return []


def layers(env: Any) -> Iterator[Any]:
    """Yield every layer in this process, from the outside in."""
    yield env
    for inner in _inner_layers(env):
        yield from layers(inner)


def copy_stack(env: Any) -> Any:
    """Return a copy that runs in this process, with its running statistics frozen as they stand."""
    return _copy_layer(env, {}, time_limit=None)


def real_copy(env: gym.Env[Any, Any]) -> gym.Env[Any, Any]:
    """Copy a single environment to record episodes from: with its time limit, and with its statistics frozen."""
    return _real_copy(env, {})


def _real_copy(layer: Any, memo: Memo) -> Any:
    if isinstance(layer, Env):
        return copy.deepcopy(layer, memo)
    (inner,) = _inner_layers(layer)
    duplicate = _real_copy(inner, memo)
    if isinstance(layer, gym.wrappers.TimeLimit) or not is_recorder(layer):
        duplicate = _copy_wrapper(layer, memo)
    memo[id(layer)] = duplicate
    return duplicate


def _copy_layer(layer: Any, memo: Memo, time_limit: int | None) -> Any:
    if vars(layer).keys() & {"step", "reset"}:
        raise checks.InputError(f"step or reset was replaced on this {type(layer).__name__}; use a wrapper for that")

    inner_layers = _inner_layers(layer)
    if isinstance(layer, Env | VectorEnv):
        duplicate = _recording_twin(layer, time_limit)
    elif not inner_layers and isinstance(layer, gym.Env):
        raise checks.refuse("env", layer, "a cbm_envs id, environment or model")
    elif not inner_layers:
        duplicate = _copy_from_workers(layer)
    elif is_recorder(layer):
        if isinstance(layer, gym.wrappers.TimeLimit):
            time_limit = layer.spec.max_episode_steps if layer.spec else None
        duplicate = _copy_layer(inner_layers[0], memo, time_limit)
    else:
        for inner in inner_layers:
            _copy_layer(inner, memo, time_limit)
        duplicate = _copy_wrapper(layer, memo)
    memo[id(layer)] = duplicate
    return duplicate


def _recording_twin(base: Env | VectorEnv, time_limit: int | None) -> Env | VectorEnv:
    if type(base).step not in (Env.step, VectorEnv.step, RecordingEnv.step):
        raise checks.InputError(f"{type(base).__name__} changes the model's step; put that change in a wrapper")
    if isinstance(base, VectorEnv):
        return RecordingVectorEnv(base.model, base.num_envs, base.metadata["autoreset_mode"], base.unit_keys)
    return RecordingEnv(base.model, time_limit or getattr(base, "time_limit", None), base.unit_keys)


def _copy_wrapper(wrapper: Any, memo: Memo) -> Any:
    """Copy one wrapper. The memo holds the copies of the layers inside it already."""
    duplicate = object.__new__(type(wrapper))
    memo[id(wrapper)] = duplicate
    for name, value in vars(wrapper).items():
        if name in _CONSTANT_ATTRIBUTES:
            vars(duplicate)[name] = value
            continue
        try:
            vars(duplicate)[name] = values.copy_value(value, memo)
        except Exception as error:  # an object may refuse to be copied in any way
            raise checks.InputError(
                f"scoring plays a copy of the environment, but the attribute {name} of {type(wrapper).__name__} cannot "
                f"be copied ({error!r:.100}); keep plain data there, such as an int for a counter, or leave that "
                "wrapper out if it only watches, as in `baselines.score(wrapper.env, policy)`"
            ) from error

    if hasattr(type(duplicate), "update_running_mean"):
        duplicate.update_running_mean = False
    if is_vec_normalize(duplicate):
        duplicate.training = False
    return duplicate


def _copy_from_workers(vector: Any) -> Any:
    """Return a vector environment in this process, with copies of the environments in the worker processes."""
    call = vector.env_method if is_sb3(vector) else vector.call
    makers = []
    for pickled in call("call_with", _pickle_in_worker):
        if isinstance(pickled, Exception):
            raise checks.InputError(f"cannot copy the environment in a worker ({pickled}); pass one from this process")
        makers.append(partial(pickle.loads, pickled))  # the user's own objects, from their own process
    if is_sb3(vector):
        return sys.modules["stable_baselines3.common.vec_env"].DummyVecEnv(makers)
    return gym.vector.SyncVectorEnv(makers, autoreset_mode=vector.metadata["autoreset_mode"])


def _pickle_in_worker(base: Env) -> bytes | Exception:
    """Copy an environment with its wrappers. An error is returned, because raising it would end the worker."""
    try:
        # An environment does not know its wrappers, so they are looked for among the objects that are alive.
        wrappers = [candidate for candidate in gc.get_objects() if issubclass(type(candidate), gym.Wrapper)]
        around = [wrapper for wrapper in wrappers if wrapper.unwrapped is base]
        outermost = max([base, *around], key=lambda layer: len(list(layers(layer))))
        return bytes(cloudpickle.dumps(copy_stack(outermost)))
    except Exception as error:
        return RuntimeError(repr(error))
