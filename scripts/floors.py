"""Checks that the oldest versions that `pyproject.toml` allows really work. Needs only the standard library.

`python3 -m scripts.floors` installs exactly those versions of the core's dependencies into `.venv/floors`. There it
steps every id, and runs the `cbm` command.
"""

import os
import subprocess
import sys
import tomllib
import venv

from scripts.environment import FOLDER, PYTHON, ROOT

FLOORS_FOLDER = FOLDER / "floors"
FLOORS_PYTHON = FLOORS_FOLDER / PYTHON.relative_to(FOLDER)
NEWEST_PYTHON = (3, 12)  # for which the oldest NumPy has a build

STEP_EVERY_ID = """
import gymnasium as gym
from cbm_envs import ids

for name in ids.TASKS:
    for env in (gym.make(name), gym.make_vec(name, 3)):
        env.reset(seed=0)
        for _ in range(3):
            observation, *_ = env.step(env.action_space.sample())
        assert observation in env.observation_space, name

# This relies on how `gym.make` is written; see cbm_envs/core/time_limits.py.
assert gym.make("KOutOfN4-v0").spec.max_episode_steps == 50
assert gym.make("KOutOfN4-v0", horizon=80).spec.max_episode_steps is None
"""

# The arguments of each command, and the status with which it must end.
COMMANDS = (
    ("--help", 0),
    ("list", 0),
    ("score CBM-v0 best-threshold", 0),
    ("solve BufferPM-v0 --json", 0),
    ("advise docs/examples/simulated-readings.csv --failure-level 10", 0),
    ("score", 2),
    ("solve CBM-v0 --no-such-flag", 2),
)


def pinned_floors() -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    return [requirement.replace(">=", "==") for requirement in project["dependencies"]]


def check(arguments: list[str], expected_status: int = 0) -> None:
    """End this process, with the child's output, unless the child ends as expected."""
    # Another numba must not replace the compiled code that the usual one has cached.
    variables = os.environ | {"NUMBA_CACHE_DIR": str(FLOORS_FOLDER / "numba")}
    done = subprocess.run([FLOORS_PYTHON, *arguments], cwd=ROOT, env=variables, capture_output=True, text=True)
    if done.returncode != expected_status or "Traceback" in done.stderr:
        sys.exit(f"{' '.join(arguments)}\nended with status {done.returncode}:\n{done.stdout}{done.stderr}")


def main() -> None:
    if sys.version_info[:2] > NEWEST_PYTHON:
        print("The floors were not checked: the oldest dependencies have no builds for this Python.")
        return
    if not FLOORS_PYTHON.exists():
        venv.create(FLOORS_FOLDER, with_pip=True, symlinks=os.name != "nt")
    floors = pinned_floors()
    check(["-m", "pip", "install", "--no-compile", *floors])
    check(["-c", STEP_EVERY_ID])
    for command, status in COMMANDS:
        check(["-m", "baselines", *command.split()], status)
    print(f"Every id steps, and the command runs, with {', '.join(floors)}.")


if __name__ == "__main__":
    main()
