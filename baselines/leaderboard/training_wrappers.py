"""Warns if a learner trains behind a wrapper that changes observations or actions, and hands in its policy without it.

That is no error, as the policy may do the wrapper's work itself. But if it does not, its gap is that of another policy.
"""

import inspect
import warnings
from typing import Any

import gymnasium as gym

from exact.wrapping import copies

_CHANGING = (
    gym.ObservationWrapper,
    gym.ActionWrapper,
    gym.vector.VectorObservationWrapper,
    gym.vector.VectorActionWrapper,
)
# The tracks' observations are flat already, and their environments clip an action themselves.
_HARMLESS = (
    gym.wrappers.FlattenObservation,
    gym.wrappers.ClipAction,
    gym.wrappers.vector.FlattenObservation,
    gym.wrappers.vector.ClipAction,
)

_used_in_training: set[str] = set()  # by the names of their classes; a process carries out one run at a time


def _changes_the_policy(layer: Any) -> bool:
    if copies.is_vec_normalize(layer):
        return bool(layer.norm_obs)
    return isinstance(layer, _CHANGING) and not isinstance(layer, _HARMLESS)


def forget() -> None:
    """Begin a new run."""
    _used_in_training.clear()


def note_callers() -> None:
    """Note the wrappers through which a `reset` has come. An environment has no other way to know its wrappers."""
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_code.co_name == "reset" and _changes_the_policy(layer := frame.f_locals.get("self")):
            _used_in_training.add(type(layer).__name__)
        frame = frame.f_back


def _has_seen_nothing(layer: Any) -> bool:
    """Running statistics start with a tiny count, so as not to divide by zero."""
    statistics = vars(layer).get("obs_rms")
    return statistics is not None and getattr(statistics, "count", 1) < 1


def warn_if_left_out(env: Any) -> None:
    """Compare the wrappers that came with a policy, or None, with those that training has used."""
    layers = [] if env is None else copies.layers(env)
    handed_in = {type(layer).__name__ for layer in layers if not _has_seen_nothing(layer)}
    if left_out := sorted(_used_in_training - handed_in):
        warnings.warn(
            f"the learner trained behind {', '.join(left_out)}, but its policy came without that, or with a new one. "
            "Unless the policy does that work itself, the gap is not that of the trained agent: give (policy, env), "
            "with the very wrappers that training used",
            stacklevel=2,
        )
