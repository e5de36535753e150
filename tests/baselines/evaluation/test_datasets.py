import itertools

import gymnasium as gym
import minari
import numpy as np
import pytest

import baselines
import cbm_envs
import exact
from baselines.evaluation import datasets, reference_scores


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))
    return tmp_path / "minari"


@pytest.fixture
def short_references(monkeypatch):
    monkeypatch.setattr(reference_scores, "_WRAPPED_STEPS", 10_000)


def mean_normalised_score(dataset):
    returns = np.array([episode.rewards.sum() for episode in dataset])
    return minari.get_normalized_score(dataset, returns).mean()


class Rescaled(gym.RewardWrapper):
    """A wrapper as users write them, without `RecordConstructorArgs`."""

    def __init__(self, env, factor):
        super().__init__(env)
        self.factor = factor

    def reward(self, reward):
        return self.factor * reward + 1


@pytest.mark.parametrize(
    ("recipe", "gap"), [("optimal", 0), ("best-heuristic", 0.0045), ("noisy-optimal", None), ("random", None)]
)
def test_a_recipe_records_its_gap(cbm, recipe, gap):
    facts = cbm("collect", "BufferPM-v0", recipe, "buffer/own-v0", "--steps", 2500, "--json").json
    dataset = minari.load_dataset("buffer/own-v0")
    assert [len(episode) for episode in dataset] == [1000, 1000, 500]
    assert dataset.storage.metadata["policy_gap"] == facts["policy_gap"]
    if gap is None:
        assert facts["policy_gap"] > 0.1
    else:
        assert facts["policy_gap"] == pytest.approx(gap, abs=1e-4)
    assert cbm("collect", "BufferPM-v0", recipe, "buffer/own-v0").refused("exists")


@pytest.mark.parametrize(
    ("name", "keywords", "steps"), [("CBM-v0", {"max_episode_steps": 60}, 2400), ("CBOMLine-v0", {"batches": 8}, 1600)]
)
def test_reference_scores_match_the_episodes(name, keywords, steps):
    for recipe, expected in (("optimal", 1), ("random", 0)):
        dataset = baselines.collect(gym.make(name, **keywords), recipe, f"{recipe}-v0", steps=steps)
        assert mean_normalised_score(dataset) == pytest.approx(expected, abs=0.12)


@pytest.mark.filterwarnings("ignore:.*precision lowered")
def test_a_users_policy_is_recorded_behind_its_wrappers_and_can_be_replayed():
    env = gym.wrappers.RescaleObservation(gym.make("BufferPM-v0", capacity=12, max_episode_steps=50), -1.0, 1.0)
    dataset = baselines.collect(env, lambda seen: int(seen[0] > -0.6), "own-v0", steps=100, seed=4)
    again = dataset.recover_environment()
    episode = dataset[1]
    (facts,) = dataset.storage.get_episode_metadata([1])
    assert np.array_equal(again.reset(seed=int(facts["seed"]))[0], episode.observations[0])
    assert [again.step(action)[1] for action in episode.actions] == episode.rewards.tolist()
    assert exact.solve(again).model.capacity == 12
    with pytest.raises(gym.error.ResetNeeded):
        env.step(0)


@pytest.mark.usefixtures("short_references")
@pytest.mark.parametrize(("recipe", "expected"), [("optimal", 1), ("random", 0)])
def test_reference_scores_are_in_the_rewards_of_a_wrapper_that_minari_cannot_rebuild(recipe, expected):
    env = Rescaled(gym.make("CBM-v0", max_episode_steps=60), 0.01)
    with pytest.warns(UserWarning, match="recover_environment.*Rescaled.*RecordConstructorArgs"):
        dataset = baselines.collect(env, recipe, "scaled-v0", steps=2400)
    assert mean_normalised_score(dataset) == pytest.approx(expected, abs=0.12)


@pytest.mark.usefixtures("short_references")
@pytest.mark.filterwarnings("ignore:.*precision lowered")
def test_the_reference_policies_are_not_misled_by_other_wrappers():
    model = cbm_envs.BufferPM(continuous=True)
    bare = gym.make("BufferPMContinuous-v0", max_episode_steps=50)
    wrapped = gym.wrappers.RescaleAction(gym.wrappers.RescaleObservation(bare, -5.0, 5.0), 3.0, 4.0)
    wrapped = gym.wrappers.TransformReward(wrapped, lambda reward: 2 * reward)
    expected = reference_scores.for_environment(bare, model, 50, seed=0)
    scores = reference_scores.for_environment(wrapped, model, 50, seed=0)
    for name in ("ref_min_score", "ref_max_score"):
        assert scores[name] == pytest.approx(2 * expected[name], rel=0.25)


@pytest.mark.filterwarnings("ignore:.*precision lowered")
def test_a_reward_for_actions_that_the_optimum_lacks_gets_no_reference_scores():
    class Effort(gym.Wrapper):
        def step(self, action):
            observation, reward, *rest = self.env.step(action)
            return observation, reward - action.sum(), *rest

    env = Effort(gym.wrappers.RescaleAction(gym.make("BufferPMContinuous-v0"), 3.0, 4.0))
    with pytest.warns(UserWarning, match="no reference scores"):
        assert reference_scores.for_environment(env, env.unwrapped.model, 50, seed=0) == {}


@pytest.mark.usefixtures("short_references")
def test_a_wrapper_whose_arguments_cannot_be_stored_is_recorded_without_a_spec():
    env = gym.wrappers.TransformReward(gym.make("BufferPM-v0", max_episode_steps=50), lambda reward: 2 * reward)
    with pytest.warns(UserWarning, match="recover_environment"):
        assert baselines.collect(env, "optimal", "doubled-v0", steps=100).total_steps == 100


def before_the_second_episode(monkeypatch, happen):
    play = datasets._episode
    calls = itertools.count(1)

    def episode(*arguments):
        if next(calls) == 2:
            happen()
        return play(*arguments)

    monkeypatch.setattr(datasets, "_episode", episode)


def test_ctrl_c_leaves_nothing_and_the_retry_works(folder, monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    before_the_second_episode(monkeypatch, interrupt)
    env = gym.make("BufferPM-v0", max_episode_steps=50)
    with pytest.raises(KeyboardInterrupt):
        baselines.collect(env, "optimal", "buffer/optimal-v0", steps=100)
    assert not list(folder.iterdir())
    assert baselines.collect(env, "optimal", "buffer/optimal-v0", steps=100).total_steps == 100
    assert list(minari.list_local_datasets()) == ["buffer/optimal-v0"]


def test_a_data_set_that_appears_meanwhile_is_kept(folder, monkeypatch):
    env = gym.make("BufferPM-v0", max_episode_steps=50)
    before_the_second_episode(monkeypatch, lambda: baselines.collect(env, "random", "taken-v0", steps=30))
    with pytest.raises(ValueError, match="exists"):
        baselines.collect(env, "optimal", "taken-v0", steps=100)
    assert minari.load_dataset("taken-v0").total_steps == 30
    assert [path.name for path in folder.iterdir()] == ["taken-v0"]
