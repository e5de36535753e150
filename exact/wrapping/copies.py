"""Copies a stack of wrappers, Gymnasium's or SB3's, onto a tapped environment. SB3 is known by its attributes alone."""

import contextlib
import copy
import gc
import io
import pickle
import sys
import types
from collections.abc import Iterator
from typing import Any

import cloudpickle
import gymnasium as gym

from cbm_envs.core import checks
from cbm_envs.core.env import Env
from cbm_envs.core.vector import VectorEnv
from exact.simulation.recorders import RecordingEnv, RecordingVectorEnv

_LIBRARIES = ("gymnasium", "stable_baselines3", "minari", "exact", "baselines")
# These change nothing that a policy sees or does. A copy leaves them out, as some write files or open windows.
_RECORDERS = {
    *("TimeLimit", "OrderEnforcing", "PassiveEnvChecker", "RecordVideo", "HumanRendering", "RenderCollection"),
    *("Monitor", "VecMonitor", "VecVideoRecorder", "DataCollector", "_SingleRegret", "_VectorRegret"),
}


def library_name(layer: Any) -> str:
    """Return the name of a layer's class if a known library defines it, and otherwise nothing."""
    return type(layer).__name__ if type(layer).__module__.partition(".")[0] in _LIBRARIES else ""


def is_recorder(layer: Any) -> bool:
    """Say whether a layer is known to only watch."""
    return library_name(layer) in _RECORDERS


def is_sb3(layer: Any) -> bool:
    """Say whether a layer is one of SB3's vector environments."""
    return hasattr(type(layer), "step_async") and hasattr(type(layer), "env_method")


def _inner(layer: Any) -> list[Any]:
    for name in ("env", "venv", "envs", "native"):
        if (inner := vars(layer).get(name)) is not None:
            return list(inner) if isinstance(inner, list | tuple) else [inner]
    return []


def layers(stack: Any) -> Iterator[Any]:
    """Yield every layer in this process, from the outside in."""
    yield stack
    for inner in _inner(stack):
        yield from layers(inner)


def _packed(base: Env) -> bytes | str:
    """Copy the stack around an environment in a worker process. An error must not end that worker."""
    try:
        around = [own for own in gc.get_objects() if issubclass(type(own), gym.Wrapper) and own.unwrapped is base]
        return bytes(cloudpickle.dumps(copy_stack(max([base, *around], key=lambda own: len(list(layers(own)))))))
    except Exception as error:
        return repr(error)


def _from_workers(vector: Any) -> Any:
    """Return a vector environment in this process, with copies of the workers' stacks."""
    packed = (vector.env_method if is_sb3(vector) else vector.call)("call_with", _packed)
    if failure := next((own for own in packed if isinstance(own, str)), None):
        raise checks.InputError(f"cannot copy the environment in a worker ({failure}); pass one from this process")
    makers = [lambda own=own: pickle.loads(own) for own in packed]  # the user's own objects, from their own process
    if is_sb3(vector):
        return sys.modules["stable_baselines3.common.vec_env"].DummyVecEnv(makers)
    return gym.vector.SyncVectorEnv(makers, autoreset_mode=vector.metadata["autoreset_mode"])


def _copy_value(value: Any, memo: dict[int, Any]) -> Any:
    """Copy what a layer keeps, down to the variables of its functions. What cannot be copied is shared."""
    if isinstance(value, io.IOBase):  # a log of the user's must not get our steps
        return io.StringIO() if isinstance(value, io.TextIOBase) else io.BytesIO()
    with contextlib.suppress(Exception):
        if isinstance(value, types.FunctionType) and value.__closure__ and id(value) not in memo:
            memo[id(value)] = value  # until its copy is ready, in case it names itself
            cells = tuple(types.CellType(_copy_value(cell.cell_contents, memo)) for cell in value.__closure__)
            twin = types.FunctionType(value.__code__, value.__globals__, value.__name__, value.__defaults__, cells)
            twin.__kwdefaults__, memo[id(value)] = value.__kwdefaults__, twin
        attempt = dict(memo)
        copied = copy.deepcopy(value, attempt)
        memo.update(attempt)
        return copied
    return value


def _tapped(base: Env | VectorEnv, time_limit: int | None) -> Env | VectorEnv:
    if type(base).step not in (Env.step, VectorEnv.step, RecordingEnv.step):
        raise checks.InputError(f"{type(base).__name__} changes the model's step; put that change in a wrapper")
    if isinstance(base, VectorEnv):
        return RecordingVectorEnv(base.model, base.num_envs, base.metadata["autoreset_mode"])
    return RecordingEnv(base.model, time_limit or getattr(base, "time_limit", None))


def _copy_layer(layer: Any, memo: dict[int, Any], time_limit: int | None) -> Any:
    if vars(layer).keys() & {"step", "reset"}:
        raise checks.InputError(f"step or reset was replaced on this {type(layer).__name__}; use a wrapper for that")
    if isinstance(layer, Env | VectorEnv):
        twin = _tapped(layer, time_limit)
    elif not _inner(layer):
        if isinstance(layer, gym.Env):
            raise checks.refuse("env", layer, "a cbm_envs id, environment or model")
        twin = _from_workers(layer)
    elif is_recorder(layer):
        if isinstance(layer, gym.wrappers.TimeLimit):
            time_limit = layer.spec.max_episode_steps if layer.spec else None
        twin = _copy_layer(_inner(layer)[0], memo, time_limit)
    else:
        for inner in _inner(layer):
            _copy_layer(inner, memo, time_limit)
        twin = memo[id(layer)] = object.__new__(type(layer))
        vars(twin).update({name: _copy_value(value, memo) for name, value in vars(layer).items()})
        if hasattr(type(twin), "update_running_mean"):
            twin.update_running_mean = False
        if hasattr(type(twin), "normalize_obs"):
            twin.training = False
    memo[id(layer)] = twin
    return twin


def copy_stack(stack: Any) -> Any:
    """Return a copy that runs in this process, with its running statistics frozen as they stand."""
    return _copy_layer(stack, {}, None)


def real_copy(env: gym.Env[Any, Any]) -> gym.Env[Any, Any]:
    """Copy a single environment to record episodes from: with its time limit, and with its statistics frozen."""
    if isinstance(env, Env):
        return copy.deepcopy(env)
    (inner,) = _inner(env)
    if is_recorder(env) and not isinstance(env, gym.wrappers.TimeLimit):
        return real_copy(inner)
    twin = object.__new__(type(env))
    memo = {id(inner): real_copy(inner), id(env): twin}
    vars(twin).update({name: _copy_value(value, memo) for name, value in vars(env).items()})
    if hasattr(type(twin), "update_running_mean"):
        twin.update_running_mean = False  # type: ignore[attr-defined]
    return twin
