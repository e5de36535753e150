"""Copies what a wrapper keeps, so that nothing done to the copy reaches the original.

`copy.deepcopy` shares functions along with their variables, and fails on files, locks and modules. Those get their
replacements first, through deepcopy's memo.
"""

import collections
import contextlib
import copy
import functools
import io
import itertools
import operator
import random
import threading
import types
from collections.abc import Iterable
from typing import Any

from cbm_envs.core.model import Model
from cbm_envs.core.runner import Runner
from exact.wrapping.references import attributes_of

Memo = dict[int, Any]  # from the id of an original to its copy, as in copy.deepcopy

_LOCKS = {type(threading.Lock()): threading.Lock, type(threading.RLock()): threading.RLock}
_PLAIN = (int, float, str, bytes, type(None), type, Model, Runner)  # deepcopy alone is right for these
_GLOBAL_GENERATOR = random.random.__self__  # type: ignore[attr-defined]


def copy_value(value: Any, memo: Memo) -> Any:
    """Return a deep copy, down to the variables of functions. Raises whatever deepcopy does if there is none."""
    _prepare(value, memo, set())
    known = len(memo)
    duplicate = copy.deepcopy(value, memo)
    # From Python 3.14, deepcopy keeps a function without looking at the memo.
    for original_id, new_object in list(itertools.islice(memo.items(), known, None)):
        if original_id not in (id(memo), id(new_object)):  # the memo also keeps a list of the originals
            _replace_functions_in(new_object, memo)
    return _with_copied_functions(duplicate, memo)


def _with_copied_functions(value: Any, memo: Memo) -> Any:
    """Return the copy of a function, or a tuple with the copies of its functions. Anything else stays as it is."""
    if isinstance(value, types.FunctionType | types.BuiltinMethodType):
        return memo.get(id(value), value)
    if not isinstance(value, tuple):
        return value
    items = [_with_copied_functions(item, memo) for item in value]
    if all(map(operator.is_, items, value)):
        return value
    return tuple.__new__(type(value), items)


def _replace_functions_in(duplicate: Any, memo: Memo) -> None:
    if isinstance(duplicate, functools.partial):
        function, arguments = _with_copied_functions((duplicate.func, duplicate.args), memo)
        duplicate.__setstate__((function, arguments, duplicate.keywords, vars(duplicate)))  # type: ignore[attr-defined]
    if isinstance(duplicate, list | collections.deque):
        _replace_items(duplicate, enumerate(duplicate), memo)
    elif isinstance(duplicate, dict):
        _replace_items(duplicate, duplicate.items(), memo)
    if isinstance(attributes := attributes_of(duplicate), dict):
        _replace_items(attributes, attributes.items(), memo)


def _replace_items(container: Any, items: Iterable[tuple[Any, Any]], memo: Memo) -> None:
    for key, item in list(items):
        replacement = _with_copied_functions(item, memo)
        if replacement is not item:
            container[key] = replacement


def _prepare(value: Any, memo: Memo, visited: set[int]) -> None:
    """Put a replacement into the memo for everything within `value` that deepcopy would mishandle."""
    if isinstance(value, _PLAIN) or id(value) in memo or id(value) in visited:
        return
    visited.add(id(value))
    if isinstance(value, types.ModuleType) or value is _GLOBAL_GENERATOR:
        memo[id(value)] = value
    elif isinstance(value, io.IOBase):  # a log of the user's must not get our steps
        memo[id(value)] = io.StringIO() if isinstance(value, io.TextIOBase) else io.BytesIO()
    elif type(value) in _LOCKS:
        memo[id(value)] = _LOCKS[type(value)]()
    elif isinstance(value, types.FunctionType):
        _copy_function(value, memo)
    elif isinstance(value, types.BuiltinMethodType):  # such as the method append of a list
        if not isinstance(value.__self__, types.ModuleType | None):
            memo[id(value)] = getattr(copy_value(value.__self__, memo), value.__name__)
    else:
        for part in _parts(value):
            _prepare(part, memo, visited)


def _parts(value: Any) -> Iterable[Any]:
    if isinstance(value, dict):
        return value.values()
    if isinstance(value, list | tuple | set | collections.deque):
        return value
    if isinstance(value, functools.partial):
        return (value.func, *value.args, *value.keywords.values())
    if isinstance(value, types.MethodType):
        return (value.__self__,)
    if type(value).__module__ == "logging":  # deepcopy looks a logger up by its name
        return ()
    return attributes_of(value).values()


def _copy_function(function: types.FunctionType, memo: Memo) -> None:
    """Copy a function with its closure and its defaults. Its globals are shared."""
    cells = function.__closure__ or ()
    # Functions that share a variable must go on sharing its copy.
    new_cells = [cell for cell in cells if id(cell) not in memo]
    for cell in new_cells:
        memo[id(cell)] = types.CellType()
    closure = tuple(memo[id(cell)] for cell in cells)
    duplicate = types.FunctionType(function.__code__, function.__globals__, function.__name__, None, closure)
    if not (cells or function.__defaults__ or function.__kwdefaults__ or vars(function)):
        duplicate = function
    memo[id(function)] = duplicate  # before its variables, in case it names itself
    if duplicate is function:
        return

    for cell in new_cells:
        for contents in _contents(cell):
            memo[id(cell)].cell_contents = copy_value(contents, memo)
    duplicate.__defaults__ = copy_value(function.__defaults__, memo)
    duplicate.__kwdefaults__ = copy_value(function.__kwdefaults__, memo)
    vars(duplicate).update(copy_value(vars(function), memo))


def _contents(cell: types.CellType) -> list[Any]:
    """Return a list of what a cell holds, which is empty if its variable has not been assigned yet."""
    with contextlib.suppress(ValueError):
        return [cell.cell_contents]
    return []
