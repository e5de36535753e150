import contextlib
import pickle
import random
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch

import baselines
import exact
from baselines.learning import settings
from baselines.learning.sb3 import learning
from cbm_envs import CBMP, ids
from cbm_envs.core.checks import InputError
from tests.examples import IDS

FORMATS = Path(__file__).parents[1] / "formats"
TINY = {"steps": 512, "envs": 16, "n_steps": 8, "batch_size": 64}


@pytest.mark.parametrize(
    ("name", "algorithm"),
    [
        (name, own)
        for name in ("CBMP-v0", "CBOMContinuous-v0", "Fleet3-v0")
        for own in settings.algorithms_for(ids.model_for(name))
    ],
)
def test_an_agent_acts_as_the_sb3_policy_does_and_survives_saving(name, algorithm, tmp_path):
    model = ids.model_for(name)
    own = {"ppo": TINY, "a2c": {"n_steps": 8}}.get(algorithm[:3], {"learning_starts": 64, "buffer_size": 1000})
    chosen = settings.tuned(model, algorithm, {"envs": 16, "actions": []} | own)
    learner = learning.build(model, algorithm, chosen, 0).learn(256)
    learning.snapshot(learner, model, algorithm, chosen, 0).save(tmp_path / "agent.npz")
    agent = baselines.load(tmp_path / "agent.npz")
    seen = np.random.default_rng(0).random((200, *model.observation_space.shape), np.float32)
    normalised = learner.get_vec_normalize_env().normalize_obs(seen)
    np.testing.assert_allclose(agent.predict(seen)[0], learner.predict(normalised, deterministic=True)[0], atol=1e-5)
    assert (agent.model, agent.settings) == (model, chosen)


@pytest.mark.parametrize("algorithm", ["ppo-stacked", "ppo-recurrent"])
def test_an_agent_with_memory_acts_as_the_sb3_policy_does_and_survives_saving(algorithm, tmp_path):
    model = ids.model_for("CBMPNoisy-v0", {"continuous": True})
    chosen = settings.tuned(model, algorithm, TINY | {"episode_steps": 5})
    learner = learning.build(model, algorithm, chosen, 0).learn(256)
    learning.snapshot(learner, model, algorithm, chosen, 0).save(tmp_path / "agent.npz")
    agent, envs = baselines.load(tmp_path / "agent.npz"), learner.get_env()
    seen, starts, ours, theirs = envs.reset(), np.ones(16, bool), None, None
    for _ in range(12):
        actions, theirs = learner.predict(seen, theirs, starts, deterministic=True)
        own, ours = agent.predict(seen[:, -4:], ours, starts)
        np.testing.assert_allclose(own, actions, atol=1e-5)
        seen, _, starts, _ = envs.step(actions)


def test_a_shared_agent_ignores_the_order_of_the_units_and_runs_on_a_larger_fleet():
    agent, rng = baselines.pretrained("Fleet20-v0"), np.random.default_rng(0)
    larger = ids.model_for("Fleet100-v0").mechanics
    levels, order = rng.integers(25, size=(30, 100)), rng.permutation(100)
    actions, shuffled = (agent(larger.observation_of(own, 0 * own)) for own in (levels, levels[:, order]))
    assert np.array_equal(actions[:, order], shuffled)
    assert len(np.unique(actions)) > 1
    assert np.isfinite(baselines.simulate("Fleet100-v0", agent, steps=1).value)


@pytest.mark.parametrize(
    ("name", "algorithm"), [("BufferPM-v0", "ppo"), ("CBMPContinuous-v0", "ppo"), ("CBMP-v0", "a2c")]
)
@pytest.mark.filterwarnings("ignore:You have specified a mini-batch size")
def test_grouped_training_repeats_and_improves(name, algorithm):
    small = {"grouped": True, "envs": 256, "n_steps": 64}
    first, again = (baselines.train(name, algorithm, steps=1_000_000, **small) for _ in range(2))
    assert np.array_equal(first.layers[-1][0], again.layers[-1][0])
    assert (
        exact.evaluate(name, first).value
        < baselines.score(name, baselines.heuristic(name, "random"), steps=50_000).value / 2
    )


def test_training_leaves_the_global_generators_alone():
    def states():
        return random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist()  # noqa: NPY002

    before = states()
    baselines.train("BufferPM-v0", **TINY)
    assert states() == before


def test_an_agent_with_ordered_actions_acts_as_the_sb3_policy_does():
    model = CBMP()
    chosen = settings.tuned(model, "ppo", TINY | {"actions": [], "ordered_actions": 51})
    learner = learning.build(model, "ppo", chosen, 0).learn(256)
    seen = np.random.default_rng(0).random((200, 4), np.float32)
    agent = learning.snapshot(learner, model, "ppo", chosen, 0)
    assert np.array_equal(agent(seen), learner.predict(seen, deterministic=True)[0])
    alike = np.corrcoef(agent.layers[-1][0].T).diagonal(1)
    assert np.delete(alike, 50).min() > 0.9 > alike[50]  # action 51 begins the second run


@pytest.mark.parametrize("name", IDS)
def test_every_id_has_two_published_algorithms_that_build(name):
    model = ids.model_for(name)
    assert len(settings.published(model)) >= 2
    for algorithm in settings.algorithms_for(model):
        chosen = settings.tuned(model, algorithm)
        assert (
            learning.build(model, algorithm, chosen, 0).observation_space.shape[0]
            == model.observation_space.shape[0] * chosen.frames
        )


def test_a_seed_gives_one_result_and_training_never_solves(monkeypatch):
    monkeypatch.setattr(exact.solvers, "solver_for", None)
    seen = np.random.default_rng(0).random((9, 4))
    first, again, other = (baselines.train("CBMPContinuous-v0", "ppo", seed, **TINY)(seen) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_a_short_run_beats_every_simple_rule():
    env = gym.make("BufferPM-v0")
    agent = baselines.train(env, "ppo", seed=0, steps=600_000, envs=256, batch_size=1024)
    assert exact.evaluate(env, agent).gap < exact.evaluate(env, baselines.heuristic(env, "best-age-limit")).gap


@pytest.mark.slow
def test_the_readme_agent_beats_the_best_threshold():
    assert exact.evaluate("CBMP-v0", baselines.train("CBMP-v0", "ppo", seed=0)).gap < 0.03


def test_version_1_agents_open():
    agent = baselines.load(FORMATS / "agent-v1.npz")
    assert (agent.model, agent.algorithm, agent.seed) == (CBMP(adjustable_rate=False, level_step=0.5), "ppo", 7)
    assert exact.evaluate(agent.model, agent).value == pytest.approx(0.4122699, abs=1e-6)


def test_version_2_agents_open():
    agent = baselines.load(FORMATS / "agent-v2.npz")
    assert (type(agent.model).__name__, agent.algorithm, agent.seed) == ("CBMPNoisy", "ppo-recurrent", 7)
    assert agent.predict(np.zeros(4))[1].shape == (1, 8)


def test_a_flipped_bit_gives_the_same_agent_or_a_clear_error(tmp_path):
    whole, agent = (FORMATS / "agent-v1.npz").read_bytes(), baselines.load(FORMATS / "agent-v1.npz")
    for bit in np.random.default_rng(0).integers(8 * len(whole), size=700):
        damaged = bytearray(whole)
        damaged[bit // 8] ^= 1 << bit % 8
        (tmp_path / "agent.npz").write_bytes(damaged)
        with contextlib.suppress(InputError):
            assert np.array_equal(baselines.load(tmp_path / "agent.npz").layers[0][0], agent.layers[0][0])


def test_loading_never_unpickles(tmp_path, monkeypatch):
    np.savez(tmp_path / "object.npz", header=np.array([{"format_version": 1}], dtype=object))
    (tmp_path / "pickled.npz").write_bytes(pickle.dumps({}))
    (tmp_path / "cut.npz").write_bytes((FORMATS / "agent-v1.npz").read_bytes()[:900])
    for name in ("load", "loads"):
        monkeypatch.setattr(pickle, name, lambda *_, **__: pytest.fail("unpickled"))
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="not an agent saved by cbm-envs"):
            baselines.load(path)


@pytest.mark.parametrize(
    ("algorithm", "changes", "message"),
    [
        ("pop", {}, "did you mean 'ppo'"),
        ("sac", {}, "for discrete actions"),
        ("ppo", {"gama": 0.9}, "did you mean 'gamma'"),
        ("ppo", {"steps": 0}, "steps must be"),
        ("ppo", {"gamma": "high"}, "gamma"),
        ("ppo", {"batch_size": 0}, "batch_size"),
        ("dqn", {"ordered_actions": 6}, "ordered_actions must be 0"),
    ],
)
def test_bad_settings_are_refused(algorithm, changes, message):
    with pytest.raises(ValueError, match=message):
        baselines.train("CBMP-v0", algorithm, **changes)


def test_the_adapter_resets_in_the_same_step():
    envs = baselines.VecEnvAdapter(gym.make_vec("Inspection-v0", 3, max_episode_steps=1))
    start = envs.reset()
    observations, _, dones, infos = envs.step(np.zeros(3, int))
    assert dones.all()
    assert np.array_equal(observations, start)
    assert [(info["terminal_observation"][0], info["TimeLimit.truncated"]) for info in infos] == [(1 / 32, True)] * 3
    ending = baselines.VecEnvAdapter(gym.make_vec("CBOM-v0", 1, batches=1))
    ending.reset()
    assert ending.step(np.zeros(1, int))[3][0]["TimeLimit.truncated"] is False


def test_the_adapter_logs_episodes_and_refuses_settings_without_effect():
    envs = baselines.VecEnvAdapter(gym.make_vec("CBM-v0", 4, max_episode_steps=4))
    envs.reset()
    infos = [envs.step(np.ones(4, int))[3] for _ in range(4)][-1]
    assert (infos[0]["preventive_cost"], infos[0]["episode"]["r"], infos[0]["episode"]["l"]) == (20, -20, 4)
    assert {own["l"] for own in learning.stable_baselines3.A2C("MlpPolicy", envs).learn(40).ep_info_buffer} == {4}
    for name in ("corrective_cost", "model"):
        with pytest.raises(ValueError, match="no effect"):
            envs.set_attr(name, 1)
    envs.set_attr("label", "mine")
    assert envs.get_attr("label") == ["mine"] * 4


def test_the_interval_of_a_simulation_covers_at_its_rate():
    model = CBMP(failure_level=10, level_step=0.5)
    best = exact.solve(model)
    intervals = [baselines.simulate(model, best.policy, seed, steps=1, confidence=0.8).interval for seed in range(60)]
    assert 39 <= sum(low < best.value < high for low, high in intervals) <= 56
