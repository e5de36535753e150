"""Finds the files that make up a user's agent: its own, and those beside it that it imports."""

import ast
import contextlib
import importlib.util
import site
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from typing import Any

OUR_PACKAGES = ("cbm_envs", "exact", "baselines")

_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}


def file_of(module: Any) -> Path | None:
    """Return a module's file, if it has one."""
    name = getattr(module, "__file__", None)
    return Path(name) if name and Path(name).is_file() else None


def is_installed(file: Path) -> bool:
    """Say whether a file belongs to Python or to an installed library."""
    if _LIBRARY_FOLDERS & set(file.parts):
        return True
    roots = [sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"), site.getusersitepackages()]
    return any(file.is_relative_to(root) for root in roots)


def root_of(file: Path, module_name: str) -> Path:
    """Return the folder from which a module was imported."""
    depth = module_name.count(".")
    if file.name == "__init__.py":
        depth += 1
    return file.parents[depth]


def paths_of(module_name: str) -> tuple[str, str]:
    """Return the two places below its root where a module's file can be."""
    stem = module_name.replace(".", "/")
    return f"{stem}.py", f"{stem}/__init__.py"


def _imported_names(code: bytes, package: str) -> Iterator[str]:
    """Yield the full name of all that a file's import statements name, inside its functions too."""
    try:
        tree = ast.parse(code)
    except (SyntaxError, ValueError):  # Python itself will say so, if the import is ever carried out
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with contextlib.suppress(ImportError):  # a relative import that leads outside the package
                origin = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{origin}.{alias.name}" for alias in node.names)


def users_files(module: Any) -> dict[str, bytes]:
    """Return a user's module and all that it imports from below its root, by their paths there.

    The import statements are read, so the answer does not depend on what this process has imported so far.
    """
    file = file_of(module)
    if file is None or is_installed(file):
        return {}
    root = root_of(file, module.__name__)
    contents = {}
    seen = set()
    waiting = [module.__name__]
    while waiting:
        name = waiting.pop()
        if not name or name in seen or name.partition(".")[0] in OUR_PACKAGES:
            continue
        seen.add(name)
        waiting.append(name.rpartition(".")[0])  # importing a module runs its package too
        for path in paths_of(name):
            if (root / path).is_file():
                contents[path] = (root / path).read_bytes()
                package = ".".join(Path(path).parent.parts)
                waiting += _imported_names(contents[path], package)
    return dict(sorted(contents.items()))
