"""Users' own code, named as `module:callable`."""

import functools
import importlib
import os
import re
import sys
from types import ModuleType
from typing import Any

from cbm_envs.core import checks

_NAME = re.compile(r"\w[\w.-]*:\w[\w.]*")


def is_plugin(name: str) -> bool:
    """Say whether a name has the form `module:callable`."""
    return _NAME.fullmatch(name) is not None


def module_of(name: str) -> ModuleType:
    """Import the named module. It is looked for in the current folder too, as `python -m` would."""
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    module = name.partition(":")[0].removesuffix(".py")
    try:
        return importlib.import_module(module)
    except Exception as error:
        raise checks.InputError(f"cannot import {module!r} for {name}: {type(error).__name__}: {error}") from None


def resolve(name: str) -> Any:
    """Return the object of that name."""

    def attribute(owner: Any, part: str) -> Any:
        public = [other for other in dir(owner) if not other.startswith("_") or other == part]
        return getattr(owner, checks.known(f"name in {name.partition(':')[0]}:", part, public))

    return functools.reduce(attribute, name.partition(":")[2].split("."), module_of(name))
