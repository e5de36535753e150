"""Sets up `.venv` in the checkout, and runs things in it. Needs only the standard library.

`python3 -m scripts.environment EXTRA...` installs the project there with those extras.
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
FOLDER = ROOT / ".venv"
PYTHON = FOLDER / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
TORCH = "torch==2.13.0"  # that of the published leaderboard


def _status(*arguments: str, quiet: bool = False) -> int:
    errors = subprocess.DEVNULL if quiet else None
    with subprocess.Popen([PYTHON, *arguments], cwd=ROOT, stderr=errors) as process:
        try:
            return process.wait()
        except KeyboardInterrupt:  # the child has had it too
            process.wait()
            sys.exit(130)


def run(module: str, *arguments: str) -> None:
    """Ends this process if the module fails."""
    if status := _status("-m", module, *arguments):
        sys.exit(status)


def set_up(*extras: str) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036 - this is the first thing that an older Python meets
        sys.exit(f"cbm-envs needs Python 3.11 or later, and this is {sys.version.split()[0]}")
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()[:12]
    stamps = [FOLDER / f"installed-{extra}-{digest}" for extra in extras]
    if all(stamp.exists() for stamp in stamps):
        return
    print(f"Installing cbm-envs into {FOLDER}. This happens once, and takes a few minutes.", flush=True)
    if not PYTHON.exists() or _status("-c", "import pip", quiet=True):
        venv.create(FOLDER, with_pip=True, symlinks=os.name != "nt")
    install = ["install", "--quiet", "--disable-pip-version-check"]
    if not sys.dont_write_bytecode:
        install.append("--no-compile")  # most modules are never imported, and the others are compiled when they are
    if _status("-c", "from importlib.metadata import version; version('torch')", quiet=True):
        _status("-m", "pip", *install, TORCH, quiet=True)  # where that has no build, the next line takes another
    run("pip", *install, "--editable", f".[{','.join(extras)}]")
    for stamp in stamps:
        stamp.touch()


if __name__ == "__main__":
    set_up(*sys.argv[1:])
