import dataclasses

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import baselines
import exact
from cbm_envs import CBMP, CBOM, BufferPM, ids
from tests.examples import ONE_OF_EACH, SCORED_QUICKLY, SOLVED_QUICKLY, arbitrary_policy, constant_policy, small_models

OPTIMA = {
    "CBMP-v0": 0.3783386,
    "CBMPContinuous-v0": 0.378329,
    "CBM-v0": 0.4085430,
    "CBP-v0": 0.4242468,
    "BufferPM-v0": 0.0961648,
    "BufferPMContinuous-v0": 0.0961648,
    "Inspection-v0": 4.457548,
    "InspectionStrict-v0": 17.55430,
    "CBOM-v0": 0.9948583,
    "CBOMContinuous-v0": 0.9948583,
    "CBOMLine-v0": 0.5074667,
    "Fleet3-v0": 1.117994,
    "CBMAgeing-v0": 0.3012631,
}
CONFIDENCE = 0.9999


@pytest.mark.parametrize("name", OPTIMA)
def test_the_optimum_is_the_reference_value(name):
    best = exact.solve(name)
    assert best.value == pytest.approx(OPTIMA[name], abs=1e-5 if "Strict" in name else 1e-6)
    assert best.certified
    assert best.value - 1e-5 < best.bounds[0] <= best.value <= best.bounds[1] < best.value + 1e-5


@pytest.mark.parametrize("name", SOLVED_QUICKLY)
def test_the_optimal_policy_earns_the_optimum_in_calculation_and_in_simulation(name):
    best = exact.solve(name)
    result = exact.evaluate(name, best.policy)
    assert 0 <= round(result.gap, 8) < 1e-7
    low, high = baselines.simulate(name, best.policy, steps=1_000_000, confidence=CONFIDENCE).interval
    assert low < best.value < high


@pytest.mark.parametrize("kind", small_models)
@given(data=st.data(), seed=st.integers(0, 99), continuous=st.booleans())
def test_no_policy_beats_the_optimum_and_the_shares_sum_to_the_gap(kind, data, seed, continuous):
    model = dataclasses.replace(data.draw(small_models[kind]), continuous=continuous and kind != "Inspection")
    best = exact.solve(model)
    assert exact.evaluate(model, best.policy).value == pytest.approx(best.value, rel=1e-7, abs=1e-12)
    result = exact.evaluate(model, arbitrary_policy(model, seed))
    assert result.gap >= -1e-9
    if best.value > 1e-6:
        assert result.loss.shares.sum() == pytest.approx(result.gap, rel=1e-6, abs=1e-6)
        assert result.loss.shares.min() > -1e-5 * (1 + result.gap)


SEVEN_STATES = dataclasses.replace(
    CBOM().machines[0], capacities=list(range(0, 70, 10)), intensities=0.04 * np.tri(7, k=-1)
)
ODD = [
    *((ids.model_for(name), 0) for name in SCORED_QUICKLY),
    (CBMP(planning_time=0, level_step=2, period=2, continuous=True), 1),
    (CBMP(planning_time=1, level_step=1, failure_level=8), 2),
    (CBMP(block_length=12, period=2, level_step=1, failure_level=15), 3),
    (BufferPM(production_rate=7, preventive_repair=[0.2, 0.8], corrective_repair=[0, 0.5, 0, 0.5]), 4),
    (ids.model_for("InspectionContinuous-v0", {"period": 300, "max_periods": 4, "defect_cv": 1.3}), 5),
    (ids.model_for("CBOMLine-v0", {"batches": 5, "continuous": True}), 6),
    (CBOM(batch_length=9, batches=6), 7),
    (CBOM(machines=[SEVEN_STATES, CBOM().machines[0]], batches=5), 8),
]


@pytest.mark.parametrize(("model", "seed"), ODD, ids=lambda value: type(value).__name__)
def test_simulation_agrees_for_odd_policies(model, seed):
    policy = arbitrary_policy(model, seed)
    low, high = baselines.simulate(model, policy, steps=400_000, confidence=CONFIDENCE).interval
    assert low <= exact.evaluate(model, policy).value <= high


@pytest.mark.parametrize("name", ONE_OF_EACH)
@pytest.mark.parametrize("optimal", [True, False])
def test_a_single_environment_agrees(name, optimal):
    env = gym.make(name, max_episode_steps=-1)
    model = env.unwrapped.model
    policy = exact.solve(env).policy if optimal else arbitrary_policy(model, 1)
    observation, _ = env.reset(seed=0)
    known = {}
    totals = np.zeros((20, 2))
    for step in range(60_000):
        if (key := observation.tobytes()) not in known:
            known[key] = policy(observation[None])[0]
        observation, reward, terminated, _, info = env.step(known[key])
        totals[step // 3000] += abs(reward), info.get("duration", terminated if model.maximise else 1)
        observation = env.reset()[0] if terminated else observation
    assert stats.ttest_1samp(totals[:, 0] / totals[:, 1], exact.evaluate(env, policy).value).pvalue > 1 - CONFIDENCE


def test_any_form_of_environment_names_the_model():
    from stable_baselines3.common.env_util import make_vec_env

    keywords = {"capacity": 20}
    model = BufferPM(**keywords)
    native = gym.make_vec("BufferPM-v0", 2, **keywords)
    looped = gym.make_vec("BufferPM-v0", 2, vectorization_mode="sync", **keywords)
    sb3 = make_vec_env("BufferPM-v0", 2, env_kwargs=keywords)
    for env in (model, gym.make("BufferPM-v0", **keywords), native, looped, sb3, baselines.VecEnvAdapter(native)):
        assert exact.solve(env).model == model


def test_what_cannot_be_scored_exactly_is_refused():
    with pytest.raises(ValueError, match=r"baselines\.simulate"):
        exact.evaluate("CBM-v0", baselines.heuristic("CBM-v0", "random"))
    with pytest.raises(ValueError, match="action must be a whole number from 0 to 1"):
        exact.evaluate("CBM-v0", constant_policy(2))
    with pytest.raises(ValueError, match="action_space"):
        exact.evaluate("CBM-v0", exact.solve("CBMP-v0").policy)


@pytest.mark.parametrize("name", [*ONE_OF_EACH, "CBP-v0", "InspectionContinuous-v0", "Fleet3-v0", "CBMAgeing-v0"])
def test_pictures_show_the_optimum_the_policy_and_the_loss(name, tmp_path):
    figure = exact.plot(name, arbitrary_policy(ids.model_for(name), 0), path=tmp_path / "policy.png")
    assert [chart.get_title().split(":")[0] for chart in figure.axes[1:3]] == ["Policy", "Where the gap is lost"]
    assert (tmp_path / "policy.png").read_bytes().startswith(b"\x89PNG")
