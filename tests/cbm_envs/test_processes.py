"""What only a fresh interpreter can show."""

import os
import subprocess
import sys

import pytest

WORKERS = """
import functools, sys
import gymnasium as gym, numpy as np
import exact
from cbm_envs.ids import TASKS

def play(kind, makers):
    if kind == "sb3":
        from stable_baselines3.common.vec_env import SubprocVecEnv
        envs = SubprocVecEnv(makers, sys.argv[1])
        envs.reset()
    else:
        envs = gym.vector.AsyncVectorEnv(makers, context=sys.argv[1])
        envs.reset(seed=0)
    rewards = envs.step(np.array([envs.action_space.sample()]) if kind == "sb3" else envs.action_space.sample())[1]
    envs.close()
    assert np.isfinite(rewards).all()

def make_after_stepping_every_id():
    for name in TASKS:
        env = gym.make(f"cbm_envs:{name}")
        env.reset(seed=0)
        assert np.isfinite(env.step(env.action_space.sample())[1])
    return gym.make("cbm_envs:CBMP-v0")

if __name__ == "__main__":
    for name in ("CBMP-v0", "BufferPM-v0", "Inspection-v0", "CBOMLine-v0"):
        exact.solve(name)
    if sys.argv[1] == "spawn":  # such a worker takes seconds to start, so one serves all ids
        play(sys.argv[2], [make_after_stepping_every_id])
    else:
        for name in TASKS:
            play(sys.argv[2], [functools.partial(gym.make, f"cbm_envs:{name}")])
"""


def python(*arguments, **variables):
    done = subprocess.run(
        [sys.executable, *arguments], capture_output=True, text=True, timeout=400, env=os.environ | variables
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_import_loads_neither_torch_nor_matplotlib():
    code = "import sys, cbm_envs, exact, baselines.cli.app; print({'torch', 'matplotlib'} & set(sys.modules))"
    assert python("-c", code) == "set()"


def test_cached_kernels_act_as_freshly_compiled_ones(tmp_path):
    code = """
import gymnasium as gym, cbm_envs.ids
for name in ("CBMPContinuous-v0", "BufferPM-v0", "InspectionContinuous-v0", "CBOMContinuous-v0"):
    envs = gym.make_vec(name, 100)
    envs.reset(seed=0), envs.action_space.seed(0)
    print(sum(envs.step(envs.action_space.sample())[1].sum() for _ in range(100)))
import exact
print(exact.solve("BufferPM-v0").value)
"""
    fresh = python("-c", code, NUMBA_CACHE_DIR=str(tmp_path))
    cache_files = {file: file.stat().st_mtime_ns for file in tmp_path.rglob("*.nbc")}
    assert python("-c", code, NUMBA_CACHE_DIR=str(tmp_path)) == fresh
    # The second run has compiled nothing.
    assert cache_files
    assert {file: file.stat().st_mtime_ns for file in tmp_path.rglob("*.nbc")} == cache_files


def test_environments_step_the_same_with_the_compiler_off():
    code = """
import gymnasium as gym, cbm_envs.ids
for name in cbm_envs.ids.TASKS:
    env, envs = gym.make(name), gym.make_vec(name, 3, max_episode_steps=4)
    env.reset(seed=0), envs.reset(seed=0), env.action_space.seed(0), envs.action_space.seed(0)
    print(env.step(env.action_space.sample())[1], sum(envs.step(envs.action_space.sample())[0].sum() for _ in range(9)))
"""
    plain = python("-W", "error", "-c", code, NUMBA_DISABLE_JIT="1").split()
    compiled = python("-W", "error", "-c", code, NUMBA_DISABLE_JIT="0").split()
    assert list(map(float, plain)) == pytest.approx(list(map(float, compiled)), rel=1e-5)


def test_a_cbmp_solve_leaves_out_the_heavy_parts_of_scipy():
    """They would take the process past 200 MB."""
    heavy = {f"scipy.{name}" for name in ("optimize", "interpolate", "stats")}
    code = f"import sys, exact, baselines.cli.app; exact.solve('CBMP-v0'); print({heavy} & set(sys.modules))"
    assert python("-c", code) == "set()"


@pytest.mark.parametrize(
    "arguments",
    [
        ["fork", "gymnasium"],
        ["spawn", "gymnasium"],
        ["fork", "sb3"],
        ["spawn", "sb3"],
        pytest.param(["forkserver", "sb3"], marks=pytest.mark.slow),
    ],
    ids="-".join,
)
def test_workers_run_after_a_solve_in_the_parent(tmp_path, arguments):
    (tmp_path / "workers.py").write_text(WORKERS)
    assert python(tmp_path / "workers.py", *arguments) == ""


def test_no_writable_cache():
    code = """
from numba.core import caching
def refuse(self): raise PermissionError
caching._CacheLocator.ensure_cache_path = refuse
import gymnasium as gym, exact
env = gym.make("cbm_envs:BufferPM-v0"); env.reset(); env.step(0)
print(round(exact.solve(env).value, 7))
"""
    assert python("-c", code, NUMBA_OPT="0") == "0.0961648"  # code that is thrown away need not be optimised
