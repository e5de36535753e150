import csv
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scipy import integrate, stats

import baselines
import exact
from baselines.advice import overview
from baselines.advice.fitting import noise
from baselines.advice.fitting.likelihood import Process
from baselines.advice.fitting.series import Increments
from baselines.advice.units import Adviser
from tests.baselines.test_layouts import CLEAN, ROWS, text

FORMATS = Path(__file__).parents[1] / "formats"
TRUE = {"max_wear": 0.05, "wear_std": 0.08}
COSTS = {"preventive_cost": 2000, "corrective_cost": 12000, "revenue": 40}


def simulated(path, seed, reading_std, units=12, count=16, interval=10, renewals=False):
    rng, shape = np.random.default_rng(seed), interval * (0.05 / 0.08) ** 2
    levels = np.pad(rng.gamma(shape, 0.05 * interval / shape, (units, count)).cumsum(axis=1), ((0, 0), (1, 0)))
    read = (levels + reading_std * rng.standard_normal(levels.shape)).round(3)
    rows = [
        (f"P{unit * (not renewals)}", interval * (i + unit * (count + 1) * renewals), read[unit, i])
        for unit, i in np.ndindex(read.shape)
    ]
    path.write_text(text(rows, "unit,time,level"))
    return path, levels


@pytest.mark.parametrize(
    ("shape", "rise", "variance"), [(0.02, 0.3, 0.04), (0.5, -0.4, 0.09), (4, 0.6, 0.01), (300, 0.2, 1)]
)
def test_one_step_of_the_filter_is_the_integral(shape, rise, variance):
    law = stats.gamma(shape, scale=0.5 / shape)
    moments = [
        integrate.quad(
            lambda p, k=k: law.ppf(p) ** k * stats.norm.pdf(rise - law.ppf(p), scale=variance**0.5),
            0,
            1,
            points=[0.9, 0.99],
            limit=200,
        )[0]
        for k in range(2)
    ]
    log_density, mean, _ = noise._increment(shape, 0.5 / shape, rise, variance)
    assert (np.exp(log_density), mean) == pytest.approx((moments[0], moments[1] / moments[0]), rel=2e-3)


@pytest.mark.parametrize(("reading_std", "interval"), [(0, 10), (0.25, 10), (0.1, 2)])
def test_the_intervals_cover_with_and_without_noise(tmp_path, reading_std, interval):
    fits = [
        baselines.fit(simulated(tmp_path / "r.csv", seed, reading_std, interval=interval)[0], 10) for seed in range(100)
    ]
    assert sum(("reading_std" in own.estimates) == bool(reading_std) for own in fits) >= 97
    for name, truth in (TRUE | {"reading_std": reading_std} if reading_std else TRUE).items():
        assert sum(own.intervals[name][0] < truth < own.intervals[name][1] for own in fits) >= 90, name


def test_a_renewal_is_told_from_a_dip(tmp_path):
    apart = baselines.fit(simulated(tmp_path / "a.csv", 0, 0.25)[0], 10)
    joined = baselines.fit(simulated(tmp_path / "b.csv", 0, 0.25, renewals=True)[0], 10)
    assert joined.estimates == pytest.approx(apart.estimates)
    assert "taken as a renewal" in joined.warnings[0]
    with pytest.raises(ValueError, match=r"rows \d+, \d+.*moves away from failure"):
        baselines.fit(tmp_path / "a.csv", 10, noise=False)


def test_noisy_advice_uses_the_history(tmp_path):
    path, levels = simulated(tmp_path / "r.csv", 1, 0.5, units=200, count=12)
    fit = baselines.fit(path, 10, new_level=0)
    answers = baselines.advise(fit)
    truths = [levels[int(own.unit[1:]), -1] for own in answers]
    assert (
        180
        <= sum(
            own.level_interval[0] < truth < own.level_interval[1] for own, truth in zip(answers, truths, strict=True)
        )
        < 200
    )
    assert "as exact" in " ".join(baselines.advise(fit, 6).warnings)
    assert "as exact" not in " ".join(answers[0].warnings)


def plant(adviser, reading_std, filtering, cycles=20_000):
    """Follow advice on a gamma process off the grid. Return the cost per time unit, and the share of failures."""
    model, rng, periods = adviser.model, np.random.default_rng(0), 60
    shape, lead = model.mechanics.wear_shape, round(model.planning_time / model.period)
    levels = np.pad(
        rng.gamma(shape, model.max_wear * model.period / shape, (cycles, periods)).cumsum(axis=1), ((0, 0), (1, 0))
    )
    read, spread = levels + reading_std * rng.standard_normal(levels.shape), 0
    if filtering:
        ones = np.ones(cycles * periods)
        data = Increments(
            np.diff(read).ravel(), model.period * ones, ones, np.arange(cycles).repeat(periods), *[ones] * 3
        )
        found = Process(model.max_wear, model.wear_std, reading_std=reading_std).filtered(data)
        read[:, 1:], spread = read[:, 1:] + found.errors.reshape(cycles, -1), np.sqrt(np.median(found.variances))
    threshold = next(level for level in np.arange(5, 10, 0.01) if adviser.decide(adviser.belief(level, spread))[0])
    ends = ((read >= threshold - 0.005) | (levels >= 10)).argmax(axis=1) + lead
    idle = ((levels >= 10) & (np.arange(periods + 1) < ends[:, None])).sum()
    failed = levels[np.arange(cycles), ends] >= 10
    total = np.where(failed, model.corrective_cost, model.preventive_cost).sum() + idle * model.revenue * model.period
    return total / ends.sum() / model.period, failed.mean()


def test_the_promise_holds_at_the_users_own_interval_of_reading(tmp_path):
    fit = baselines.fit(simulated(tmp_path / "r.csv", 0, 0, interval=20, count=8)[0], 10, planning_time=2, **COSTS)
    assert (fit.model.period, fit.model.planning_time) == (20, 20)
    assert "rounded up" in fit.warnings[-1]
    adviser = Adviser(fit.asset)
    cost, failing = plant(adviser, 0, filtering=False)
    assert (cost, failing) == (
        pytest.approx(adviser.best.value, rel=0.02),
        pytest.approx(overview.failing_share(adviser), abs=0.003),
    )


def test_filtered_advice_costs_less_than_trusting_the_last_reading(tmp_path):
    adviser = Adviser(
        baselines.fit(simulated(tmp_path / "r.csv", 0, 0.8, units=40)[0], 10, 0, planning_time=10, **COSTS).asset
    )
    assert plant(adviser, 0.8, filtering=True)[0] < 0.97 * plant(adviser, 0.8, filtering=False)[0]


def test_advice_for_one_reading(tmp_path):
    (path := tmp_path / "r.csv").write_text(CLEAN)
    fit = baselines.fit(path, 10, planning_time=10, **COSTS)
    fit.save(tmp_path / "machine.toml")
    advice, model = baselines.advise(tmp_path / "machine.toml", level=7), fit.model
    assert advice == baselines.advise(fit, level=7)
    assert (advice.schedule, advice.rate, advice.threshold) == (False, 1, exact.solve(model).details["threshold"])
    assert advice.time_to_threshold == pytest.approx((advice.threshold - 7) / model.max_wear)
    shape = 10 * (model.max_wear / model.wear_std) ** 2
    assert advice.risk == pytest.approx(stats.gamma.sf(3, shape, scale=10 * model.max_wear / shape), rel=0.05)
    assert (baselines.advise(fit, advice.threshold).schedule, baselines.advise(fit, 10).failed) == (True, True)
    with pytest.raises(ValueError, match="as the gauge shows it"):
        baselines.advise(fit, -6)


def test_from_a_file_to_advice_in_one_command(cbm):
    rows = [
        ({"P1": "=1+1", "P2": "<b>x</b>"}.get(unit, unit), time, round(100 - level, 4)) for unit, time, level in ROWS
    ]
    Path("r.csv").write_text(text(rows, "unit,day,capacity"))
    command = ["advise", "r.csv", "--failure-level", 92, "--current-interval", 100]
    found = cbm(*command, "--json", "--csv", "advice.csv", "--report", "page.html").json
    levels = [own["level"] for own in found["advice"]]
    assert levels == sorted(row[2] for row in rows if row[1] == 120)
    assert [own["schedule"] for own in found["advice"]] == [level <= found["threshold"] for level in levels]
    low, high = found["saving"]["amount_interval"]
    fixed = gym.make("CBM-v0", model=baselines.fit("r.csv", 92).model, block_length=100)
    assert found["saving"]["cost"] == pytest.approx(exact.solve(fixed).value, rel=1e-3)
    assert low < found["saving"]["amount"] < high
    assert "'=1+1" in [row["unit"] for row in csv.DictReader(Path("advice.csv").read_text().splitlines())]
    page = Path("page.html").read_text("utf-8")
    assert ("&lt;b&gt;x" in page, "<b>x" in page, "http" in page.split("base64")[0]) == (True, False, False)
    assert all(words in cbm(*command).out for words in ("level: capacity", "92 or less", "per day", "assumed"))
    assert cbm(*command, "--csv", "r.csv", "--overwrite").refused("another file")


def test_the_fits_notes_stand_beside_the_solution(cbm):
    config = FORMATS / "parameters-v2.toml"
    words = cbm("solve", config).out
    assert all(
        own in words
        for own in (
            "schedule maintenance at 9",
            "days",
            "Warning: units differ",
            "revenue = 0.3",
            "rounded up to 10 days",
        )
    )
    assert "revenue" not in cbm("solve", config, "--set", "revenue=2", "--json").json["assumed"]
    model = gym.make("CBMP-v0", config=config).unwrapped.model
    assert (model.failure_level, model.planning_time, model.max_wear) == (10, 10, 0.05)
    rows = cbm("solve", config, "--sweep", "period=2,4,10", "--json").json
    assert [row["planning_time"] for row in rows] == [4, 4, 10]
    assert rows[0]["value"] < rows[1]["value"] < rows[2]["value"]
    assert 90 < rows[0]["threshold"] < rows[2]["threshold"] < 100


def test_a_set_up_cost_groups_units_and_the_crews_limit_the_group(cbm):
    last = {"A": 8.9, "B": 7.6, "C": 1.0}
    Path("r.csv").write_text(text([(unit, 0, 100 - level) for unit, level in last.items()], "unit,time,capacity"))

    def scheduled(*flags):
        found = cbm("advise", "r.csv", "--config", FORMATS / "parameters-v2.toml", "--json", *flags).json
        return [own["unit"] for own in found["advice"] if own["schedule"]]

    assert scheduled("--crews", 2, "--setup-cost", 0) == scheduled() == ["A"]
    assert scheduled("--crews", 2, "--setup-cost", 30) == ["A", "B"]
    assert scheduled("--crews", 1, "--setup-cost", 30) == ["A"]
