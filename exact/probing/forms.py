"""Finds the parts of a policy: the function that acts, and the object that it belongs to."""

import functools
import sys
from collections.abc import Callable
from typing import Any

from exact.probing import sb3
from exact.probing.adapter import PolicyAdapter
from exact.probing.signatures import is_torch_module


def without_adapter(policy: Any) -> Any:
    """Return the policy inside an adapter, and any other as it is."""
    return policy.policy if isinstance(policy, PolicyAdapter) else policy


def _lacks_forward(function: Any) -> bool:
    """A torch module is always callable, although it may act only through other methods."""
    return is_torch_module(function) and type(function).forward is sys.modules["torch"].nn.Module.forward


def function_of(policy: Any) -> Callable[..., Any] | None:
    """Return the method `predict` or the callable itself, or None if the policy is neither."""
    policy = without_adapter(policy)
    function = getattr(policy, "predict", policy)
    if isinstance(policy, type) or not callable(function) or _lacks_forward(function):
        return None
    return function


def owner_of(policy: Any) -> Any:
    """Return the object behind an adapter, a partial or a bound method. For an SB3 network, that is its model."""
    policy = without_adapter(policy)
    while isinstance(policy, functools.partial):
        policy = policy.func
    owner = getattr(policy, "__self__", policy)
    return sb3.model_of(owner) or owner
