import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

import exact
from cbm_envs import RandomParameters, StateIndex, weibull_hazard


def test_random_parameters_are_drawn_for_each_episode_and_take_effect():
    env = RandomParameters(gym.make("CBMP-v0"), {"corrective_cost": (50, 300), "planning_time": (1, 3)})
    draws = []
    for seed in (0, None, None, None, 0):
        _, info = env.reset(seed=seed, options={"level": 100})
        draws.append(info["parameters"])
        cost, periods = info["parameters"].values()
        assert 50 <= cost <= 300
        # The failed unit stands still until its maintenance.
        assert sum(env.step(0)[1] for _ in range(int(periods))) == pytest.approx(-cost - periods)
    assert draws[0] == draws[-1]
    assert len({draw["corrective_cost"] for draw in draws}) == 4


def test_an_agent_that_is_told_the_parameters_sees_them_scaled_after_the_same_episode():
    ranges = {"max_wear": (1, 2), "corrective_cost": (60, 200), "revenue": (2, 2)}
    hidden = RandomParameters(gym.make("CBMP-v0"), ranges)
    spec = RandomParameters(gym.make("CBMP-v0"), ranges, observe=True).spec
    told = gym.make(EnvSpec.from_json(spec.to_json()))
    first, info = hidden.reset(seed=0)
    drawn = info["parameters"]
    scaled = [drawn["max_wear"] - 1, (drawn["corrective_cost"] - 60) / 140, 0]
    np.testing.assert_allclose(told.reset(seed=0)[0], [*first, *scaled], rtol=1e-6)
    for _ in range(20):
        observation = told.step(50)[0]
        assert observation in told.observation_space
        np.testing.assert_allclose(observation, [*hidden.step(50)[0], *scaled], rtol=1e-6)


def test_entries_of_a_table_are_drawn_as_fractions_or_whole_numbers_as_they_need():
    env = RandomParameters(gym.make("BufferPM-v0"), {"hazard.horizon": (2, 3), "hazard.max_age": (10, 14)})
    horizon, max_age = env.reset(seed=0)[1]["parameters"].values()
    assert 2 < horizon < 3
    assert max_age in range(10, 15)
    assert env.unwrapped.model.hazard == weibull_hazard(horizon=horizon, max_age=max_age)


@pytest.mark.parametrize(
    ("name", "keywords", "ranges", "message"),
    [
        ("CBMP-v0", {}, {"rate_steps": (2, 9)}, "rate_steps cannot be drawn"),
        ("CBMP-v0", {}, {"revenue": (2, 1)}, "the range of revenue must be two numbers, the lower first"),
        ("CBMP-v0", {}, {"revenue": (-1, 1)}, "revenue must be a finite number of at least 0"),
        ("CBMP-v0", {}, {"revenu": (0, 1)}, "did you mean 'revenue'"),
        ("CBMP-v0", {}, {"revenue.low": (0, 1)}, "revenue must be a finite number"),
        ("CBMPNoisy-v0", {"observe_belief": True}, {"failure_level": (80, 120)}, "failure_level cannot be drawn"),
        ("BufferPM-v0", {}, {"hazard.horizn": (2, 3)}, "did you mean 'horizon'"),
        ("BufferPM-v0", {"hazard": [0.5, 1]}, {"hazard.horizon": (2, 3)}, "would discard the environment's own hazard"),
    ],
)
def test_bad_ranges_are_refused_at_once(name, keywords, ranges, message):
    with pytest.raises(ValueError, match=message):
        RandomParameters(gym.make(name, **keywords), ranges)


@pytest.mark.parametrize(
    ("name", "keywords"),
    [
        ("CBMP-v0", {"level_step": 5}),
        ("BufferPM-v0", {"corrective_repair": [0.2, 0.5, 0.3]}),
        ("CBOM-v0", {}),
        ("CBMAgeing-v0", {"level_step": 10, "max_age": 12}),
    ],
)
def test_state_indices_are_those_of_the_export(name, keywords):
    plain = gym.make(name, **keywords)
    numbered = StateIndex(gym.make(name, **keywords))
    mdp = exact.export(plain)
    plain.reset(seed=0)
    plain.action_space.seed(0)
    assert numbered.reset(seed=0)[0] == mdp.start
    for _ in range(200):
        action = plain.action_space.sample()
        observation, _, terminated, *_ = plain.step(action)
        index, *_ = numbered.step(action)
        if terminated:  # all final states share the last number
            assert index == numbered.observation_space.n - 1
            plain.reset()
            numbered.reset()
        else:
            assert np.array_equal(mdp.observations[index], observation)
