import dataclasses
import itertools

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from scipy import optimize, stats

import baselines
import exact
from cbm_envs import CBMPNoisy
from exact.cbmp.export import transition_matrix
from exact.noisy import alpha_vectors, beliefs, bound, optimum
from tests.examples import arbitrary_policy, between, cbmp_models

TINY = {
    "failure_level": 3,
    "level_step": 1,
    "period": 1,
    "rate_steps": 1,
    "reading_std": 1,
    "idle_wear": 1,
    "max_wear": 1.8,
    "wear_std": 0.9,
    "revenue": 4,
}


@pytest.fixture
def quick(monkeypatch):
    monkeypatch.setattr(bound, "_SPLITS", 200)
    monkeypatch.setattr(optimum, "_STEPS", 20_000)
    monkeypatch.setattr(alpha_vectors, "_ROUNDS", ((40, 15), (80, 8)))


@pytest.mark.parametrize(("reading_std", "threshold", "value"), [(24, 88, 0.4754746), (24, 80, 0.4941895)])
def test_a_threshold_on_the_reading_has_the_reference_value(reading_std, threshold, value):
    model = CBMPNoisy(reading_std=reading_std)
    result = exact.noisy.evaluation.measure(
        model, lambda seen: model.mechanics.decode(model.action(1, seen[:, 0] > threshold / 100 - 0.01), len(seen))
    )
    assert result.value == pytest.approx(value, abs=1e-7)


def test_exact_readings_give_the_optimum_of_cbmp():
    best = exact.solve(CBMPNoisy(reading_std=0))
    assert (best.value, best.certified) == (pytest.approx(0.367431, abs=1e-6), True)


def test_the_default_bracket_is_narrow_and_holds_its_policy_and_the_heuristics():
    best = exact.solve("CBMPNoisy-v0")
    low, high = best.bounds
    assert not best.certified
    assert 0.39724 < high / 1.03 < low < best.value <= high < 0.42937
    raw = baselines.simulate("CBMPNoisy-v0", best.policy, steps=1_000_000, confidence=0.9999).interval
    assert raw[0] < best.value < raw[1]
    for name in ("trust-reading", "best-threshold", "posterior-mean"):
        result = baselines.score("CBMPNoisy-v0", baselines.heuristic("CBMPNoisy-v0", name))
        assert 0 < result.gap_bounds[0] <= result.gap < result.gap_bounds[1]
        assert np.ptp(result.interval or [0]) / 2 < 0.002 * low


def by_trying_every_history(model, depth):
    """The optimum over all plans that schedule within `depth` periods. Wear is so fast that little is left by then."""
    wear, reading = [transition_matrix(model.as_cbmp(), rate) for rate in (0, 1)], model.mechanics.likelihoods
    maintenance, working = model.mechanics.maintenance_costs, np.array([1, 1, 1, 0])
    losses = [model.revenue * (1 - rate * working) for rate in (0, 1)]

    def worth(masses, gain, left):
        """Of each row of masses. A failed unit, the last level, must be maintained."""
        stop = np.min([masses @ (losses[rate] - gain + wear[rate] @ maintenance) for rate in (0, 1)], axis=0)
        for rate in (0, 1) if left else ():
            read = (masses @ wear[rate])[:, None] * reading
            failed = read[:, -1, -1] * (model.revenue - gain + model.corrective_cost)
            later = worth(read[:, :-1].reshape(-1, 4), gain, left - 1).reshape(-1, 3).sum(axis=1)
            stop = np.minimum(stop, masses @ (losses[rate] - gain) + failed + later)
        return stop

    return optimize.brentq(lambda gain: worth(np.eye(1, 4), gain, depth)[0], 0, 100)


@pytest.mark.usefixtures("quick")
@pytest.mark.parametrize(("reading_std", "corrective_cost"), [*itertools.product((0.4, 1, 3), (24, 30))])
def test_the_bounds_hold_brute_force(reading_std, corrective_cost):
    model = CBMPNoisy(**TINY | {"reading_std": reading_std}, planning_time=1, corrective_cost=corrective_cost)
    (low, high), truth = exact.solve(model).bounds, by_trying_every_history(model, depth=7)
    assert low <= truth * (1 + 1e-9)
    assert truth == pytest.approx(high, rel=1e-4)
    assert truth < low * 1.005


@pytest.mark.usefixtures("quick")
@settings(max_examples=settings.default.max_examples // 2)
@given(unit=cbmp_models, reading_std=between(0.1, 4))
def test_the_bracket_lies_between_full_information_and_any_policy(unit, reading_std):
    model = CBMPNoisy(**dataclasses.asdict(unit), reading_std=reading_std)
    low, high = exact.solve(model).bounds
    assert exact.solve(unit).bounds[0] <= low + 1e-9 <= high + 2e-9
    for policy in (arbitrary_policy(model, 0), baselines.heuristic(model, "trust-reading")):
        assert exact.evaluate(model, policy).value >= low - 1e-9
    # `solve` keeps the two ends in order, so look at the lower one alone as well.
    tables = beliefs.Tables(model)
    found = alpha_vectors.AlphaVectors(tables)
    found.improve()
    assert bound.lower_bound(tables, found, np.inf) <= found.gain * (1 + 1e-9) + 1e-12


@pytest.mark.parametrize("keywords", [{}, {"continuous": True}, {"planning_time": 0}, {"block_length": 3}])
def test_simulation_agrees_for_a_policy_without_memory(keywords, quick):
    model = CBMPNoisy(**TINY | {"failure_level": 7, "planning_time": 2} | keywords)
    policy = arbitrary_policy(model, 2)
    low, high = baselines.simulate(model, policy, steps=300_000, confidence=0.9999).interval
    assert low < exact.evaluate(model, policy).value < high


@pytest.mark.parametrize("keywords", [{}, {"continuous": True}, {"planning_time": 0}, {"block_length": 20}])
def test_the_belief_is_calibrated_and_so_is_the_filter_of_a_policy(keywords):
    envs = gym.make_vec("CBMPNoisy-v0", 20_000, observe_belief=True, **keywords)
    model, rng = envs.model, np.random.default_rng(0)
    kept = []

    def rule(chances, lefts):
        kept.append(chances.copy())
        return rng.random(len(lefts)) < 0.03, rng.integers(2, 5, len(lefts))

    policy, memory = beliefs.filtering(dataclasses.replace(model, observe_belief=False), rule, ""), None
    seen, _ = envs.reset(seed=0)
    for _ in range(28):
        actions, memory = policy.predict(seen[:, :4], memory)
        np.testing.assert_allclose(kept[-1], seen[:, 4:-1], atol=1e-4)
        seen = envs.step(actions)[0]
    levels, below = envs.runner.states[:, 0].astype(int), np.pad(seen[:, 4:].cumsum(axis=1), ((0, 0), (1, 0)))
    rows = np.arange(len(levels))
    assert stats.kstest(rng.uniform(below[rows, levels], below[rows, levels + 1]), "uniform").pvalue > 1e-4


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_first_reading_of_every_episode_is_noisy(mode):
    envs = gym.make_vec("CBMPNoisy-v0", 20_000, max_episode_steps=1, autoreset_mode=mode)
    first = envs.reset(seed=0)[0]
    for _ in range(1 + (mode == "NextStep")):
        second = envs.step(np.full(20_000, 4))[0]
    for seen in (first, second):
        assert (seen[:, 0] == 0).mean() == pytest.approx(stats.norm.cdf(2 / 24), abs=0.015)
    assert (first[:, 0] != second[:, 0]).mean() > 0.5


def test_only_a_frame_shows_the_true_level():
    env = gym.make("CBMPNoisy-v0", render_mode="ansi")
    env.reset(seed=0, options={"level": 40})
    assert "true wear 40, reading" in env.render()
    assert env.step(4)[4].keys() == gym.make("CBMP-v0").reset()[1].keys()
