import numpy as np
import pytest
from scipy import stats

from exact.simulation import intervals
from exact.simulation.intervals import RareEvents
from exact.simulation.tally import CYCLES, INFO, SCORE, STEPS, TIME, WINDOW

CHAINS = 64
LENGTH = 100  # of a stretch


def stretches_with(scores):
    stretches = np.zeros((*scores.shape, INFO))
    stretches[..., [STEPS, TIME, CYCLES]] = LENGTH
    stretches[..., SCORE] = scores
    return stretches


def test_without_rare_events_it_is_students_interval_over_the_chains():
    scores = np.random.default_rng(0).normal(5, 1, (CHAINS, WINDOW))
    average = intervals.average(stretches_with(scores), RareEvents(0, 0), confidence=0.9)
    expected = stats.ttest_1samp(scores.mean(axis=1) / LENGTH, 0).confidence_interval(0.9)
    assert (average.low, average.high) == pytest.approx(expected)


@pytest.mark.parametrize("mean_count", [0.3, 1, 3, 3.8, 6, 20])
def test_it_covers_the_rate_of_an_event_that_is_seldom_seen(mean_count):
    rng = np.random.default_rng(1)
    size = 1e4
    true_rate = mean_count * size / (CHAINS * WINDOW * LENGTH)
    covered = []
    for _ in range(300):
        scores = size * rng.poisson(mean_count / (CHAINS * WINDOW), (CHAINS, WINDOW))
        average = intervals.average(stretches_with(scores), RareEvents(down=0, up=size), confidence=0.95)
        covered.append(average.low <= true_rate <= average.high)
    assert np.mean(covered) >= 0.93


def test_a_trend_is_a_drift_and_noise_is_not():
    noise = np.random.default_rng(2).normal(5, 1, (CHAINS, WINDOW))
    assert not intervals.drifts(stretches_with(noise))
    assert intervals.drifts(stretches_with(noise + np.linspace(0, 1, WINDOW)))
