"""Users' own code, named as `module:callable`."""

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
    module_name = name.partition(":")[0].removesuffix(".py")
    try:
        return importlib.import_module(module_name)
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise checks.InputError(f"cannot import {module_name!r} for {name}: {cause}") from None


def resolve(name: str) -> Any:
    """Return the object of that name."""
    module_name, _, attributes = name.partition(":")
    owner: Any = module_of(name)
    for attribute in attributes.split("."):
        choices = [choice for choice in dir(owner) if not choice.startswith("_") or choice == attribute]
        owner = getattr(owner, checks.known(f"name in {module_name}:", attribute, choices))
    return owner
