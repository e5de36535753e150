import numpy as np
import pytest

import baselines
from tests.baselines.advice import paths


def mean_life(wear, failure_level=10):
    return np.mean([np.interp(failure_level, levels, times) for times, levels in wear])


def faster_with_the_level(rng, _unit, _age, level):
    return rng.gamma(6, 0.15 * np.exp(0.2 * level) / 6)


def faster_with_age(rng, _unit, age, _level):
    return rng.gamma(0.04 * (2 * age + 1), 0.4)


def with_a_knee(rng, _unit, _age, level):
    speed = np.interp(level, [0, 3, 8, 9], [1.2, 0.2, 0.2, 1.2])
    return rng.gamma(20, speed / 20)


@pytest.mark.parametrize("reading_std", [0, 0.15])
@pytest.mark.parametrize(
    ("step", "kind", "words"),
    [
        (faster_with_the_level, "bent", "speeds up with the level"),
        (faster_with_age, "age", "speeds up with age"),
        (with_a_knee, "bent", "slows down and then speeds up"),
    ],
)
def test_the_kind_of_wear_and_its_life_are_found(step, kind, words, reading_std):
    wear = paths.until_failure(step, seed=0, units=16)
    fit = baselines.fit(paths.frame(paths.with_noise(wear, reading_std)), 10)
    assert fit.wear_model == kind
    assert words in fit.reason
    assert 10 / fit.estimates["max_wear"] == pytest.approx(mean_life(wear), rel=0.06)
    if reading_std:
        assert fit.estimates["reading_std"] == pytest.approx(reading_std, rel=0.25)


@pytest.mark.parametrize("reading_std", [0, 0.2])
def test_the_spread_of_the_units_is_found(reading_std):
    k = 2 + 0.3**-2
    speeds = (k - 1) / np.random.default_rng(1).gamma(k, size=60)
    fit = baselines.fit(paths.frame(paths.with_noise(paths.plain(0, units=60, speeds=speeds), reading_std)), 20)
    low, high = fit.intervals["unit_spread"]
    assert fit.wear_model == "steady"
    assert 0.18 < low < 0.3 < high < 0.45


def test_readings_from_mid_life_show_the_bend_and_the_life():
    wear = paths.until_failure(faster_with_the_level, seed=0, units=20)
    table = paths.frame(paths.mid_life(wear, seed=0, units=20, count=5))
    fit = baselines.fit(table, 10, new_level=0)
    assert fit.wear_model == "bent"
    assert 10 / fit.estimates["max_wear"] == pytest.approx(mean_life(wear), rel=0.15)
    with pytest.raises(ValueError, match="start in mid-life"):
        baselines.fit(table, 10, new_level=0, wear_model="age")


def test_flags_overrule_the_choice():
    table = paths.frame(paths.plain(0))
    assert baselines.fit(table, 10, wear_model="bent").wear_model == "bent"
    assert "unit_spread" in baselines.fit(table, 10, units_differ=True).estimates
    assert "unit_spread" not in baselines.fit(paths.frame(paths.cracks(0, 8)), 5, units_differ=False).estimates
    with pytest.raises(ValueError, match="did you mean 'bent'"):
        baselines.fit(table, 10, wear_model="bend")


def test_readings_that_stop_early_are_called_an_extrapolation_and_get_earlier_maintenance(plain_fit):
    early = baselines.fit(paths.frame(paths.plain(0, units=240, count=5)), 10, planning_time=10, **paths.COSTS)
    assert any("extrapolation" in warning for warning in early.warnings)
    assert plain_fit.warnings == []
    assert baselines.advise(early, 5).threshold < baselines.advise(plain_fit, 5).threshold - 0.3
