import gymnasium as gym
import numpy as np
import pytest
import torch

import baselines
import exact
from baselines.agents.algorithms import help_given
from baselines.learning import tuning
from baselines.learning.sb3 import credit, credit_actor
from cbm_envs import Fleet, RandomParameters, ids

NAME = "unit-credit"
FLEET = Fleet(units=5, planning_time=6, max_wear=6)
LEVEL_COUNT = 26


@pytest.fixture(scope="module")
def learner():
    """A learner whose weights are scattered, so that every choice and every value depends on the state."""
    with torch.random.fork_rng(), torch.no_grad():
        learner = credit.Learner(FLEET, tuning.tuned(FLEET, NAME, {"envs": 8, "n_steps": 30, "leaning": 0}), seed=0)
        for parameter in [*learner.actor.parameters(), *learner.critic.parameters()]:
            parameter.normal_(0, 0.2)
        learner.rollout = learner.collect()
        learner.critic.follow(learner.rollout.states)
        learner.actor(learner.rollout.states, is_update=True)
    return learner


def test_the_saved_agent_makes_the_likeliest_choices(learner, tmp_path):
    states = learner.rollout.states
    with torch.no_grad():
        learner.actor.gate.bias -= learner.actor(states).gate_logits.mean()
        learner.actor.head.bias[0] -= learner.actor(states).ask_logits.mean()
        outputs = learner.actor(states)
    is_open = outputs.gate_logits[:, None] > 0
    asks = outputs.ask_logits > 0
    assert (asks & is_open).any()
    assert (asks & ~is_open).any()
    expected = outputs.rate_log_probabilities.argmax(0) + 5 * (asks & is_open)

    baselines.Agent(FLEET, NAME, tuning.tuned(FLEET, NAME), 0, 0, learner.actor.as_layers()).save(tmp_path / "a.npz")
    observations = FLEET.mechanics.observation_of(states.numpy() % LEVEL_COUNT, states.numpy() // LEVEL_COUNT)
    assert (baselines.load(tmp_path / "a.npz")(observations) == expected.numpy()).mean() > 0.995  # but for near ties


def test_choices_are_drawn_with_their_probabilities():
    rates = torch.tensor([0.1, 0.6, 0.3])
    count = 20_000
    rate_log_probabilities = rates.log()[:, None, None].expand(3, count, 1)
    outputs = credit_actor.Outputs(
        torch.full((count,), 1.0), torch.full((count, 1), -2.0), rate_log_probabilities, None
    )
    with torch.random.fork_rng():
        torch.manual_seed(0)
        choices = credit_actor.sample(outputs)
    for drawn, log_probabilities in zip(choices, credit_actor.log_probabilities(outputs, choices), strict=True):
        for value in drawn.unique():
            share = (drawn == value).float().mean().item()
            assert share == pytest.approx(log_probabilities[drawn == value][0].exp().item(), abs=0.015)


@torch.no_grad()
def test_the_credits_compare_with_fleets_that_are_built_by_hand(learner):
    critic = learner.critic
    #                      wears  is renewed       starts           counts down          stays
    states = torch.tensor([[3, LEVEL_COUNT + 20, 15, 2 * LEVEL_COUNT + 9, 7]])
    next_states = torch.tensor([[5, 0, 2 * LEVEL_COUNT + 16, LEVEL_COUNT + 12, 7]])
    unworn_states = [3, 0, 2 * LEVEL_COUNT + 15, LEVEL_COUNT + 9, 7]

    def gain_over(unit, state):
        imagined = next_states.clone()
        imagined[0, unit] = state
        return (critic.values(next_states) - critic.values(imagined)).item()

    expected = [gain_over(unit, state) for unit, state in enumerate(unworn_states)]
    assert critic.worth_of_wear(states, next_states)[0].tolist() == pytest.approx(expected, abs=1e-4)
    assert critic.worth_of_starts(states, next_states).item() == pytest.approx(gain_over(2, 16), abs=1e-4)
    assert min(abs(expected[0]), abs(gain_over(2, 16))) > 1e-3


@pytest.mark.parametrize(
    ("model", "steps"),
    [(FLEET, 300), (Fleet(units=1, planning_time=2, adjustable_rate=False), 20), (Fleet(level_step=50), 1)],
)
def test_a_run_keeps_its_budget_repeats_itself_and_fits_any_fleet(model, steps):
    first, second = (baselines.train(model, NAME, steps=steps, envs=8, episode_steps=10) for _ in range(2))
    assert steps / 2 < first.steps <= steps
    np.testing.assert_equal(first.layers, second.layers)
    assert first(np.zeros(4 * 17)).shape == (17,)


def test_the_command_trains_it(cbm):
    ran = cbm("train", "Fleet3-v0", NAME, "--set", "units=1", "--set", "crews=1", "--steps", 64, "--json")
    assert (ran.json["agent"], ran.json["steps"]) == (NAME, 64)


def test_its_help_is_declared():
    assert "unit costs" in help_given(NAME, tuning.tuned(FLEET, NAME).as_dict())
    assert "unit costs" not in help_given("ppo-shared", tuning.tuned(FLEET, "ppo-shared").as_dict())


@pytest.mark.parametrize(
    ("env", "changes", "message"),
    [
        ("CBMP-v0", {}, "algorithm"),
        (Fleet(continuous=True), {}, "algorithm"),
        ("Fleet3-v0", {"n_epochs": 2}, "n_epochs"),
        ("Fleet3-v0", {"gamma": 2}, "gamma"),
        (Fleet(level_step=0.001), {}, "level_step"),
    ],
)
def test_what_it_cannot_use_is_refused(env, changes, message):
    with pytest.raises(ValueError, match=message):
        baselines.train(env, NAME, **changes)


def test_drawn_parameters_and_tracks_are_refused():
    with pytest.raises(ValueError, match="one fixed model"):
        baselines.train(RandomParameters(gym.make("Fleet3-v0"), {"revenue": (1, 2)}), NAME)
    with pytest.raises(ValueError, match="open track"):
        tuning.tuned(Fleet(), NAME, track="100k")


@pytest.mark.slow
def test_it_beats_the_tuned_thresholds_on_twenty_units():
    model = ids.model_for("Fleet20-v0")
    agent = baselines.train(model, NAME, seed=100, steps=400_000)
    assert baselines.score(model, agent).value < 1.05 * exact.solve(model).value
