"""A copy of a policy that is still being trained, so that scoring it leaves no trace in the learner.

Scoring asks a policy about every state. That would fill a `defaultdict`, move a running mean or advance a generator.
"""

import io
import pickle
import types
from typing import Any

import cloudpickle
import gymnasium as gym

from baselines.leaderboard import learners
from exact.wrapping import copies


def _stays_shared(value: Any) -> bool:
    """Say whether the copy should refer to this very object."""
    if isinstance(value, type | types.ModuleType):
        return True  # loading a pickled class in its own process would replace the methods of the original
    if hasattr(type(value), "__del__"):
        return True  # a file, a pipe or their owner, which the copy would close when it goes
    return isinstance(value, gym.vector.VectorEnv) or copies.is_sb3(value)  # these may have worker processes


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, shared: list[Any]) -> None:
        super().__init__(file)
        self._shared = shared

    def persistent_id(self, value: Any) -> int | None:
        if not _stays_shared(value):
            return None
        self._shared.append(value)
        return len(self._shared) - 1


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, shared: list[Any]) -> None:
        super().__init__(file)
        self._shared = shared

    def persistent_load(self, place: int) -> Any:
        return self._shared[place]


def snapshot(policy: Any, learner_module: str | None) -> Any:
    """Copy a policy with its closure, and with the globals that it uses in the learner's module.

    A policy that cannot be copied is returned as it is. Scoring still puts back its generators and torch modules.
    """
    buffer = io.BytesIO()
    shared: list[Any] = []
    try:
        with learners.pickled_by_value(learner_module):
            _Pickler(buffer, shared).dump(policy)
        buffer.seek(0)
        return _Unpickler(buffer, shared).load()
    except Exception:  # a lock, for one, has no copy
        return policy
