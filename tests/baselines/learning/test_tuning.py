import pytest

from baselines.agents.algorithms import ALGORITHMS, true_name
from baselines.learning import tuning
from cbm_envs import ids

TRACK_IDS = ["CBMP-v0", "CBMPContinuous-v0", "BufferPM-v0", "Inspection-v0", "CBOMLine-v0", "Fleet3-v0", "CBMPNoisy-v0"]


@pytest.mark.parametrize("env", ids.PUBLISHED)
@pytest.mark.parametrize("algorithm", ["ppo", "a2c"])
def test_ppo_and_a2c_are_never_grouped_by_themselves(env, algorithm):
    for changes in ({}, {"steps": 10**9}):
        assert not tuning.tuned(ids.model_for(env), algorithm, changes).grouped


def test_asking_for_grouping_gives_the_grouped_algorithm():
    model = ids.model_for("CBMP-v0")
    settings = tuning.tuned(model, "ppo", {"grouped": True})
    assert settings == tuning.tuned(model, "ppo-grouped")
    assert true_name("ppo", settings.as_dict()) == "ppo-grouped"


@pytest.mark.parametrize(("track", "budget"), [("100k", 100_000), ("1m", 1_000_000)])
@pytest.mark.parametrize("algorithm", [name for name, record in ALGORITHMS.items() if not record.reads_the_model])
def test_a_track_has_one_set_of_settings_for_all_ids(track, budget, algorithm):
    models = [model for model in map(ids.model_for, TRACK_IDS) if algorithm in tuning.algorithms_for(model)]
    first, *others = (tuning.tuned(model, algorithm, track=track) for model in models)
    assert all(settings == first for settings in others)
    assert first.steps == budget
    assert not first.actions


def test_a_track_refuses_an_algorithm_that_reads_the_model():
    with pytest.raises(ValueError, match="open track"):
        tuning.tuned(ids.model_for("CBMPNoisy-v0"), "ppo-belief", track="100k")


@pytest.mark.parametrize(
    ("env", "algorithm", "changes", "message"),
    [
        ("CBMP-v0", "sac", {}, "for discrete actions"),
        ("Fleet20-v0", "dqn", {}, "algorithm must be"),
        ("CBOMLine-v0", "counting", {}, "at most 6 entries"),
        ("CBMP-v0", "ppo", {"gama": 0.9}, "did you mean 'gamma'"),
        ("CBMP-v0", "ppo", {"learning_rat": 0.1}, "did you mean 'learning_rate'"),
        ("CBMP-v0", "ppo", {"policy_kwargs": {"ortho_int": False}}, "did you mean 'ortho_init'"),
        ("CBMP-v0", "ppo", {"steps": 0}, "steps must be"),
        ("CBMP-v0", "ppo", {"gamma": "high"}, "gamma"),
        ("CBMP-v0", "ppo", {"batch_size": 0}, "batch_size"),
        ("CBMP-v0", "ppo", {"actions": [102]}, "from 0 to 101"),
        ("CBMP-v0", "dqn", {"ordered_actions": 6}, "ordered_actions must be 0"),
        ("CBMP-v0", "dqn", {"grouped": True}, "grouped must be false"),
        ("Fleet3-v0", "ppo", {"grouped": True}, "grouped must be false"),
        ("CBMP-v0", "ppo-grouped", {"grouped": False}, "use ppo for SB3's own class"),
        ("CBMP-v0", "ppo-grouped", {"target_kl": 0.1}, "unknown ppo-grouped setting"),
        ("CBMP-v0", "ppo-grouped", {"normalize_advantage": True}, "must be false"),
        ("CBMP-v0", "counting", {"smothing": 1}, "did you mean 'smoothing'"),
        ("CBMP-v0", "counting", {"layers": [8]}, "unknown counting setting"),
        ("CBMP-v0", "counting", {"detour_chance": 2}, "from 0 to 1"),
    ],
)
def test_bad_settings_are_refused_before_any_run(env, algorithm, changes, message):
    with pytest.raises(ValueError, match=message):
        tuning.tuned(ids.model_for(env), algorithm, changes)


@pytest.mark.parametrize("env", ["CBM-v0", "CBOMContinuous-v0", "Fleet3-v0", "CBMPNoisy-v0", "KOutOfN5-v0"])
def test_every_algorithm_takes_its_own_settings_again(env):
    model = ids.model_for(env)
    for algorithm in tuning.algorithms_for(model):
        settings = tuning.tuned(model, algorithm)
        assert tuning.tuned(model, algorithm, settings.as_dict()) == settings
