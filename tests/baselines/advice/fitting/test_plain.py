import numpy as np
import pandas as pd
import pytest
from scipy import stats

import baselines
from tests.baselines.advice import paths

TRUE = {"max_wear": paths.MAX_WEAR, "wear_std": paths.WEAR_STD, "idle_wear": 0.01, "wear_exponent": 2}


def irregular_readings(seed, rates, digits):
    """Twelve units that start in mid-life, with gaps and production rates drawn at random."""
    rng = np.random.default_rng(seed)
    rows = []
    for unit in range(12):
        time = 0
        level = rng.uniform(0, 2)
        rate = 1
        for _ in range(15):
            rows.append((f"Pump {unit}", time, round(level, digits), rate))
            gap = int(rng.choice((5, 10, 20)))
            rate = float(rng.choice(rates))
            shape = gap * (paths.MAX_WEAR / paths.WEAR_STD) ** 2
            level += rng.gamma(shape, gap * (0.01 + 0.04 * rate**2) / shape)
            time += gap
    return pd.DataFrame(rows, columns=["unit", "time", "level", "rate"])


def covering(fits, name, truth):
    return sum(fit.intervals[name][0] < truth < fit.intervals[name][1] for fit in fits)


def test_equal_gaps_give_scipys_maximum_likelihood():
    wear = paths.plain(0)
    shape, _, scale = stats.gamma.fit(np.diff([levels for _, levels in wear]).ravel(), floc=0)
    fit = baselines.fit(paths.frame(wear), 10)
    assert fit.estimates == pytest.approx({"max_wear": shape * scale / 10, "wear_std": (shape / 10) ** 0.5 * scale})
    assert not fit.model.adjustable_rate


@pytest.mark.parametrize(("rates", "digits"), [((1,), 6), ((1,), 0), ((0.2, 0.5, 0.8, 1), 3)])
def test_the_intervals_cover_at_about_their_rate(rates, digits):
    fits = [baselines.fit(irregular_readings(seed, rates, digits), 10, wear_model="plain") for seed in range(60)]
    assert len(fits[0].estimates) == (2 if len(rates) == 1 else 4)
    for name in fits[0].estimates:
        assert covering(fits, name, TRUE[name]) >= 51, name
        assert np.median([fit.estimates[name] for fit in fits]) == pytest.approx(TRUE[name], rel=0.1)
        assert np.median([np.ptp(fit.intervals[name]) for fit in fits]) < 1.3 * TRUE[name]
    assert sum(bool(fit.warnings) for fit in fits) <= 3
    assert ("censored" in fits[0].summary) == (digits == 0)


@pytest.mark.parametrize(("rates", "digits"), [((1,), 6), ((1,), 0), ((0.2, 0.5, 0.8, 1), 3)])
def test_plain_wear_is_seldom_taken_for_another_kind(rates, digits):
    kinds = [baselines.fit(irregular_readings(seed, rates, digits), 10).wear_model for seed in range(15)]
    assert kinds.count("plain") >= 14


@pytest.mark.parametrize(("reading_std", "gap"), [(0, 10), (0.25, 10), (0.1, 2)])
def test_noise_is_found_and_the_intervals_cover_with_it(reading_std, gap):
    tables = [paths.frame(paths.with_noise(paths.plain(seed, gap=gap), reading_std, seed)) for seed in range(60)]
    fits = [baselines.fit(table, 10, wear_model="plain") for table in tables]
    assert sum(("reading_std" in fit.estimates) == bool(reading_std) for fit in fits) >= 58
    truths = TRUE | {"reading_std": reading_std}
    for name in fits[0].estimates:
        assert covering([fit for fit in fits if name in fit.estimates], name, truths[name]) >= 51, name


def test_repeats_that_differ_show_noise_that_few_increments_cannot():
    table = paths.frame(paths.plain(0, units=2, count=8))
    repeats = pd.concat([table.assign(level=table["level"] + error) for error in (-0.2, 0, 0.2)])
    assert "reading_std" not in baselines.fit(table, 10).estimates
    assert "reading_std" in baselines.fit(repeats, 10, repeats=True).estimates


def test_dips_are_refused_if_there_is_to_be_no_noise():
    with pytest.raises(ValueError, match=r"rows \d+, \d+.*moves away from failure"):
        baselines.fit(paths.frame(paths.with_noise(paths.plain(0), 0.25)), 10, noise=False)


def test_too_few_readings_are_refused():
    with pytest.raises(ValueError, match="at least 3"):
        baselines.fit(paths.frame(paths.plain(0, units=1, count=2)), 10)


@pytest.mark.parametrize(
    ("wear", "failure_level", "words"),
    [(paths.cracks(0), 5, "accelerates"), (paths.plain(0, speeds=[1, 2] * 6), 20, "units differ")],
)
def test_a_plain_fit_to_other_wear_gets_a_warning(wear, failure_level, words):
    fit = baselines.fit(paths.frame(wear), failure_level, wear_model="plain")
    assert any(words in warning for warning in fit.warnings)
    assert "asked for" in fit.reason


def test_a_misspelt_unit_gets_a_warning():
    table = paths.frame(paths.plain(0))
    table.loc[5, "unit"] = "P0O0"
    assert "'P0O0'" in baselines.fit(table, 10).warnings[-1]
