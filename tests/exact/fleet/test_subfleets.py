import dataclasses

import pytest
from hypothesis import given, settings

from cbm_envs import Fleet
from exact.fleet import bracket, lagrangian, policy_iteration, subfleets
from tests.exact.fleet.examples import TINY, small_fleets

AMPLE_CREWS = Fleet(units=4, crews=4, setup_cost=40, revenue=20, **TINY)


@settings(max_examples=10)
@given(small_fleets)
def test_the_bound_is_never_above_the_optimum(model):
    model = dataclasses.replace(model, units=3, crews=3)
    optimum = policy_iteration.solve(model).value
    for price in (0, model.shortfall_cost / 3):
        assert subfleets.lower_bound(model, price) <= optimum * (1 + 1e-8) + 1e-9


@pytest.mark.usefixtures("short_simulations")
def test_the_bracket_gains_from_it_where_crews_are_ample():
    by_prices = lagrangian.best_relaxation(AMPLE_CREWS).bound
    low, _ = bracket.solve(AMPLE_CREWS).bounds
    assert by_prices * (1 + 1e-6) < low <= policy_iteration.solve(AMPLE_CREWS).value


@pytest.mark.parametrize("changes", [{"crews": 3}, {"continuous": True}])
def test_it_claims_nothing_where_its_proof_does_not_hold(changes):
    assert subfleets.lower_bound(dataclasses.replace(AMPLE_CREWS, **changes), 0) == 0
