import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import baselines
from baselines.advice.adviser import Adviser
from tests.baselines.advice import paths

VERSION_2 = Path(__file__).parents[2] / "formats/parameters-v2.toml"


def test_advice_for_one_reading(plain_fit):
    advice = baselines.advise(plain_fit, level=8)
    model = plain_fit.model
    assert (advice.schedule, advice.rate, advice.due) == (False, 1, None)
    assert advice.time_to_threshold == pytest.approx((advice.threshold - 8) / model.max_wear)

    def failed_within(time):
        shape = time * (model.max_wear / model.wear_std) ** 2
        return stats.gamma.sf(2, shape, scale=time * model.max_wear / shape)

    assert advice.risk == advice.risk_until_maintenance == pytest.approx(failed_within(10), rel=0.15)
    shortest, longest = advice.remaining_life_interval
    ranks = [failed_within(time) for time in (shortest, advice.remaining_life, longest)]
    assert ranks == pytest.approx([0.025, 0.5, 0.975], abs=0.01)

    assert baselines.advise(plain_fit, advice.threshold).schedule
    assert baselines.advise(plain_fit, 10).failed
    with pytest.raises(ValueError, match="as the gauge shows it"):
        baselines.advise(plain_fit, -6)


def test_the_outlook_has_the_life_of_the_true_wear(plain_fit):
    lives = [np.interp(10, levels, times) for times, levels in paths.plain(1, units=4000, count=150, gap=2)]
    outlook = baselines.outlook(plain_fit)
    assert outlook.mean_life == pytest.approx(np.mean(lives), rel=0.03)
    assert outlook.b10_life == pytest.approx(np.quantile(lives, 0.1), rel=0.03)
    assert outlook.time_to_maintenance < outlook.mean_life
    assert outlook.price_of_cap is None


@pytest.fixture(scope="module")
def noisy_fit():
    return baselines.fit(paths.frame(paths.with_noise(paths.plain(1, units=200, count=12), 0.5)), 10, new_level=0)


def test_noisy_advice_uses_the_history(noisy_fit):
    truths = [levels[-1] for _, levels in paths.plain(1, units=200, count=12)]
    answers = sorted(baselines.advise(noisy_fit), key=lambda advice: advice.unit)
    intervals = [advice.level_interval for advice in answers]
    assert 180 <= sum(low < truth < high for (low, high), truth in zip(intervals, truths, strict=True)) < 200
    assert "as exact" in " ".join(baselines.advise(noisy_fit, 6).warnings)
    assert "as exact" not in " ".join(answers[0].warnings)


def test_the_risk_includes_that_a_noisy_unit_has_failed_already(noisy_fit, tmp_path):
    with_noise = tmp_path / "machine.toml"
    with_noise.write_text(VERSION_2.read_text().replace("[fit]", "[fit]\nreading_std = 0.5"))
    times = np.arange(5) * 10
    levels = np.array([8.4, 9.0, 9.4, 9.9, 10.6])
    for source, readings in ((noisy_fit, levels), (with_noise, 100 - levels)):
        (advice,) = baselines.advise(source, readings=paths.frame([(times, readings)]))
        assert (advice.failed, advice.schedule) == (False, True)
        assert advice.risk > 0.9
        assert "may have failed already" in advice.text


def test_where_units_differ_each_gets_advice_from_its_own_history():
    speeds = np.exp(0.4 * np.random.default_rng(0).standard_normal(30))
    fit = baselines.fit(paths.frame(paths.plain(0, units=30, count=24, speeds=speeds)), 10, planning_time=30)
    levels = np.linspace(0, 7, 8)
    fast, slow = baselines.advise(fit, readings=paths.frame([(40 * np.arange(8), levels), (10 * np.arange(8), levels)]))
    assert (fast.unit, fast.schedule, slow.schedule) == ("P001", True, False)
    assert fast.threshold < 7 < slow.threshold
    assert slow.remaining_life > 2 * fast.remaining_life


@pytest.fixture(scope="module")
def one_unit_stale():
    """The first unit is the least worn, but was last read 100 days before the others."""
    wear = paths.plain(2, units=3, count=12)
    wear[0] = (wear[0][0][:9], wear[0][1][:9])
    return paths.frame([wear[0], *((times + 60, levels) for times, levels in wear[1:])])


def test_a_unit_that_was_not_read_for_long_is_projected_and_marked(plain_fit, one_unit_stale):
    stale, *others = baselines.advise(plain_fit, readings=paths.dated(one_unit_stale))
    assert (stale.unit, stale.overdue, stale.unread_for) == ("P000", True, 100)
    assert stale.estimated_level == pytest.approx(stale.level + 100 * plain_fit.model.max_wear, rel=0.01)
    shape = 100 * (plain_fit.model.max_wear / plain_fit.model.wear_std) ** 2
    added = stats.gamma.interval(0.95, shape, scale=100 * plain_fit.model.max_wear / shape)
    assert stale.level_interval == pytest.approx(np.minimum(np.add(stale.level, added), 10), rel=0.01)
    assert "overdue for a reading" in stale.text
    assert not any(advice.overdue for advice in others)

    last_reading = datetime.date(2025, 1, 6) + datetime.timedelta(180)
    assert others[0].due == last_reading + datetime.timedelta(others[0].time_to_threshold + 10)


def test_a_later_date_moves_every_unit_forward(plain_fit, one_unit_stale):
    readings = paths.dated(one_unit_stale)
    now = baselines.advise(plain_fit, readings=readings)[-1]
    later = baselines.advise(plain_fit, readings=readings, as_of="2025-07-12")[-1]
    assert (later.unit, later.unread_for, later.overdue) == (now.unit, 7, False)
    assert later.remaining_life == pytest.approx(now.remaining_life - 7)
    with pytest.raises(ValueError, match="no earlier than the latest reading"):
        baselines.advise(plain_fit, readings=readings, as_of="2025-02-01")


def test_the_default_date_is_that_of_the_latest_reading(plain_fit):
    times = 10 * np.arange(5)
    levels = np.linspace(6, 8, 5)
    readings = paths.dated(paths.frame([(times + shift, levels) for shift in (0, 20, 21)]))
    answers = baselines.advise(plain_fit, readings=readings)
    assert answers == baselines.advise(plain_fit, readings=readings, as_of=readings["time"].max())
    assert [(advice.unread_for, advice.overdue) for advice in answers] == [(21, False), (1, False), (0, False)]
    assert answers[0].text.startswith("21 time units ago it read 8,")
    assert "ago" not in answers[1].text

    older = baselines.advise(VERSION_2, readings=readings.assign(level=100 - readings["level"]))
    assert [advice.unread_for for advice in older] == [0, 0, 0]


def test_no_unit_is_projected_to_a_level_past_failure(plain_fit, noisy_fit):
    times = 10 * np.arange(5)
    readings = paths.dated(paths.frame([(times, np.linspace(last - 2, last, 5)) for last in (10.1, 9)]))
    for fit in (plain_fit, noisy_fit):
        failed, unread = baselines.advise(fit, readings=readings, as_of="2026-01-01")
        assert (failed.failed, failed.overdue, failed.unread_for) == (True, False, 0)
        assert (unread.failed, unread.overdue, unread.schedule) == (False, True, True)
        assert unread.estimated_level == unread.level_interval[1] == 10
        assert "its level is probably past 10" in unread.text
        assert "check it at once" in unread.text
        assert "keep running" not in unread.text


def test_plain_numbers_never_make_a_unit_overdue(plain_fit, one_unit_stale):
    answers = baselines.advise(plain_fit, readings=one_unit_stale)
    assert [(advice.overdue, advice.due) for advice in answers] == [(False, None)] * 3
    with pytest.raises(ValueError, match="not dates"):
        baselines.advise(plain_fit, readings=one_unit_stale, as_of="2025-07-12")


def test_keeping_a_unit_running_just_below_failure_comes_with_its_reason(tmp_path):
    poor = tmp_path / "poor.toml"
    poor.write_text(VERSION_2.read_text().replace("revenue = 0.3\n", "revenue = 0.01\n"))
    advice = baselines.advise(poor, 90.001)
    assert not advice.schedule
    assert "costs more than it earns" in advice.text

    table = paths.frame(paths.plain(0))
    fit = baselines.fit(table, 10, preventive_cost=20, corrective_cost=100, revenue=0.01, planning_time=30)
    assert baselines.advise(fit, 9.999).schedule


def test_production_rates_work_on_a_bent_scale():
    rng = np.random.default_rng(0)
    rows = []
    for unit in range(12):
        level = 0.0
        rate = 1.0
        for time in range(200):
            rows.append((unit, time, round(level, 3), rate))
            if level > 10:
                break
            rate = rng.choice([0.4, 0.7, 1.0])
            level += rng.gamma(5, 0.2 * np.exp(0.2 * level) * (0.1 + 0.9 * rate**2) / 5)
    table = pd.DataFrame(rows, columns=["unit", "time", "level", "rate"])
    fit = baselines.fit(table, 10, **paths.REPLAY)
    assert fit.wear_model == "bent"
    assert fit.estimates["wear_exponent"] == pytest.approx(2, rel=0.3)
    rates = [baselines.advise(fit, level).rate for level in (2, 8.5, 9.5)]
    assert 1 == rates[0] > rates[1] > rates[2]

    at_full_rate = Adviser(fit.asset.changed({"adjustable_rate": False}))
    assert baselines.outlook(fit).cost_rate < at_full_rate.plan.cost_rate


def test_a_set_up_cost_groups_units_and_the_crews_limit_the_group():
    readings = pd.DataFrame({"unit": ["A", "B", "C"], "time": 0, "level": [91.1, 92.4, 99.0]})

    def scheduled(**fleet):
        return [advice.unit for advice in baselines.advise(VERSION_2, readings=readings, **fleet) if advice.schedule]

    assert scheduled(crews=2, setup_cost=0) == scheduled() == ["A"]
    assert scheduled(crews=2, setup_cost=30) == ["A", "B"]
    assert scheduled(crews=1, setup_cost=30) == ["A"]


def test_a_fleet_works_on_a_bent_scale(crack_fit):
    times, levels = paths.cracks(0)[0]
    first_due = next(
        count
        for count in range(2, len(times))
        if baselines.advise(crack_fit, readings=paths.frame([(times[:count], levels[:count])]))[0].schedule
    )
    readings = paths.frame([(times[:count], levels[:count]) for count in (first_due, first_due - 1)])

    def scheduled(**fleet):
        return [advice.unit for advice in baselines.advise(crack_fit, readings=readings, **fleet) if advice.schedule]

    assert scheduled() == ["P000"]
    assert scheduled(crews=2, setup_cost=3) == ["P000", "P001"]
