import numpy as np
import pytest

import baselines
from tests.baselines.advice import paths

WEAR = paths.plain(5, units=6, count=14)


@pytest.fixture(scope="module", params=[WEAR, [(times, 2.5 * (levels - 1)) for times, levels in paths.cracks(0, 6)]])
def wear_and_its_fit(request):
    return request.param, baselines.fit(paths.frame([(times, levels.round(5)) for times, levels in request.param]), 10)


@pytest.mark.parametrize(("new_level", "sign"), [(50, 1), (100, -1), (0, -1), (-20, 1)])
@pytest.mark.usefixtures("rough_plans")
def test_another_scale_gives_the_same_model_and_advice_on_that_scale(wear_and_its_fit, new_level, sign):
    wear, usual = wear_and_its_fit
    shifted = [(times, (new_level + sign * levels).round(5)) for times, levels in wear]
    fit = baselines.fit(paths.frame(shifted), new_level + sign * 10)
    assert fit.estimates == pytest.approx(usual.estimates, rel=1e-4)
    assert fit.new_level == new_level
    assert fit.origins["new_level"].startswith("fitted")

    advice = baselines.advise(fit, new_level + sign * 7.5)
    usual_advice = baselines.advise(usual, 7.5)
    assert advice.threshold == pytest.approx(new_level + sign * usual_advice.threshold, abs=0.05)
    assert advice.remaining_life == pytest.approx(usual_advice.remaining_life, rel=1e-3)


def test_a_new_level_that_the_file_does_not_show_is_marked_and_doubted():
    late = [(times[1:], levels[1:]) for times, levels in WEAR]
    from_zero = baselines.fit(paths.frame(late), 10)
    assert (from_zero.new_level, from_zero.warnings) == (0, [])

    from_fifty = paths.frame([(times, (50 + levels).round(4)) for times, levels in late])
    doubted = baselines.fit(from_fifty, 60)
    assert doubted.origins["new_level"].startswith("assumed")
    assert "--new-level" in doubted.warnings[0]
    assert baselines.fit(from_fifty, 60, new_level=50).model == from_zero.model


def test_units_in_mid_life_at_time_0_are_not_taken_for_new_ones():
    cuts = [(times[:5], 10 + levels[2 * unit : 2 * unit + 5]) for unit, (times, levels) in enumerate(WEAR[:5])]
    assert baselines.fit(paths.frame(cuts), 20).origins["new_level"].startswith("assumed")


@pytest.mark.parametrize("reading_std", [0, 0.25])
@pytest.mark.parametrize(("count", "gap"), [(16, 10), (160, 1)])
def test_a_renewal_is_told_from_a_dip(reading_std, count, gap):
    lives = paths.with_noise(paths.plain(0, units=6, count=count, gap=gap), reading_std)
    levels = np.concatenate([levels for _, levels in lives])
    joined = baselines.fit(paths.frame([(gap * np.arange(len(levels)), levels)]), 10, wear_model="plain")
    apart = baselines.fit(paths.frame(lives), 10, wear_model="plain")
    assert joined.estimates == pytest.approx(apart.estimates)
    assert "taken as a renewal" in joined.warnings[0]


def test_a_marked_renewal_starts_a_new_series():
    table = paths.frame(WEAR)
    joined = table.assign(unit="A", time=10 * table.index, renewal=(table["time"] == 0).astype(int))
    assert baselines.fit(joined, 10).estimates == baselines.fit(table, 10).estimates


@pytest.mark.parametrize(("rows", "wrong"), [([9], 0.0), ([9], 45.0), ([9, 10], 0.0)])
def test_stray_readings_are_left_out_and_told(rows, wrong):
    table = paths.frame(WEAR)
    spoilt = table.copy()
    spoilt.loc[rows, "level"] = wrong
    fit = baselines.fit(spoilt, 10)
    assert "is far from" in fit.warnings[0]
    assert fit.model == baselines.fit(table.drop(rows), 10).model


def test_growing_noise_and_drop_outs_are_no_renewals():
    rng = np.random.default_rng(0)
    ages = np.arange(260)
    wear = []
    for life in (240, 250, 260):
        truth = 100 * (ages / life) ** 3
        readings = (truth + (1 + 0.2 * truth) * rng.standard_normal(len(ages))).clip(0)
        readings[rng.random(len(ages)) < 0.04] = 0
        wear.append((ages, readings.round(1)))
    fit = baselines.fit(paths.frame(wear), 100)
    assert not any("renewal" in warning or "repair" in warning for warning in fit.warnings)
    assert "speeds up" in fit.reason
    assert "noise grows" in fit.reason
    assert fit.asset.model.failure_level / fit.estimates["max_wear"] == pytest.approx(250, rel=0.1)
