import os
import subprocess
import sys
from pathlib import Path

import pytest

AGENTS = """
import functools, os, pathlib, time
import gymnasium as gym
import numpy as np

def limit(env, seed, offset=3.5):
    with open(os.environ["LOG"], "a") as log:
        print(seed, os.getpid(), file=log)
    while seed == 1 and pathlib.Path(os.environ["LOG"] + ".hold").exists():
        time.sleep(0.05)
    return lambda seen: seen[:, 0] > (offset + seed) / 22

def other_limit(env, offset=3.5):
    return lambda seen: seen[:, 0] > offset / 22

def in_subprocesses(env, steps):
    envs = gym.vector.AsyncVectorEnv([functools.partial(gym.make, env.spec)] * 2, context="fork")
    envs.reset()
    env.step(0)
    for _ in range(steps):
        envs.step([0, 0])
    envs.close()
    return limit(env, 0)

def raises(env): raise KeyError("oops")
def crashes(env): os._exit(3)
def samples(env): return lambda seen: np.random.random(len(seen)) < seen[:, 0]
"""


@pytest.fixture
def log(cbm, tmp_path, monkeypatch):
    """Writes `my_agents.py`, and gives the (seed, process) of each training begun.

    Seed 1 waits while the file `log.hold` exists.
    """
    Path("my_agents.py").write_text(AGENTS)
    Path("log").touch()
    monkeypatch.setenv("LOG", str(tmp_path / "log"))
    monkeypatch.delitem(sys.modules, "my_agents", raising=False)

    def read():
        lines = (tmp_path / "log").read_text().splitlines()
        return [tuple(map(int, line.split())) for line in lines]

    return read


@pytest.fixture
def without_plots(tmp_path_factory, monkeypatch):
    """Hides matplotlib from this process and from new ones. Drawing would be half of the work of a small sweep."""
    folder = tmp_path_factory.mktemp("without_plots")
    (folder / "sitecustomize.py").write_text("import sys\nsys.modules['matplotlib'] = None")
    monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
    monkeypatch.setitem(sys.modules, "matplotlib", None)


@pytest.fixture
def start():
    """Starts `python -m` with some arguments, and ends that process after the test."""
    started = []

    def start_module(*arguments, **options):
        started.append(subprocess.Popen([sys.executable, "-m", *arguments], **options))
        return started[-1]

    yield start_module
    for process in started:
        process.terminate()  # so that a nanny takes its worker with it
        process.wait()
