"""The scripts in examples/ run, and do what the manual says."""

import importlib
import subprocess
import sys
from pathlib import Path

import pytest
from scipy import stats

import baselines
import exact
from scripts.environment import ROOT

# A process of its own keeps the new id out of the other tests.
OWN_MODEL = """
import gymnasium as gym, numpy as np, pytest
from gymnasium.utils.env_checker import check_env
from scipy import special
import baselines, exact

name = "age_replacement:AgeReplacement-v0"
check_env(gym.make(name).unwrapped, skip_render_check=True)
assert gym.make_vec(name, 3).reset(seed=0)[0].shape == (3, 1)

# With short periods, the optimum approaches the closed form of continuous time.
ages = np.linspace(0.2, 1, 8001)
surviving, mean_life = np.exp(-(ages**3)), special.gamma(4 / 3) * special.gammainc(1 / 3, ages**3)
closed_form = ((surviving + 5 * (1 - surviving)) / mean_life).min() / 2000
assert exact.solve(gym.make(name, scale=2000, max_age=4000)).value == pytest.approx(closed_form, rel=1e-3)

for continuous in (False, True):
    env = gym.make(name, continuous=continuous)
    best = exact.solve(env)
    low, high = baselines.simulate(env, best.policy, steps=400_000, confidence=0.9999).interval
    assert low < best.value == exact.evaluate(env, best.policy).value < high
agent = baselines.train(name, steps=200_000, envs=128, batch_size=512)
assert exact.evaluate(name, agent).gap < 0.1 < exact.evaluate(name, baselines.heuristic(name, "age-cap")).gap
"""

INCOMPLETE = """
from examples.age_replacement import *

custom.Solver(solve=solve, measure_mixed=None, compare=None, export=None)
custom.Dynamics(decode=decode, draw=draw, observe=observe, info=Info)
class Bare(custom.Mechanics[AgeReplacement]): ...
Bare(AgeReplacement())
"""


@pytest.fixture
def example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "examples")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    return importlib.import_module


def test_a_model_of_ones_own_works_everywhere():
    done = subprocess.run([sys.executable, "-c", OWN_MODEL], cwd=ROOT / "examples", capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_a_model_of_ones_own_has_a_leaderboard(tmp_path):
    command = ["leaderboard", "--env", "age_replacement:AgeReplacement-v0", "--agent", "a2c", "--seeds", "1"]
    flags = ["--steps", "4096", "--workers", "1", "--output", tmp_path]
    subprocess.run([sys.executable, "-m", "baselines", *command, *flags], cwd=ROOT / "examples", check=True)
    assert "AgeReplacement-v0,a2c,0,4096" in (tmp_path / "leaderboard.csv").read_text()


def test_a_missing_part_of_a_model_is_a_type_error_that_names_it(tmp_path):
    pytest.importorskip("mypy")
    (file := tmp_path / "incomplete.py").write_text(INCOMPLETE)
    done = subprocess.run([sys.executable, "-m", "mypy", file], cwd=ROOT, capture_output=True, text=True)
    assert all(f'"{name}"' in done.stdout for name in ("measure", "advance", "constants")), done.stdout + done.stderr


@pytest.mark.parametrize(
    ("name", "page", "picture"),
    [("researcher", "researcher", "q-learning.png"), ("engineer", "engineer", "policy.png")],
)
def test_a_tutorial_prints_what_its_page_shows(example, capsys, name, page, picture):
    example(name).main()
    assert capsys.readouterr().out in (ROOT / f"docs/tutorial-{page}.md").read_text("utf-8")
    assert Path(picture).read_bytes().startswith(b"\x89PNG")


def test_the_planner_beats_its_rule_but_not_the_optimum(example, monkeypatch):
    """A planner that saw the true future would earn about 0.519, and 400 episodes tell that from the optimum."""
    planner = example("planner")
    monkeypatch.setattr(planner, "FUTURES", 6)
    rule = exact.evaluate("CBOMLine-v0", baselines.heuristic("CBOMLine-v0", "repair-worst")).value
    returns = planner.main(episodes=400)
    error = stats.sem(returns)
    assert rule + 2 * error < returns.mean() < exact.solve("CBOMLine-v0").value + 3 * error


def test_a_clone_is_better_than_its_noisy_teacher(example):
    import minari

    assert example("offline").main() < minari.load_dataset("buffer/noisy-optimal-v0").storage.metadata["policy_gap"] / 2
