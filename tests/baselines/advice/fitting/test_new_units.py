"""Cracks start at 1. Counted from 0, they would seem to live far longer."""

import numpy as np
import pytest

import baselines
from tests.baselines.advice import paths

CRACKS = paths.cracks(0, units=10)
MEAN_LIFE = np.mean([np.interp(5, levels, times) for times, levels in CRACKS])


def mean_life(fit):
    return (5 - fit.new_level) / fit.estimates["max_wear"]


def test_a_common_start_is_found_through_the_noise():
    noisy = paths.with_noise(CRACKS, 0.08)
    fit = baselines.fit(paths.dated(paths.frame(noisy)), 5)
    assert fit.new_level == pytest.approx(np.mean([levels[0] for _, levels in noisy]))
    assert fit.origins["new_level"].startswith("fitted")
    assert mean_life(fit) == pytest.approx(MEAN_LIFE, rel=0.1)
    assert "taken as the level of a new unit" in fit.warnings[0]


def test_units_in_mid_life_count_from_the_least_worn_if_zero_is_implausible():
    cuts = paths.mid_life(CRACKS, seed=1)
    fit = baselines.fit(paths.frame(cuts), 5)
    assert fit.new_level == pytest.approx(min(levels[0] for _, levels in cuts))
    assert fit.origins["new_level"].startswith("assumed")
    assert mean_life(fit) == pytest.approx(MEAN_LIFE, rel=0.3)


def test_times_that_are_ages_confirm_a_level_of_zero():
    speeds = 1 + 0.3 * np.linspace(-1, 1, 8)
    late = [(times[6:], levels[6:]) for times, levels in paths.plain(0, units=8, count=20, speeds=speeds)]
    fit = baselines.fit(paths.frame(late), 10, units_differ=True)
    assert fit.new_level == 0


def test_a_life_that_is_mostly_unseen_is_refused():
    times, levels = CRACKS[0]
    with pytest.raises(ValueError, match=r"no life and no cost can be given.*--new-level is new_level="):
        baselines.fit(paths.dated(paths.frame([(times[8:], levels[8:])])), 5, wear_model="bent")


@pytest.mark.parametrize(("first_time", "spread"), [(1000, 0), (1, 3)])
def test_the_lowest_of_many_noisy_readings_is_no_new_level(first_time, spread):
    starts = 500 + spread * np.linspace(-1, 1, 24)
    lives = zip(starts, paths.plain(0, units=24), strict=True)
    wear = paths.with_noise([(first_time + times, start + levels) for start, (times, levels) in lives], 1.5)
    fit = baselines.fit(paths.frame(wear), 510, wear_model="plain")
    assert fit.new_level == pytest.approx(500, abs=0.6)
