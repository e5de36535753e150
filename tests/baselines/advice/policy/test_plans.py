"""The advised rule against exact optima, and its promise against plants that are simulated here."""

import dataclasses

import numpy as np
import pytest

import baselines
import exact
from baselines.advice.adviser import Adviser, adviser_for
from baselines.advice.asset import Asset
from baselines.advice.choice import Kind, WearChoice
from baselines.advice.wear import tracking
from tests.baselines.advice import paths

CYCLES = 20_000


def known_machine(parameters, reading_std=0.0, **wear):
    """Return a machine whose wear is known exactly, and that is advised on as a fitted one is."""
    speeds = {name: parameters[name] for name in ("max_wear", "wear_std")}
    kind = Kind.STEADY if wear else Kind.PLAIN
    choice = WearChoice(kind=kind, reason="", furthest_reading=1e9, wear=speeds | wear, nearest=speeds)
    return Asset(parameters=parameters, reading_std=reading_std, choice=choice)


def follow(adviser, levels, readings):
    """Follow the advice on paths with a row for each cycle. Return the cost rate and the share of failures."""
    model = adviser.model
    wear_model = adviser.asset.wear_model
    cycles, periods = levels.shape
    is_first = np.tile(np.arange(periods) == 0, cycles)
    ones = np.ones(len(is_first))
    series = tracking.Paths(readings.ravel(), model.period * ~is_first, ones, is_first, 0 * ones)
    states = tracking.follow(wear_model, series, rough=True).states
    states = tracking.trusting_exact_readings(wear_model, states, series.wear)
    asks = adviser.plan.rule.decide(states).schedule.reshape(levels.shape)

    failed = levels >= model.failure_level
    ends = (asks | failed).argmax(axis=1) + round(model.planning_time / model.period)
    downtime = (failed & (np.arange(periods) < ends[:, None])).sum() * model.period
    failures = failed[np.arange(cycles), ends]
    maintenance = np.where(failures, model.corrective_cost, model.preventive_cost).sum()
    return (maintenance + downtime * model.revenue) / (ends.sum() * model.period), failures.mean()


def plain_levels(gap, periods, speeds=1.0, cycles=CYCLES):
    return np.array([levels for _, levels in paths.plain(7, cycles, periods, gap, speeds)])


PUMP = {"failure_level": 10, "max_wear": paths.MAX_WEAR, "wear_std": paths.WEAR_STD, "level_step": 0.01, **paths.COSTS}
AT_FULL_RATE = PUMP | {"adjustable_rate": False, "period": 20, "planning_time": 40}


@pytest.mark.parametrize("planning_time", [0, 40])
@pytest.mark.parametrize("adjustable_rate", [False, True])
def test_known_plain_wear_gets_the_optimum_of_cbmp(planning_time, adjustable_rate):
    changes = {"planning_time": planning_time, "adjustable_rate": adjustable_rate, "idle_wear": 0.005, "rate_steps": 10}
    adviser = Adviser(known_machine(AT_FULL_RATE | changes))
    best = exact.solve(adviser.model)
    assert adviser.plan.cost_rate == pytest.approx(best.value, rel=0.015)
    assert adviser.threshold == pytest.approx(best.details["threshold"], abs=0.15)


def test_units_that_differ_cost_about_the_known_optimum():
    """Here the optimum on a grid is 0.3013, and up to 2% more without one. A threshold costs 0.377."""
    parameters = {"max_wear": 1.5, "wear_std": 1.5, "planning_time": 10, "adjustable_rate": False}
    assert 0.29 < Adviser(known_machine(parameters, unit_spread=0.5)).plan.cost_rate < 0.315


@pytest.mark.parametrize(("reading_std", "unit_spread"), [(0, 0), (0.6, 0), (0, 0.3)])
def test_the_promise_holds_in_another_simulation(reading_std, unit_spread):
    rng = np.random.default_rng(0)
    wear = {"unit_spread": unit_spread} if unit_spread else {}
    speeds = 1.0
    if unit_spread:
        k = 2 + unit_spread**-2
        speeds = (k - 1) / rng.gamma(k, size=CYCLES)
    adviser = Adviser(known_machine(AT_FULL_RATE, reading_std, **wear))
    levels = plain_levels(20, 36 if unit_spread else 20, speeds)
    cost_rate, failure_share = follow(adviser, levels, levels + reading_std * rng.standard_normal(levels.shape))
    assert cost_rate == pytest.approx(adviser.plan.cost_rate, rel=0.02)
    assert failure_share == pytest.approx(adviser.plan.failure_share, abs=0.003)


def test_the_history_of_a_noisy_unit_is_worth_more_than_its_last_reading():
    machine = known_machine(AT_FULL_RATE | {"period": 10, "planning_time": 10}, reading_std=0.8)
    levels = plain_levels(10, 36, cycles=5000)
    readings = levels + 0.8 * np.random.default_rng(0).standard_normal(levels.shape)
    with_history, _ = follow(Adviser(machine), levels, readings)
    trusting, _ = follow(Adviser(dataclasses.replace(machine, reading_std=0.0)), levels, readings)
    assert with_history < 0.97 * trusting


def test_a_fit_to_few_readings_is_more_careful_than_its_estimates_and_promises_less():
    table = paths.frame(paths.plain(3, units=1, count=12, gap=20))
    fit = baselines.fit(table, 10, planning_time=40, **paths.COSTS)
    taken_as_exact = Adviser(dataclasses.replace(fit.asset, choice=None))
    adviser = adviser_for(fit.asset)
    assert adviser.threshold < taken_as_exact.threshold - 0.1
    assert adviser.plan.cost_rate > taken_as_exact.plan.cost_rate

    levels = plain_levels(20, 20)
    low, high = baselines.outlook(fit).failure_share_interval
    assert low <= follow(adviser, levels, levels)[1] <= high


@pytest.mark.parametrize("changes", [{}, {"adjustable_rate": True, "idle_wear": 0.005, "rate_steps": 5}])
@pytest.mark.parametrize("is_fitted", [True, False])
def test_a_cap_on_the_risk_is_met_at_a_price(changes, is_fitted):
    machine = known_machine(AT_FULL_RATE | changes)
    if not is_fitted:
        machine = dataclasses.replace(machine, choice=None)
    free = Adviser(machine).plan
    cap = free.failure_share / 10
    capped = Adviser(machine, max_risk=cap).plan
    assert cap / 3 < capped.failure_share <= cap
    assert capped.uncapped_cost_rate == pytest.approx(free.cost_rate)
    assert free.cost_rate < capped.cost_rate < 1.15 * free.cost_rate


def test_a_cap_that_cannot_be_met_is_refused():
    with pytest.raises(ValueError, match="no policy meets max_risk"):
        Adviser(known_machine(AT_FULL_RATE | {"planning_time": 160}), max_risk=1e-4)
