"""Scores by simulation: their intervals hold where mistakes are rare and costly, and `steps` limits them."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import baselines
import exact
from baselines.evaluation.scores import gap_bounds
from cbm_envs import CBMP, BufferPM, CBMPNoisy
from cbm_envs.buffer.dynamics import Observation as BufferObservation

PAIRS = 200


class AsIfRecurrent:
    """Hides that a rule has no memory, so that it is scored by regret and yet has an exact value."""

    def __init__(self, rule):
        self.rule = rule
        self.rows = 0

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        self.rows += len(observation)
        return self.rule(observation), np.zeros(len(observation))


def window_rule(low, high):
    """Asks for maintenance in a window of levels, and so misses a unit that jumps over it."""
    return lambda observations: (low <= observations[:, 0]) & (observations[:, 0] < high)


def blind_when_empty(policy, lowest_stock):
    """Never maintains while the stock is low, which it seldom is."""
    return lambda observations: policy(observations) * (observations[:, BufferObservation.STOCK] > lowest_stock)


def pair_with_a_rare_mistake(seed):
    rng = np.random.default_rng(seed)
    if seed % 5 == 0:
        model = BufferPM(capacity=int(rng.integers(15, 30)), corrective_repair=rng.uniform(0.1, 0.4), demand_rate=2)
        return model, blind_when_empty(exact.solve(model).policy, rng.uniform(0, 0.2))
    model = CBMP(
        adjustable_rate=False, level_step=1, corrective_cost=10 ** rng.uniform(2, 4), wear_std=rng.uniform(2.5, 3.5)
    )
    threshold = exact.solve(model).details["threshold"] / model.failure_level - 1e-3
    return model, window_rule(threshold, rng.uniform(0.85, 0.995))


def exact_gaps_and_bounds(steps):
    rows = []
    for seed in range(PAIRS):
        model, rule = pair_with_a_rare_mistake(seed)
        result = baselines.score(model, AsIfRecurrent(rule), seed, steps=steps)
        assert result.method == "regret"
        rows.append((exact.evaluate(model, rule).gap, *result.gap_bounds))
    return np.transpose(rows)


def test_short_runs_cover_although_many_never_meet_the_mistake():
    gaps, lows, highs = exact_gaps_and_bounds(steps=12_000)
    assert np.isfinite(highs).mean() >= 0.98
    assert np.mean((lows == 0) & (gaps > 1e-4)) > 0.25
    assert np.mean((lows <= gaps) & (gaps <= highs)) >= 0.9


@pytest.mark.slow
def test_runs_of_the_default_length_cover_with_useful_widths():
    gaps, lows, highs = exact_gaps_and_bounds(steps=None)
    coverage = np.mean((lows <= gaps) & (gaps <= highs))
    median, ninth_decile = np.quantile(highs - lows, [0.5, 0.9])
    print(f"Coverage {coverage:.1%}; widths: median {median:.3%}, ninth decile {ninth_decile:.3%}")
    assert coverage >= 0.9
    assert median < 0.005
    if ninth_decile >= 0.02:
        pytest.xfail(f"the aim for the ninth decile of the widths is 2 points, and it is {100 * ninth_decile:.2f}")


def test_a_default_run_goes_on_until_it_shows_a_rare_mistake():
    rule = window_rule(0.7015, 0.98)
    low, high = baselines.score("CBM-v0", AsIfRecurrent(rule)).gap_bounds
    assert 0 < low < exact.evaluate("CBM-v0", rule).gap < high < low + 1e-3


def test_the_interval_of_a_simulation_covers_at_its_rate():
    rule = window_rule(0.755, 2)
    value = exact.evaluate("CBM-v0", rule).value
    steps = 20_000  # some 17 failures; with far fewer, the allowance for unseen ones makes it cover more often
    intervals = [baselines.simulate("CBM-v0", rule, seed, steps=steps, confidence=0.8).interval for seed in range(60)]
    assert 39 <= sum(low < value < high for low, high in intervals) <= 56


@pytest.mark.parametrize("steps", [1, 700, 20_000])
@pytest.mark.filterwarnings("ignore:the run had too few cycles")
def test_steps_is_a_limit(steps):
    policy = AsIfRecurrent(window_rule(0.7, 2))
    baselines.score("CBM-v0", policy, steps=steps)
    assert steps * 0.95 <= policy.rows <= steps + 10  # a few calls show that it is recurrent


def test_a_run_that_cannot_settle_in_its_steps_says_so():
    policy = AsIfRecurrent(window_rule(0.7, 2))
    slow = CBMP(adjustable_rate=False, level_step=1, max_wear=0.1, idle_wear=0.1, wear_std=1)
    with pytest.warns(RuntimeWarning, match="ask for more steps"):
        result = baselines.score(slow, policy, steps=8000)
    assert result.gap_bounds == (0, math.inf)

    policy.rows = 0
    slower = CBMP(adjustable_rate=False, level_step=1, max_wear=0.01, idle_wear=0.01, wear_std=0.3)
    with pytest.warns(RuntimeWarning, match="ask for more steps"):
        assert baselines.simulate(slower, policy, steps=30_000).interval == (-math.inf, math.inf)
    assert policy.rows <= 60_100


@pytest.mark.filterwarnings("error")
def test_a_unit_at_rest_has_an_interval_although_its_readings_change():
    model = CBMPNoisy(failure_level=24, idle_wear=0, revenue=0)
    result = baselines.score(model, baselines.heuristic(model, "posterior-mean"), steps=20_000)
    low, high = result.interval
    assert low <= 0 <= high < 0.1


@pytest.mark.parametrize("flags", [["--simulate"], []])
def test_the_command_refuses_negative_steps(cbm, flags):
    assert cbm("score", "CBM-v0", "best-threshold", "--steps", -5, *flags).refused("steps", "-5")


@given(st.lists(st.floats(0.01, 100), min_size=3, max_size=3).map(sorted))
def test_a_gap_at_the_end_of_a_bracket_is_not_rounded_out_of_its_bounds(rising):
    least, middle, most = rising
    assert gap_bounds((least, middle), (most, most), maximise=False)[0] == (most - middle) / middle
    assert gap_bounds((middle, most), (least, least), maximise=True)[0] == (middle - least) / middle
