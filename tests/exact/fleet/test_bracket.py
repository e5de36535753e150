import numpy as np
import pytest

import baselines
import exact
from cbm_envs import Fleet, ids
from exact.fleet import bracket, lagrangian, lstd, rules, trials
from exact.fleet.lookahead import Lookahead
from exact.fleet.values import ApproximateValues
from tests.exact.fleet import random_fleets
from tests.exact.fleet.examples import TINY

# In both, values that are fitted to the usual states rate a fleet of worn units far too well.
COSTLY_FAILURES = ids.model_for("Fleet20-v0", {"units": 6, "crews": 6, "corrective_cost": 1e4})
STEADY_WEAR = ids.model_for(
    "Fleet20-v0",
    {"units": 60, "crews": 15, "preventive_cost": 30, "corrective_cost": 1000, "planning_time": 2, "wear_std": 1},
)
SIX_LEVELS = Fleet(**TINY | {"failure_level": 6})


@pytest.mark.parametrize(
    ("name", "width", "cost_from_68"),
    [("Fleet20-v0", 0.02, 12.52), pytest.param("Fleet100-v0", 0.03, 78.3, marks=pytest.mark.slow)],
)
def test_a_large_fleet_has_a_narrow_bracket(name, width, cost_from_68):
    best = exact.solve(name)
    low, high = best.bounds
    assert not best.certified
    assert low < best.value < high < low * (1 + width)
    by_rewards = baselines.simulate(name, best.policy, steps=100_000, confidence=0.9999).interval
    assert 0.96 * best.value < by_rewards[0] < best.value < by_rewards[1] < 1.04 * best.value

    def ask_from_68(observations):
        return best.model.action(1, observations[:, ::4] > 0.67)

    result = baselines.score(name, ask_from_68, steps=50_000)
    assert result.value == pytest.approx(cost_from_68, rel=0.012)
    assert result.gap_bounds[0] < result.gap < result.gap_bounds[1]


@pytest.mark.usefixtures("short_simulations")
def test_the_bracket_holds_the_exact_optimum_and_repeats():
    solution = bracket.solve(SIX_LEVELS)
    low, high = solution.bounds
    optimum = exact.solve(SIX_LEVELS).value
    policy_value = exact.evaluate(SIX_LEVELS, solution.policy).value
    assert low < optimum <= policy_value < high < 1.02 * policy_value
    assert bracket.solve(SIX_LEVELS).bounds == solution.bounds


def test_fitted_values_do_not_trap_a_worn_fleet(monkeypatch):
    monkeypatch.setattr(trials, "_MACHINE_STEPS", 100_000)
    model = STEADY_WEAR
    relaxation = lagrangian.best_relaxation(model)
    priced = Lookahead(rules.yardstick_of(model, relaxation), relaxation.production_price)
    fitted = lstd.improve(priced)
    on_the_brink = np.full((1, model.units), model.mechanics.levels - 1)
    no_countdowns = np.zeros_like(on_the_brink)
    unguarded_requests, _ = fitted.fitted(on_the_brink, no_countdowns)
    assert not unguarded_requests.any()  # so the guard is what this test tries
    requests, _ = fitted(on_the_brink, no_countdowns)
    assert requests.sum() == model.crews

    fitted_costs = random_fleets.chain_costs(model, trials.as_policy(model, fitted, ""), steps=900)
    priced_costs = random_fleets.chain_costs(model, trials.as_policy(model, priced, ""), steps=900)
    assert fitted_costs.max() < 1.05 * priced_costs.max()


@pytest.mark.usefixtures("short_simulations")
def test_a_simple_rule_wins_where_the_lookahead_is_poor(monkeypatch):
    def useless(model, relaxation):
        return Lookahead(ApproximateValues(model, relaxation.bound, np.zeros_like(relaxation.unit_values)), 0.0)

    monkeypatch.setattr(rules, "priced", useless)
    monkeypatch.setattr(lstd, "improve", lambda priced: None)
    model = Fleet(**TINY | {"failure_level": 12})
    solution = bracket.solve(model)
    assert solution.policy.description.startswith("full rate")
    names = ["run-to-failure", "best-threshold", "best-opportunistic", "priced"]
    values = [exact.evaluate(model, baselines.heuristic(model, name)).value for name in names]
    assert exact.evaluate(model, solution.policy).value == pytest.approx(min(values), rel=0.005)


@pytest.mark.usefixtures("short_simulations")
def test_a_favourite_whose_trial_flattered_it_does_not_win(monkeypatch):
    long_cost = trials.long_cost
    never_ask = rules.run_to_failure(SIX_LEVELS)

    def flattering(rule, yardstick):
        return trials.Cost(0.0, 0.0) if rule == never_ask else long_cost(rule, yardstick)

    monkeypatch.setattr(trials, "long_cost", flattering)
    monkeypatch.setattr(lstd, "improve", lambda priced: None)  # one honest rival is enough
    monkeypatch.setattr(bracket, "_full_rate_rules", lambda *arguments: [never_ask])
    assert bracket.favourite(SIX_LEVELS).description == never_ask.describe(SIX_LEVELS)
    assert bracket.solve(SIX_LEVELS).policy.description != never_ask.describe(SIX_LEVELS)


@pytest.mark.usefixtures("short_simulations")
@pytest.mark.parametrize("seed", [0, 1])
def test_no_heuristic_beats_the_best_known_policy_of_a_random_fleet(seed):
    assert random_fleets.compare(random_fleets.random_fleet(seed), steps=600)["lost_to"] == []


@pytest.mark.slow
@pytest.mark.parametrize("model", [COSTLY_FAILURES, STEADY_WEAR], ids=["costly failures", "steady wear"])
def test_the_best_known_policy_earns_its_value_where_failures_are_costly(model):
    result = random_fleets.compare(model)
    assert result["lost_to"] == []
    assert result["costs"]["best"][0] == pytest.approx(result["value"], rel=0.01)


@pytest.mark.usefixtures("short_simulations")
def test_a_fleet_with_too_few_crews_has_a_slowed_candidate_that_beats_random_actions():
    model = random_fleets.random_fleet(90)  # the priced policy idles for ever here
    slowed = rules.best_slowed(model, lagrangian.best_relaxation(model))
    costs = [random_fleets.chain_costs(model, trials.as_policy(model, rule, ""), 600).mean() for rule in slowed]
    random_cost = random_fleets.chain_costs(model, baselines.heuristic(model, "random"), 600).mean()
    assert min(costs) < 0.9 * random_cost
