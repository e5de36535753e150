import numpy as np
import pytest
import scipy

from baselines.leaderboard import statistics


def test_the_interquartile_mean_leaves_out_the_extremes():
    assert statistics.interquartile_mean(np.array([0.5, 0.01, 0.02, 0.06, 0.0])) == pytest.approx(0.03)
    assert statistics.interquartile_mean(np.array([100, 90, 1, 2, 3, 4, 5, 6, -7, -8])) == pytest.approx(3.5)


def test_few_seeds_get_their_range():
    assert statistics.spread(np.array([0.5, 0.01, 0.0])) == (0, 0.5, "range")


def test_the_interval_of_ten_seeds_covers_the_truth_about_nine_times_in_ten():
    rng = np.random.default_rng(0)
    spreads = [statistics.spread(rng.normal(1, 0.1, 10)) for _ in range(200)]
    assert {spread.kind for spread in spreads} == {"95%"}
    assert 0.87 < np.mean([spread.low < 1 < spread.high for spread in spreads]) < 0.98


def test_the_interval_over_ids_resamples_seeds_and_not_ids():
    interval = statistics.pooled_interval([np.full(10, 0.1), np.full(10, 0.3)])
    assert (interval.low, interval.high) == pytest.approx((0.2, 0.2))


def test_the_chance_of_beating_is_the_mean_of_the_mann_whitney_statistics():
    rng = np.random.default_rng(0)
    first = [rng.integers(5, size=10) / 10, rng.integers(3, size=12) / 10]
    second = [rng.integers(6, size=10) / 10, rng.integers(6, size=10) / 10]
    wins = [scipy.stats.mannwhitneyu(b, a).statistic / (len(a) * len(b)) for a, b in zip(first, second, strict=True)]
    chance, interval = statistics.chance_of_beating(first, second)
    assert chance == pytest.approx(np.mean(wins))
    assert interval.low < chance < interval.high


def test_gaps_that_differ_by_rounding_tie():
    assert statistics.chance_of_beating([np.array([0.1 + 1e-15])], [np.array([0.1])]) == (0.5, None)


@pytest.mark.parametrize(
    ("steps", "median"), [([30, 10, 20], 20), ([10, None, 40, None], 40), ([10, None, None], None), ([None], None)]
)
def test_a_seed_that_never_reaches_a_gap_counts_as_the_slowest(steps, median):
    assert statistics.median_steps(steps) == median
