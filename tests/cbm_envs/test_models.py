import dataclasses
import math

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from cbm_envs import CBOM, RandomParameters

MACHINE = dataclasses.asdict(CBOM().machines[0])


def line(**changes):
    return {"machines": [MACHINE | changes]}


@pytest.mark.parametrize(
    ("name", "keywords", "message"),
    [
        ("CBMP-v0", {"preventive_cost": -1}, "preventive_cost must be a finite number of at least 0, got -1"),
        ("CBMP-v0", {"wear_std": math.nan}, "wear_std must be .* got nan"),
        ("CBMP-v0", {"revenue": "1"}, "revenue must be"),
        ("CBMP-v0", {"planning_time": 2.5}, "planning_time must be a whole multiple of period=1, got 2.5"),
        ("CBMP-v0", {"failure_level": 100.02}, "failure_level must be a whole multiple of level_step"),
        ("CBMP-v0", {"corective_cost": 1}, "did you mean 'corrective_cost'"),
        ("CBMP-v0", {"level_step": 1e-9}, "too large"),
        ("BufferPM-v0", {"hazard": [0.1, 1.2, 1]}, r"hazard\[1\] must be a finite number from 0 to 1, got 1.2"),
        ("BufferPM-v0", {"hazard": [0.1, 0.2]}, "last entry of hazard"),
        ("BufferPM-v0", {"corrective_repair": [0.5, 0.4]}, "sum to 1"),
        ("BufferPM-v0", {"production_rate": 4}, "production_rate must be above demand_rate=4"),
        ("Inspection-v0", {"false_positive_growth": 0.96}, "false_positive_growth must be from -0.05 to 0.95"),
        ("Inspection-v0", {"false_negative_base": 1.1}, "false_negative_base"),
        ("CBOM-v0", line(capacities=[0, 9], intensities=[[0, 1], [1, 0]]), r"intensities\[0\]\[1\].*upward"),
        ("CBOM-v0", line(capacities=[0, 9], intensities=[[0, 0], [-1, 0]]), r"machines\[0\]: intensities\[1\]\[0\]"),
        ("CBOM-v0", line(capacities=[60, 40, 20, 0]), "sorted from worst to best"),
        ("CBOM-v0", {"machines": [MACHINE] * 30, "budget": 1e3, "break_length": 1e3}, "too many to list"),
    ],
)
def test_bad_parameters_are_refused_by_name(name, keywords, message):
    for make in (gym.make, gym.make_vec):
        with pytest.raises(ValueError, match=message):
            make(name, **keywords)


def test_a_model_is_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        gym.make("CBMP-v0").unwrapped.model.revenue = 2


def test_the_action_spaces():
    sizes = {"CBMP-v0": 102, "CBM-v0": 2, "CBP-v0": 51, "Inspection-v0": 3, "CBOM-v0": 8 * 2, "CBOMLine-v0": 18 * 3}
    assert {name: gym.make(name).action_space.n for name in sizes} == sizes


@pytest.mark.parametrize("wear_std", [12, 3, 1.5, 0.2])
def test_wear_is_a_rounded_gamma_increment(wear_std):
    envs = gym.make_vec("CBMP-v0", 400_000, wear_std=wear_std)
    envs.reset(seed=0)
    steps = np.rint(envs.step(np.full(envs.num_envs, 32))[0][:, 0] * 2000).astype(int)
    shape, mean = (1.5 / wear_std) ** 2, 0.1 + 1.4 * 0.64**1.5
    expected = stats.gamma.cdf((np.arange(2000) + 0.5) * 0.05, shape, scale=mean / shape)
    observed = np.cumsum(np.bincount(steps, minlength=2001))[:-1] / envs.num_envs
    assert np.abs(observed - expected).max() < stats.kstwobign.isf(0.001) / math.sqrt(envs.num_envs)


def test_a_failure_starts_the_countdown_and_stops_production():
    env = gym.make("CBMP-v0")
    assert env.reset(options={"level": 100})[0].tolist() == [1, 1, 0, 0]
    steps = [env.step(50) for _ in range(4)]
    assert [step[1] for step in steps] == [-1, -1, -1, -101]
    assert [step[0].tolist() for step in steps] == [[1, 1, 1, 0.75], [1, 1, 1, 0.5], [1, 1, 1, 0.25], [0, 0, 0, 0]]


def test_maintenance_takes_demand_from_the_buffer():
    env = gym.make("BufferPM-v0", preventive_repair=[0, 1])
    env.reset(options={"age": 5, "stock": 2})
    first, second = env.step(1), env.step(0)
    np.testing.assert_allclose([first[0], second[0]], [[0, 1 / 13, 1, 0, 0.5], [0, 0, 0, 0, 0]])
    assert (first[1], second[1]) == (0, -3)


def test_nothing_hidden_reaches_the_observation():
    envs = gym.make_vec("Inspection-v0", 2000)
    envs.reset(seed=0)
    same_unit = np.ones(2000, bool)
    for action in [0] * 9 + [1, 0, 0]:
        observations, *_, info = envs.step(np.full(2000, action))
        same_unit &= info["renewal"] == 0
    assert 1000 < same_unit.sum() < 2000
    assert np.unique(observations[same_unit], axis=0).tolist() == [[12 / 32, 2 / 32, 1 / 32]]


def test_times_of_a_tenth_and_two_tenths_fit_three_tenths():
    model = CBOM(machines=[MACHINE | {"repair_time": time} for time in (0.1, 0.2)], break_length=0.3)
    words = model.describe_action(model.action(["repair", "repair"], 1))
    assert words == "repair machine 1, repair machine 2, run mission 15"


def test_a_continuous_plan_drops_its_lowest_valued_work():
    model = CBOM(continuous=True)
    assert model.describe_action([0.5, 0.9, -1]) == "replace machine 2, run mission 30"
    with pytest.raises(ValueError, match="within budget=26"):
        model.action([2, 2])


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("CBMP-v0", {"level": 60, "periods_left": 2}, [0.6, 0, 1, 0.5]),
        ("BufferPM-v0", {"age": 11, "stock": 10}, [0.5, 1, 0, 0, 0]),
        ("Inspection-v0", {"age": 400, "inspected_at": [100, 200]}, [0.5, 0.25, 2 / 32]),
        ("CBOM-v0", {"states": [1, 3], "repairs": [0, 1], "batch": 2}, [1 / 3, 1, 0, 1 / 3, 2 / 3]),
    ],
)
def test_reset_options_set_the_start(name, options, expected):
    np.testing.assert_allclose(gym.make(name).reset(seed=0, options=options)[0], expected)
    np.testing.assert_allclose(gym.make_vec(name, 3).reset(seed=0, options=options)[0], [expected] * 3)
    with pytest.raises(ValueError, match="unknown reset option"):
        gym.make(name).reset(options={"colour": 1})


def test_random_parameters_are_drawn_for_each_episode_and_take_effect():
    env = RandomParameters(gym.make("CBMP-v0"), {"corrective_cost": (50, 300), "planning_time": (1, 3)})
    draws = []
    for seed in (0, None, None, None, 0):
        draws.append(env.reset(seed=seed, options={"level": 100})[1]["parameters"])
        cost, periods = draws[-1].values()
        assert 50 <= cost <= 300
        assert sum(env.step(0)[1] for _ in range(int(periods))) == pytest.approx(-cost - periods)
    assert draws[0] == draws[-1]
    assert len({draw["corrective_cost"] for draw in draws}) == 4


@pytest.mark.parametrize(
    "ranges", [{"rate_steps": (2, 9)}, {"revenue": (2, 1)}, {"revenue": (-1, 1)}, {"revenu": (0, 1)}]
)
def test_bad_ranges_are_refused_at_once(ranges):
    with pytest.raises(ValueError, match=next(iter(ranges))):
        RandomParameters(gym.make("CBMP-v0"), ranges)
