"""The promise must hold on wear that no fitted model has."""

import numpy as np
import pytest

import baselines
from baselines.advice.fitting import allowances
from baselines.advice.wear.model import WearModel
from baselines.advice.wear.tracking import Paths
from tests.baselines.advice import paths


@pytest.mark.parametrize(("assumed_std", "factor"), [(paths.WEAR_STD, 1), (paths.WEAR_STD / 1.5, 1.5)])
def test_the_scatter_is_what_the_model_lacks(assumed_std, factor):
    table = paths.frame(paths.plain(0, units=200, count=20))
    is_first = (table["time"] == 0).to_numpy()
    ones = np.ones(len(table))
    series = Paths(table["level"].to_numpy(), 10.0 * ~is_first, ones, is_first, 0 * ones)
    model = WearModel(failure_wear=10, max_wear=paths.MAX_WEAR, wear_std=assumed_std)
    assert allowances.scatter(model, series, horizon=30) == pytest.approx(factor, rel=0.1)


def test_wear_that_gets_erratic_late_in_life_keeps_the_promise():
    def step(rng, unit, _age, level):
        return rng.gamma(10, 0.04) * (2 if level > 5 and unit % 3 == 0 else 1)

    fit = baselines.fit(paths.frame(paths.until_failure(step, 0, units=20)), 10, wear_model="plain", **paths.REPLAY)
    replay = baselines.backtest(fit, paths.frame(paths.until_failure(step, 1, units=400)))
    assert "scatter" in fit.reason
    assert replay.failure_share <= baselines.outlook(fit).failure_share_interval[1] < 0.1
    assert replay.cost_rate < 1.1 * replay.best_threshold_cost_rate


def test_groups_of_units_keep_the_promise_and_the_early_lives():
    """Four units in ten fail so soon that no advice can save them."""

    def step(rng, unit, _age, _level):
        return rng.gamma(40, [0.25, 0.25, 1.5, 4.5, 4.5][unit % 5] / 40)

    wear = paths.until_failure(step, 0, units=30)
    fit = baselines.fit(paths.frame(wear), 10, **paths.REPLAY)
    outlook = baselines.outlook(fit)
    replay = baselines.backtest(fit, paths.frame(paths.until_failure(step, 1, units=100)))
    assert replay.failure_share == pytest.approx(0.4, abs=0.03)
    assert outlook.failure_share == pytest.approx(0.4, abs=0.08)
    assert outlook.b10_life == pytest.approx(10 / 4.5, rel=0.2)
    assert not replay.contradicts_promise


def test_a_knee_that_the_readings_stop_short_of_is_within_the_promise():
    def step(rng, _unit, _age, level):
        return rng.gamma(8, 0.3 * np.exp(0.5 * max(level - 7, 0)) / 8)

    early = [(times[levels < 7], levels[levels < 7]) for times, levels in paths.until_failure(step, 0, units=8)]
    fit = baselines.fit(paths.frame(early), 10, **paths.REPLAY)
    replay = baselines.backtest(fit, paths.frame(paths.until_failure(step, 1, units=200)))
    outlook = baselines.outlook(fit)
    assert outlook.failure_share < replay.failure_share <= outlook.failure_share_interval[1]
    assert replay.cost_rate <= outlook.cost_rate_interval[1]


def test_a_speed_that_only_short_series_show_is_not_trusted_for_life():
    speeds = np.exp(0.5 * np.random.default_rng(0).standard_normal(20))
    short, whole = (paths.frame(paths.plain(0, units=20, count=count, speeds=speeds)) for count in (4, 20))
    assert 30 <= baselines.fit(short, 10, units_differ=True).asset.wear_model.memory <= 45
    assert baselines.fit(whole, 10, units_differ=True).asset.wear_model.memory == np.inf


def test_a_life_far_past_the_oldest_unit_leans_to_the_safe_side_and_says_so(tmp_path):
    rng = np.random.default_rng(0)
    ages = np.arange(12)
    wear = [(ages, np.append(0, rng.gamma(60 * np.diff(ages**0.4), 1 / 60).cumsum()).round(4)) for _ in range(8)]
    fit = baselines.fit(paths.frame(wear), 6, wear_model="age")
    assert any("no unit is read past the age of 11" in warning for warning in fit.warnings)

    # The power law would give a life of 88. Its tangent at the age of 11 gives 47.
    tangent_life = 11 + (6 - 11**0.4) / (0.4 * 11**-0.6)
    fit.save(tmp_path / "machine.toml")
    assert baselines.outlook(tmp_path / "machine.toml").mean_life == pytest.approx(tangent_life, rel=0.15)
    model = fit.asset.wear_model
    assert model.typical_age(model.shape(0.0, 30.0) * model.mean_scale) == pytest.approx(30)


def test_a_speed_that_noise_leaves_open_does_not_make_the_filter_ignore_the_gauge():
    """The fit sees a straight line in noise. The unit then wears three times as fast."""
    times = np.arange(6)
    wear = paths.with_noise([(times, start + 0.3 * times) for start in np.linspace(0, 5, 12)], 1.0)
    fit = baselines.fit(paths.frame(wear), 10, new_level=0, wear_model="plain", **paths.REPLAY)
    (advice,) = baselines.advise(fit, readings=paths.frame([(np.arange(10), np.arange(10.0))]))
    assert advice.schedule
    assert advice.level_interval[0] < 9 < advice.level_interval[1] + 1


def test_few_paths_and_a_model_that_misses_their_course_get_warnings():
    def step(rng, _unit, _age, level):
        return rng.gamma(100, np.interp(level, [0, 3, 7, 9], [1.5, 0.1, 0.1, 1]) / 100)

    fit = baselines.fit(paths.frame(paths.until_failure(step, 0, units=3)), 10, wear_model="age")
    assert "outside the fitted model's 95% band" in fit.warnings[0]
    assert "3 paths are too few" in fit.warnings[1]
