"""The arguments that a policy takes after the observations."""

import functools
import inspect
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

REQUIRED = inspect.Parameter.empty


def is_torch_module(candidate: Any) -> bool:
    """Say whether an object is a torch module, without importing torch."""
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(candidate, torch.nn.Module)


class Signature(NamedTuple):
    """The arguments that can be passed by name.

    Attributes:
        defaults: The default of each, or `REQUIRED`.
        takes_any: Whether the function has `**kwargs`.
        bound: The arguments that the user has fixed with `functools.partial`. They are left out of `defaults`.
    """

    defaults: dict[str, Any]
    takes_any: bool = False
    bound: frozenset[str] = frozenset()

    def is_required(self, name: str) -> bool:
        """Say whether the function has this argument, and no default for it."""
        return self.defaults.get(name) is REQUIRED


def signature_of(function: Any) -> Signature:
    """Read the signature of a function, or that of a torch module's `forward`."""
    inspected: Callable[..., Any] = function.forward if is_torch_module(function) else function
    try:
        _observations, *parameters = inspect.signature(inspected).parameters.values()
    except (TypeError, ValueError):  # compiled code may have no signature
        return Signature({})

    bound = frozenset(function.keywords if isinstance(function, functools.partial) else ())
    defaults = {}
    takes_any = False
    for parameter in parameters:
        if parameter.kind is parameter.VAR_KEYWORD:
            takes_any = True
        elif parameter.kind is not parameter.VAR_POSITIONAL and parameter.name not in bound:
            defaults[parameter.name] = parameter.default
    return Signature(defaults, takes_any, bound)
