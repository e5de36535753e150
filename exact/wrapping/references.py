"""Finds the objects that a policy holds or names, among which are its random generators, networks and variables."""

import collections
import contextlib
import functools
import itertools
import sys
import types
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from cbm_envs.core.model import Model

_DEPTH = 8
_MOST_OBJECTS = 5000  # at each depth
_MOST_ITEMS = 64  # of each container
# The classes and modules of these packages keep nothing of a policy's. Their global generators are watched anyway.
_LIBRARIES = {"numpy", "scipy", "torch", "gymnasium", "stable_baselines3", "sb3_contrib", "cbm_envs", "exact"}
_LIBRARIES |= {"baselines", *sys.stdlib_module_names}


def reachable(policy: Any) -> list[Any]:
    """List the objects that a policy can reach, the nearest first."""
    reached: dict[int, Any] = {}
    level = [policy, getattr(policy, "predict", None)]
    for _ in range(_DEPTH):
        next_level: list[Any] = []
        for item in level[:_MOST_OBJECTS]:
            if id(item) not in reached:
                reached[id(item)] = item
                next_level.extend(_references(item))
        level = next_level
    return list(reached.values())


def _is_from_library(module_name: str) -> bool:
    return module_name.partition(".")[0] in _LIBRARIES


def _references(item: Any) -> Iterable[Any]:
    """List the objects that this one refers to directly."""
    if isinstance(item, types.ModuleType | Model | str | np.ndarray):
        return ()
    if isinstance(item, type):
        return _class_references(item)
    if isinstance(item, types.FunctionType):
        return _function_references(item)
    if isinstance(item, types.MethodType):
        return (item.__self__, item.__func__)
    if isinstance(item, types.BuiltinMethodType):
        return (item.__self__,)
    if isinstance(item, staticmethod | classmethod):
        return (item.__func__,)
    if isinstance(item, functools.partial):
        return (item.func, *item.args, item.keywords)
    if isinstance(item, types.GeneratorType):
        return list(item.gi_frame.f_locals.values()) if item.gi_frame else ()
    if isinstance(item, dict):
        return itertools.islice(item.values(), _MOST_ITEMS)
    if isinstance(item, list | tuple | set | collections.deque):
        return itertools.islice(item, _MOST_ITEMS)
    if str(type(item).__module__).startswith("numba."):
        return ()  # compiled code reaches no Python variable, and its compiler's state is vast
    slots = [getattr(item, name, None) for name in getattr(type(item), "__slots__", ())]
    return [*attributes_of(item).values(), *slots, type(item)]


def attributes_of(item: Any) -> Mapping[str, Any]:
    """Return an object's own attributes. A proxy may answer with anything when it is asked for its `__dict__`."""
    attributes = getattr(item, "__dict__", None)
    return attributes if isinstance(attributes, Mapping) else {}


def _class_references(cls: type) -> Iterator[Any]:
    """Yield the methods and class variables that the user wrote."""
    for base in cls.__mro__:
        if not _is_from_library(str(base.__module__)):
            yield from vars(base).values()


def _function_references(function: types.FunctionType) -> Iterator[Any]:
    variables = []
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # a variable that is not assigned yet
            variables.append(cell.cell_contents)
    names = _names_in(function.__code__)
    variables += [function.__globals__[name] for name in names if name in function.__globals__]

    for variable in variables:
        yield variable
        if isinstance(variable, types.ModuleType) and not _is_from_library(variable.__name__):
            yield from (vars(variable)[name] for name in names if name in vars(variable))  # as in settings.rng
    yield from function.__defaults__ or ()
    yield from (function.__kwdefaults__ or {}).values()
    yield vars(function)


def _names_in(code: types.CodeType) -> list[str]:
    """List the globals and attributes that code uses, also in its comprehensions, lambdas and inner functions."""
    names = list(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            names += _names_in(constant)
    return names
