"""Simulated values of discounted models, against closed forms and brute force."""

import dataclasses

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers

import baselines
from cbm_envs import Component, KOutOfN, RandomParameters
from tests.cbm_envs.k_out_of_n import reference

ID = "KOutOfN4-v0"
CONFIDENCE = 0.9999


def fuse(failure_chance=0.02, **keywords):
    """One component with two states, whose failure is announced."""
    wear = [[1 - failure_chance, failure_chance], [0, 1]]
    component = Component(wear=wear, replacement_cost=3, inspection_cost=1, readings=np.eye(2))
    parameters = {"failure_cost": 10, "mobilisation_cost": 0, "failures_announced": True, "discount": 0.9} | keywords
    return KOutOfN(components=[component], required=1, initial_belief=[1, 0], **parameters)


def cost_of_nothing(model):
    """Step t costs `failure_cost` times 1 − (1 − p)ᵗ."""
    steps = np.arange(model.horizon or 20_000)
    survival = model.components[0].wear[0][0] ** steps
    return model.failure_cost * (model.discount**steps @ (1 - survival))


def nothing(observations):
    return np.zeros((len(observations), 1), int)


@pytest.mark.parametrize(("discount", "horizon"), [(0.8, None), (0.99, None), (0.99, 50), (1, 7), (0.5, 300), (0.9, 1)])
def test_the_value_is_the_discounted_total_from_the_start(discount, horizon):
    model = fuse(discount=discount, horizon=horizon, failures_announced=False)  # every episode is then the same
    estimate = baselines.simulate(model, nothing, steps=20_000)
    assert estimate.value == pytest.approx(cost_of_nothing(model), rel=1e-5)
    assert estimate.interval[0] < cost_of_nothing(model) < estimate.interval[1]
    assert estimate.metrics["failure_cost"] == pytest.approx(estimate.value)
    assert estimate.objective.startswith(f"expected discounted cost (discount {discount}")


class EndsEarly(gym.Wrapper):
    """A time limit as users write them."""

    def reset(self, **keywords):
        self.steps = 0
        return self.env.reset(**keywords)

    def step(self, action):
        observation, reward, terminated, truncated, info = self.env.step(action)
        self.steps += 1
        return observation, 0 * reward, terminated, truncated or self.steps == 5, info


def stacked(model):
    return wrappers.FrameStackObservation(gym.make(ID, model=model, max_episode_steps=5), 2)


@pytest.mark.parametrize("horizon", [None, 12])
@pytest.mark.parametrize(
    "make",
    [
        lambda model: gym.make(ID, model=model, max_episode_steps=5),
        lambda model: EndsEarly(gym.make(ID, model=model)),
        lambda model: gym.vector.SyncVectorEnv([lambda: stacked(model)] * 2),
        lambda model: gym.vector.VectorWrapper(gym.make_vec(ID, 4, model=model, max_episode_steps=5)),
    ],
)
def test_no_time_limit_or_wrapper_changes_the_objective(make, horizon):
    model = fuse(0.1, discount=0.8, horizon=horizon, failures_announced=False)
    estimate = baselines.simulate(make(model), nothing, steps=1)
    assert estimate.value == pytest.approx(cost_of_nothing(model), rel=1e-5)


def test_each_episode_has_the_discount_that_was_drawn_for_it():
    model = fuse(0.1, horizon=20, failures_announced=False)
    env = RandomParameters(gym.make(ID, model=model), {"discount": (0.9, 1.0)})
    discounts = 0.9 + (np.arange(50) + 0.5) / 500
    expected = np.mean([cost_of_nothing(dataclasses.replace(model, discount=discount)) for discount in discounts])
    low, high = baselines.simulate(env, nothing, steps=1, confidence=CONFIDENCE).interval
    assert 0.8 * expected < low < expected < high < 1.2 * expected


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_rule_that_reacts_to_readings_costs_what_its_tree_does(seed):
    system = reference.random_system(seed)
    first_two = {"components": system.components[:2], "initial_belief": reference.first_beliefs(system)[:2]}
    model = dataclasses.replace(system, **first_two, required=1, horizon=3)

    def policy(observations):
        beliefs, _ = model.mechanics.read(observations)
        return np.column_stack([np.where(belief[:, -1] > 0.2345, 1, 2) for belief in beliefs])

    expected = reference.tree_value(model, lambda beliefs: [1 if b[-1] > 0.2345 else 2 for b in beliefs], 3)
    low, high = baselines.simulate(model, policy, steps=100_000, confidence=CONFIDENCE).interval
    assert 0.95 * expected < low < expected < high < 1.05 * expected


def test_a_memory_starts_afresh_with_each_episode_and_only_then():
    class InspectsOnce:
        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            steps = np.zeros(len(observation)) if state is None else np.where(episode_start, 0, state + 1)
            return np.where(steps == 60, 2, 0)[:, None], steps

    env = gym.make(ID, model=fuse(0.0, discount=0.95))  # it is truncated at 50 steps
    assert baselines.simulate(env, InspectsOnce(), steps=1).value == pytest.approx(0.95**60)


@pytest.mark.parametrize("failure_chance", [0.02, 1e-4])
def test_the_interval_covers_also_where_failures_are_rarely_met(failure_chance):
    model = fuse(failure_chance, horizon=20)
    rule = baselines.heuristic(model, "do-nothing")
    intervals = np.array([baselines.simulate(model, rule, seed, steps=1).interval for seed in range(40)])
    truth = cost_of_nothing(model)
    assert np.count_nonzero((intervals[:, 0] < truth) & (truth < intervals[:, 1])) >= 36


def test_another_start_is_refused():
    class StartsFailed(gym.Wrapper):
        def reset(self, *, seed=None, options=None):
            return self.env.reset(seed=seed, options={"belief": [0, 1]})

    with pytest.raises(ValueError, match="starts episodes with the options belief"):
        baselines.simulate(StartsFailed(gym.make(ID, model=fuse())), nothing)
