import gymnasium as gym
import numpy as np
import pytest

from cbm_envs import Ageing

STEADY = {"wear_std": 0.01, "unit_spread": 0, "max_wear": 2, "level_step": 0.5}


def play(actions, options=None, **keywords):
    """Return the age and the cost of maintenance after each step, and the last observation."""
    env = gym.make("CBMAgeing-v0", **STEADY | keywords)
    env.reset(seed=0, options=options)
    steps = []
    for action in actions:
        observation, _, _, _, info = env.step(action)
        age = round(observation[4] * env.unwrapped.model.max_age)
        steps.append((age, info["preventive_cost"] + info["corrective_cost"]))
    return steps, observation


def test_maintenance_comes_after_the_planning_time_and_makes_the_unit_new():
    steps, observation = play([0, 1, 0, 0], planning_time=3)
    assert steps == [(1, 0), (2, 0), (3, 0), (0, 20)]
    assert observation.tolist() == [0] * 5


def test_the_oldest_unit_asks_by_itself_and_its_age_stays():
    steps, _ = play([0] * 6, planning_time=3, max_age=2)
    assert steps == [(1, 0), (2, 0), (2, 0), (2, 0), (0, 20), (1, 0)]


def test_with_no_planning_time_the_new_unit_runs_the_period_at_a_new_units_wear():
    keywords = {"planning_time": 0, "max_wear": 10, "wear_std": 0.1, "age_exponent": 2}
    steps, observation = play([0], {"level": 100, "age": 30}, **keywords)
    assert steps == [(1, 100)]
    assert observation[0] == pytest.approx((1 / 10) ** 2, abs=0.006)


@pytest.mark.parametrize("age_exponent", [0.5, 1, 2])
def test_the_mean_wear_follows_the_power_of_the_age(age_exponent):
    keywords = {"age_exponent": age_exponent, "unit_spread": 0.2, "period": 0.5, "max_wear": 2}
    envs = gym.make_vec("CBMAgeing-v0", 20_000, **keywords)
    envs.reset(seed=0)
    for _ in range(10):
        observations, *_ = envs.step(np.zeros(20_000, int))
    mean_life = 50
    assert observations[:, 0].mean() == pytest.approx((5 / mean_life) ** age_exponent, rel=0.03)


def test_hiding_the_age_or_continuous_actions_change_nothing_else():
    variants = [gym.make("CBMAgeing-v0", **keywords) for keywords in ({}, {"observe_age": False}, {"continuous": True})]
    for env in variants:
        env.reset(seed=0)
    for step in range(300):
        plain, hidden, continuous = (env.step(env.unwrapped.model.action(schedule=step % 70 == 0)) for env in variants)
        assert hidden[0].tolist() == plain[0][:4].tolist()
        assert continuous[0].tolist() == plain[0].tolist()
        assert plain[1:] == hidden[1:] == continuous[1:]
        assert "age" not in hidden[4]


def test_a_frame_shows_the_hidden_age():
    env = gym.make("CBMAgeing-v0", observe_age=False, render_mode="ansi")
    env.reset(seed=0, options={"age": 12, "level": 30})
    assert "age 12, wear 30 of 100" in env.render()


def test_an_agents_way_of_observing_carries_over():
    agents_model = Ageing(observe_age=False)
    assert Ageing(revenue=2).mechanics.observed_like(agents_model) == Ageing(revenue=2, observe_age=False)


def test_another_period_rounds_the_times_up():
    assert Ageing().changes_for("period", 3) == {"period": 3, "planning_time": 12, "max_age": 201}


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"unit_spread": -0.1}, "unit_spread must be"),
        ({"age_exponent": 0}, "age_exponent must be"),
        ({"max_age": 0}, "max_age must be"),
        ({"max_age": 10.5}, "max_age must be a whole multiple of period"),
        ({"max_age": 1e9}, "max_age=.* too large"),
        ({"observe_age": "no"}, "observe_age must be"),
        ({"wear_std": 1e-4}, "raise wear_std"),
        ({"age_exponent": 10, "max_age": 1000}, "age_exponent=10"),
        ({"age_exponent": 10, "failure_level": 1e-200, "level_step": 1e-200}, "shape"),
    ],
)
def test_bad_parameters_are_refused_by_name(keywords, message):
    with pytest.raises(ValueError, match=message):
        Ageing(**keywords)
