"""A digest of a callable that no file defines: a lambda, a closure, or a function of a notebook.

A folder resumes a run only if the agent is the same. A pickle cannot tell that, because it holds the names of notebook
cells and other things that change between sessions. This digest covers the code, all the data that the code names, and
the user's files that it takes anything from.
"""

import hashlib
import io
import pickle
import sys
import types
import uuid
from collections.abc import Iterator
from importlib import machinery
from typing import Any

from baselines.leaderboard import sources


def is_importable(module_name: str | None) -> bool:
    """Say whether a new process could import this module."""
    if module_name is None or module_name == "__main__":
        return False
    package = module_name.partition(".")[0]
    finders = [machinery.BuiltinImporter, *sys.meta_path]
    return any(finder.find_spec(package, None) for finder in finders if hasattr(finder, "find_spec"))


def _has_a_home(definition: Any) -> bool:
    """Say whether a function or class can be found by its name. That of a local or a lambda has a "<" in it."""
    return "<" not in definition.__qualname__ and is_importable(definition.__module__)


def _names_in(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names_in(constant)


def _parts_of_function(function: types.FunctionType) -> list[Any]:
    names = sorted(set(_names_in(function.__code__)) & function.__globals__.keys())
    used_globals = {name: function.__globals__[name] for name in names}
    closure = [cell.cell_contents for cell in function.__closure__ or ()]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, closure, used_globals]


def _parts_of_class(kind: type) -> list[Any]:
    descriptors = (types.GetSetDescriptorType, types.MemberDescriptorType)
    members = {
        name: member
        for name, member in vars(kind).items()
        # Python adds underscored data of its own, such as line numbers and caches. Underscored methods are the user's.
        if not isinstance(member, descriptors) and (callable(member) or not name.startswith(("__", "_abc_")))
    }
    return [kind.__bases__, members]


class _Describer(pickle.Pickler):
    """Writes a description in pickle's format. It is only ever hashed, and cannot be loaded."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, protocol=4)
        self.module_names: set[str] = set()  # of all that was described only by its name

    def persistent_id(self, value: Any) -> str | None:
        if isinstance(value, types.FunctionType | type) and _has_a_home(value):
            self.module_names.add(value.__module__)
        if isinstance(value, types.ModuleType):
            self.module_names.add(value.__name__)
            return value.__name__
        if isinstance(value, set | frozenset) and all(isinstance(item, str) for item in value):
            return repr(sorted(value))  # the order of a set of strings changes between processes
        return None

    def reducer_override(self, value: Any) -> Any:
        # The parts go in as the object's state, so that a function or class may refer to itself.
        if isinstance(value, types.CodeType):
            return str, ("code",), [value.co_code, value.co_consts, value.co_names, value.co_varnames]
        if isinstance(value, types.FunctionType) and not _has_a_home(value):
            return str, (value.__name__,), _parts_of_function(value)
        if isinstance(value, type) and not _has_a_home(value):
            return str, (value.__name__,), _parts_of_class(value)
        if isinstance(value, staticmethod | classmethod):
            return str, ("method",), [value.__func__]
        if isinstance(value, property):
            return str, ("property",), [value.fget, value.fset]
        return NotImplemented


def fingerprint(function: Any) -> bytes:
    """Return bytes that change whenever the callable's code or data do."""
    description = io.BytesIO()
    describer = _Describer(description)
    try:
        describer.dump(function)
    except Exception:  # it holds something that cannot be described, so no earlier run is known to be the same
        return uuid.uuid4().bytes
    for name in sorted(describer.module_names):
        description.writelines(sources.users_files(sys.modules.get(name)).values())
    return hashlib.sha256(description.getvalue()).digest()
