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
    return _NAME.fullmatch(name) is not None


def module_of(name: str) -> ModuleType:
    """The module is looked for in the current folder too, as `python -m` would."""
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    module = name.partition(":")[0].removesuffix(".py")
    try:
        return importlib.import_module(module)
    except Exception as error:
        raise checks.InputError(f"cannot import {module!r} for {name}: {type(error).__name__}: {error}") from None


def resolve(name: str) -> Any:
    def attribute(owner: Any, part: str) -> Any:
        public = [other for other in dir(owner) if not other.startswith("_") or other == part]
        return getattr(owner, checks.known(f"name in {name.partition(':')[0]}:", part, public))

    return functools.reduce(attribute, name.partition(":")[2].split("."), module_of(name))


def policy(name: str) -> Any:
    """The policy of that name. If it raises an error, the command can then say so in one line."""
    found = resolve(name)
    if hasattr(found, "predict") or not callable(found):
        return found

    def act(observations: Any) -> Any:
        try:
            return found(observations)
        except Exception as error:
            raise checks.InputError(
                f"{name} failed on a batch of observations of shape {observations.shape}: {error!r}; "
                "a policy takes such a batch and returns an action for each row"
            ) from error

    return act
