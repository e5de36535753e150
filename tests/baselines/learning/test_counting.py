import gymnasium as gym
import numpy as np
import pytest

import baselines
import exact
from baselines.agents import bins
from baselines.learning import tuning
from baselines.learning.counting import actions, counts, smoothing
from baselines.learning.counting.learning import CountingLearner, round_lengths
from baselines.learning.counting.options import Options
from baselines.learning.counting.planning import Planner
from cbm_envs import CBMP, ids

OPTIONS = Options(**tuning.tuned(CBMP(), "counting").options)


@pytest.mark.parametrize("env", ["CBMP-v0", "BufferPM-v0"])
def test_100_000_steps_come_within_8_percent(env, tmp_path):
    """That is better than CBMP's best threshold at full rate."""
    baselines.train(env, "counting", seed=100, steps=100_000, envs=100).save(tmp_path / "agent.npz")
    assert exact.evaluate(env, baselines.load(tmp_path / "agent.npz")).gap < 0.079


def test_a_million_steps_beat_the_best_simple_rule():
    agent = baselines.train("BufferPM-v0", "counting", seed=100)
    best_rule = baselines.heuristic("BufferPM-v0", "best-triple")
    assert exact.evaluate("BufferPM-v0", agent).gap < exact.evaluate("BufferPM-v0", best_rule).gap


def test_a_task_with_a_horizon_is_learnt():
    agent = baselines.train("CBOM-v0", "counting", seed=100, steps=20_000, envs=100, rounds=6)
    assert exact.evaluate("CBOM-v0", agent).gap < 0.005  # doing nothing loses 1.3%


class Blindfolded:
    """A vector environment that offers only what the tracks allow."""

    def __init__(self, envs):
        self.num_envs = envs.num_envs
        self.single_action_space = envs.single_action_space
        self.reset = envs.reset
        self._step = envs.step

    def step(self, actions):
        *outcome, info = self._step(actions)
        return *outcome, {"duration": info["duration"]}


def test_the_learner_needs_nothing_but_spaces_observations_rewards_and_durations():
    policies = []
    for wrap in (Blindfolded, lambda envs: envs):
        learner = CountingLearner(wrap(gym.make_vec("Inspection-v0", 20, autoreset_mode="SameStep")), OPTIONS, 0)
        learner.begin(50)
        learner.play_round(50)
        policies.append(learner.policy()[0].actions)
    np.testing.assert_array_equal(*policies)


@pytest.mark.parametrize(("slow_duration", "best_action"), [(1.0, 0), (3.0, 1)])
def test_planning_minimises_cost_per_unit_of_time(slow_duration, best_action):
    """In the only state, action 0 costs 1 and lasts 1. Action 1 costs 2, and is better if it lasts more than 2."""
    observations = np.zeros((2, 1), np.float32)
    steps = counts.Steps(
        observations, np.array([0, 1]), np.array([-1.0, -2.0]), np.array([1.0, slow_duration]), observations
    )
    plan = Planner(counts.count(steps, 4), 2, OPTIONS).plan(np.zeros(1), caution=0)
    gain = max(-1, -2 / slow_duration)
    assert plan.action_values[0].argmax() == best_action
    np.testing.assert_allclose(plan.action_values[0], [-1 - gain, -2 - gain * slow_duration], atol=0.01)


def test_smoothing_continues_a_line_and_keeps_a_well_known_bend():
    points = np.arange(10)[:, None]
    line = 3.0 * points.T
    visits = np.array([[100.0] * 8 + [0, 0]])
    smoothed = smoothing.smoother(points, visits, 100)(visits * line)
    np.testing.assert_allclose(smoothed, line, atol=0.05)

    kink = np.abs(line - 15)
    visits = np.full((1, 10), 1e6)
    np.testing.assert_allclose(smoothing.smoother(points, visits, 100)(visits * kink), kink, atol=0.01)


def test_coarse_counts_are_those_of_a_coarse_grid():
    rng = np.random.default_rng(0)
    before, after = (rng.integers(13, size=(2, 500, 2)) / 12).astype(np.float32)
    steps = counts.Steps(before, rng.integers(3, size=500), rng.random(500), rng.random(500), after)
    first, second = (counts.Steps(*(column[half] for column in steps)) for half in (slice(200), slice(200, None)))
    joined = counts.coarsen(counts.combine(counts.count(first, 12), counts.count(second, 12)))
    for ours, direct in zip(joined, counts.count(steps, 6), strict=True):
        np.testing.assert_allclose(ours, direct)
    assert joined.visits.sum() == 500


def test_an_unvisited_bin_takes_the_action_of_a_coarser_one():
    def table(resolution, observation, action):
        keys = bins.keys_of(bins.grid_points(np.array([[observation]]), resolution))
        return bins.BinTable(resolution, keys, np.array([action]))

    tables = [table(4, 0.1, 5), table(2, 0.1, 6), table(0, 0.1, 7)]
    assert bins.look_up(tables, np.array([[0.2], [0.3], [0.9]])).tolist() == [5, 6, 7]


@pytest.mark.parametrize(
    ("env", "kept"), [("CBMP-v0", [0, 12, 25, 38, 50, 51, 64, 76, 88, 101]), ("CBOMLine-v0", list(range(54)))]
)
def test_only_actions_that_differ_by_degree_are_thinned_out(env, kept):
    envs = gym.make_vec(env, 500)
    envs.reset(seed=0)
    action_count = ids.model_for(env).action_space.n
    taken = np.random.default_rng(0).integers(action_count, size=(10, 500))
    rewards = np.array([envs.step(row)[1] for row in taken])
    assert actions.thin_out(taken.ravel(), rewards.ravel(), action_count, 5).tolist() == kept


@pytest.mark.parametrize("total", [1, 2, 19, 1000])
@pytest.mark.parametrize("rounds", [1, 2, 20])
def test_the_rounds_spend_the_whole_budget(total, rounds):
    lengths = round_lengths(total, rounds)
    assert sum(lengths) == total
    assert min(lengths) >= 1
    assert len(lengths) <= rounds
