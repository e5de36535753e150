import itertools

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import baselines
import exact
from cbm_envs import CBMP, Fleet, ids
from exact.cbmp.export import transition_matrix
from exact.fleet import bracket, lagrangian
from tests.examples import arbitrary_policy, between

ALONE = {"preventive_cost": 20, "setup_cost": 0, "production_target": 0}
TINY = {
    "failure_level": 3,
    "level_step": 1,
    "period": 1,
    "planning_time": 2,
    "rate_steps": 1,
    "max_wear": 0.8,
    "wear_std": 1,
}
small_fleets = st.builds(
    Fleet,
    units=st.integers(1, 3),
    crews=st.integers(1, 3),
    setup_cost=between(0, 40),
    production_target=between(0, 1),
    shortfall_cost=between(0, 10),
    preventive_cost=between(0, 30),
    corrective_cost=between(0, 200),
    revenue=between(0, 4),
    failure_level=st.integers(1, 6),
    level_step=st.just(1),
    period=st.just(1),
    planning_time=st.integers(1, 3),
    idle_wear=st.sampled_from([0, 0.3]),
    max_wear=between(0.5, 2),
    wear_std=between(0.7, 3),
    wear_exponent=between(0.5, 2),
    rate_steps=st.integers(1, 2),
    adjustable_rate=st.booleans(),
)


@pytest.mark.parametrize(
    ("model", "optimum"),
    [(Fleet(units=1, **ALONE), 0.3674311), (Fleet(units=2, **ALONE), 0.7348622), (Fleet(units=2, crews=1), 0.9240995)],
)
def test_small_fleets_have_the_reference_optimum(model, optimum):
    best = exact.solve(model)
    assert (best.value, best.certified) == (pytest.approx(optimum, abs=1e-7), True)


@pytest.mark.parametrize(
    ("model", "bound"),
    [
        (Fleet(units=2, crews=1), 0.896752),
        (Fleet(), 0.985291),
        (ids.model_for("Fleet20-v0"), 7.393472),
        (ids.model_for("Fleet100-v0"), 37.558234),
    ],
)
def test_the_bound_is_the_reference_value(model, bound):
    assert lagrangian.best(model).bound == pytest.approx(bound, abs=1e-6)


def by_linear_program(model):
    """The optimum of two units, from every state and action written out by the rules of the manual."""
    failed, wear = model.mechanics.levels, [transition_matrix(model.as_cbmp(), rate) for rate in (0, 1)]
    unit_states = list(itertools.product(range(failed + 1), range(2)))
    states = [own for own in itertools.product(unit_states, repeat=2) if own[0][1] + own[1][1] <= model.crews]
    costs, balances = [], []
    for state, asks, rates in itertools.product(states, *[list(itertools.product((0, 1), repeat=2))] * 2):
        requests = [i for i, (level, left) in enumerate(state) if not left and (asks[i] or level == failed)]
        starts = sorted(requests, key=lambda i: -state[i][0])[: model.crews - state[0][1] - state[1][1]]
        rates = [rate * (level < failed) for rate, (level, _) in zip(rates, state, strict=True)]
        cost = model.setup_cost * bool(starts) + model.revenue * (2 - sum(rates))
        cost += model.shortfall_cost * max(2 * model.production_target - sum(rates), 0)
        following = []
        for i, (level, left) in enumerate(state):
            chances = wear[rates[i]][level]
            cost += left * (model.preventive_cost * (1 - chances[-1]) + model.corrective_cost * chances[-1])
            following.append({(0, 0): 1} if left else {(k, int(i in starts)): p for k, p in enumerate(chances)})
        costs.append(cost)
        balances.append([(own == state) - following[0].get(own[0], 0) * following[1].get(own[1], 0) for own in states])
    equations = np.vstack([np.transpose(balances)[1:], np.ones(len(costs))])
    return optimize.linprog(costs, A_eq=equations, b_eq=np.eye(len(states))[-1]).fun


@pytest.mark.parametrize(("crews", "setup_cost"), [(1, 3), (2, 3), (2, 40)])
def test_the_optimum_is_that_of_a_plain_linear_program(crews, setup_cost):
    model = Fleet(units=2, crews=crews, setup_cost=setup_cost, preventive_cost=2, corrective_cost=9, **TINY)
    assert exact.solve(model).value == pytest.approx(by_linear_program(model), rel=1e-6)


@settings(max_examples=settings.default.max_examples * 4)
@given(model=small_fleets, seed=st.integers(0, 99))
def test_the_bound_lies_below_the_optimum_and_any_policy_above(model, seed):
    best = exact.solve(model)
    assert best.certified
    assert lagrangian.best(model).bound <= best.value + 1e-9
    assert exact.evaluate(model, best.policy).value == pytest.approx(best.value, rel=1e-7, abs=1e-9)
    result = exact.evaluate(model, arbitrary_policy(model, seed))
    assert result.excess >= -1e-8
    if best.value > 1e-6:
        assert result.loss.shares.sum() == pytest.approx(result.gap, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("keywords", [{}, {"continuous": True}, {"crews": 1, "planning_time": 1}, {"planning_time": 3}])
def test_simulation_agrees_for_a_policy_that_treats_each_unit_differently(keywords):
    model = Fleet(**TINY | {"failure_level": 5} | keywords)
    policy = arbitrary_policy(model, 1)
    low, high = baselines.simulate(model, policy, steps=300_000, confidence=0.9999).interval
    assert low < exact.evaluate(model, policy).value < high


def test_crews_go_to_the_most_worn_and_then_to_the_first():
    env = gym.make("Fleet3-v0", units=5, crews=3, max_wear=1e-3, idle_wear=0, wear_std=1e-3)
    env.reset(seed=0, options={"level": [40, 8, 40, 100, 40], "periods_left": [0, 1, 0, 0, 0]})
    observation, reward, _, _, info = env.step([9, 9, 9, 4, 9])
    assert observation[2::4].tolist() == [1, 0, 0, 1, 0]
    assert (info["started"], info["refused"], reward) == (2, 2, -(15 + 10 + 2))


def test_one_unit_steps_as_cbmp_does():
    fleet = gym.make("Fleet3-v0", units=1, **ALONE)
    single = gym.make("CBMP-v0", model=CBMP(period=2, level_step=4, rate_steps=4))
    fleet.reset(seed=0), single.reset(seed=0)
    for action in np.random.default_rng(0).choice(10, 500, p=[0.02] * 4 + [0.87] + [0.01] * 5):
        ours, theirs = fleet.step([action]), single.step(action)
        assert (ours[0].tolist(), ours[1]) == (theirs[0].tolist(), theirs[1])


@pytest.mark.parametrize(
    ("name", "width"), [("Fleet20-v0", 0.028), pytest.param("Fleet100-v0", 0.045, marks=pytest.mark.slow)]
)
def test_a_large_fleet_has_a_narrow_bracket(name, width):
    best = exact.solve(name)
    low, high = best.bounds
    assert not best.certified
    assert low < best.value < high < low * (1 + width)
    raw = baselines.simulate(name, best.policy, steps=100_000, confidence=0.9999).interval
    assert raw[0] < best.value < raw[1]
    result = baselines.score(name, lambda seen: best.model.action(1, seen[:, ::4] > 0.67), steps=50_000)
    assert result.value == pytest.approx({"Fleet20-v0": 12.52, "Fleet100-v0": 78.3}[name], rel=0.012)
    assert result.gap_bounds[0] < result.gap < result.gap_bounds[1]


def test_the_bracket_of_the_large_solver_holds_the_exact_optimum_and_repeats(monkeypatch):
    monkeypatch.setattr(bracket.trials, "_MACHINE_STEPS", 100_000)
    monkeypatch.setattr(bracket, "_MACHINE_STEPS", 500_000)
    model = Fleet(**TINY | {"failure_level": 6})
    first, second = bracket.solve(model), bracket.solve(model)
    assert first.bounds == second.bounds
    assert first.bounds[0] < exact.solve(model).value <= exact.evaluate(model, first.policy).value < first.bounds[1]


def test_what_would_not_fit_is_refused():
    with pytest.raises(ValueError, match="units must be a whole number from 1 to 1,000"):
        Fleet(units=1001)
    with pytest.raises(ValueError, match="planning_time must be at least period=2"):
        Fleet(planning_time=0)
    with pytest.raises(ValueError, match=r"joint states.*baselines\.score"):
        exact.evaluate("Fleet100-v0", lambda seen: pytest.fail("the policy was asked"))


@pytest.mark.slow
def test_four_units_are_solved_exactly():
    assert exact.solve(Fleet(units=4)).certified
