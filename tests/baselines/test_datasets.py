import gymnasium as gym
import minari
import numpy as np
import pytest

import baselines
import exact


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))


@pytest.mark.parametrize(
    ("recipe", "gap"), [("optimal", 0), ("best-heuristic", 0.0045), ("noisy-optimal", None), ("random", None)]
)
def test_a_recipe_records_its_gap(cbm, recipe, gap):
    found = cbm("collect", "BufferPM-v0", recipe, "buffer/own-v0", "--steps", 2500, "--json").json
    dataset = minari.load_dataset("buffer/own-v0")
    assert [len(episode) for episode in dataset] == [1000, 1000, 500]
    assert dataset.storage.metadata["policy_gap"] == found["policy_gap"]
    assert found["policy_gap"] > 0.1 if gap is None else found["policy_gap"] == pytest.approx(gap, abs=1e-4)
    assert cbm("collect", "BufferPM-v0", recipe, "buffer/own-v0").refused("exists")


@pytest.mark.parametrize(("name", "keywords"), [("CBM-v0", {"max_episode_steps": 60}), ("CBOMLine-v0", {})])
def test_reference_scores_match_the_episodes(name, keywords):
    for recipe, expected in (("optimal", 1), ("random", 0)):
        dataset = baselines.collect(gym.make(name, **keywords), recipe, f"{recipe}-v0", steps=2400)
        returns = np.array([episode.rewards.sum() for episode in dataset])
        assert minari.get_normalized_score(dataset, returns).mean() == pytest.approx(expected, abs=0.12)


@pytest.mark.filterwarnings("ignore:.*precision lowered")
def test_a_users_policy_is_recorded_behind_its_wrappers_and_can_be_replayed():
    env = gym.wrappers.RescaleObservation(gym.make("BufferPM-v0", capacity=12, max_episode_steps=50), -1.0, 1.0)
    dataset = baselines.collect(env, lambda seen: int(seen[0] > -0.6), "own-v0", steps=100, seed=4)
    again, episode = dataset.recover_environment(), dataset[1]
    (facts,) = dataset.storage.get_episode_metadata([1])
    assert np.array_equal(again.reset(seed=int(facts["seed"]))[0], episode.observations[0])
    assert [again.step(action)[1] for action in episode.actions] == episode.rewards.tolist()
    assert exact.solve(again).model.capacity == 12
    with pytest.raises(gym.error.ResetNeeded):
        env.step(0)
