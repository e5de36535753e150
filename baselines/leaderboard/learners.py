"""Users' own agents: callables that take an environment, train, and return a policy."""

import contextlib
import dataclasses
import functools
import hashlib
import inspect
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import cloudpickle

from baselines.leaderboard import fingerprints, plugins, sources
from cbm_envs.core import checks

HAND_IN = "hand_in"  # the argument through which a learner hands in policies along the way


@dataclasses.dataclass(frozen=True)
class Learner:
    """A user's agent, with what a sweep needs to know of it.

    Attributes:
        name: Its name in records and tables, of the form `module:callable`.
        digest: That of its code. It keeps an edited agent from being taken for the old one.
        arguments: The names of its arguments after the environment.
        takes_any_keyword: Whether it has `**keywords`.
        source: The file of its module, if it has one.
        load: Returns the callable, in whichever process the run takes place.
        can_travel: Whether `load` can be sent to another process.
    """

    name: str
    digest: str
    arguments: tuple[str, ...]
    takes_any_keyword: bool
    source: Path | None
    load: Callable[[], Any]
    can_travel: bool = True

    def takes(self, keyword: str) -> bool:
        """Say whether the callable accepts this keyword."""
        return self.takes_any_keyword or keyword in self.arguments


def _code_of(module: Any) -> bytes:
    """Return a module's file, and then the user's other files that it imports."""
    source = sources.file_of(module)
    if source is None:
        return b""
    code = source.read_bytes()
    imported = [content for content in sources.users_files(module).values() if content != code]
    return b"".join([code, *imported])


def _learner(name: str, function: Any, module: Any, state: bytes, load: Callable[[], Any]) -> Learner:
    if not callable(function):
        raise checks.refuse("agent", name, "a callable that trains and returns a policy")
    parameters = list(inspect.signature(function).parameters.values())
    if not parameters:
        raise checks.InputError(f"{name} must take the environment as its first argument")
    named_kinds = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
    return Learner(
        name=name,
        digest=hashlib.sha256(_code_of(module) + state).hexdigest()[:16],
        arguments=tuple(parameter.name for parameter in parameters[1:] if parameter.kind in named_kinds),
        takes_any_keyword=any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters),
        source=sources.file_of(module),
        load=load,
    )


def from_name(name: str) -> Learner:
    """Return the learner that `module:callable` names."""
    module = plugins.module_of(name)
    return _learner(name, plugins.resolve(name), module, b"", functools.partial(plugins.resolve, name))


def _definition_of(function: Any) -> Any:
    """Return the function or class whose code a callable runs."""
    while isinstance(function, functools.partial):
        function = function.func
    return function if hasattr(function, "__qualname__") else type(function)


@contextlib.contextmanager
def pickled_by_value(module_name: str | None) -> Iterator[None]:
    """In this block, cloudpickle copies the module's functions with their globals, and does not only name them."""
    module = sys.modules.get(module_name or "")
    if module is None or module_name in cloudpickle.list_registry_pickle_by_value():
        yield
        return
    cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        cloudpickle.unregister_pickle_by_value(module)


def _is_found_by_name(function: Any, name: str) -> bool:
    try:
        return plugins.is_plugin(name) and plugins.resolve(name) is function
    except checks.InputError:
        return False


def from_callable(function: Any, name: str | None = None, in_this_process: bool = False) -> Learner:
    """Return the learner for any callable. One that can be imported gets the records that its name would."""
    definition = _definition_of(function)
    module_name = definition.__module__ or "__main__"
    importable = fingerprints.is_importable(module_name)
    module = sys.modules.get(module_name) if importable else None

    qualified_name = f"{module_name}:{definition.__qualname__}"
    if importable and _is_found_by_name(function, qualified_name):
        state = b""
        default_name = qualified_name
    else:
        state = fingerprints.fingerprint(function)
        default_name = f"{module_name}:{re.sub('[<>]', '', definition.__name__)}"
    if name is None:
        name = default_name if plugins.is_plugin(default_name) else "my:agent"

    local = _learner(name, function, module, state, lambda: function)
    if not in_this_process:
        with contextlib.suppress(Exception), pickled_by_value(None if importable else module_name):
            return dataclasses.replace(local, load=functools.partial(cloudpickle.loads, cloudpickle.dumps(function)))
    return dataclasses.replace(local, can_travel=False)
