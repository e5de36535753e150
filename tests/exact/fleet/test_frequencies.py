"""`test_policy_iteration` also holds this bound against the optimum of many small fleets."""

import pytest

from cbm_envs import Fleet, ids
from exact.fleet import frequencies, lagrangian, policy_iteration
from tests.exact.fleet.examples import TINY


@pytest.mark.parametrize("name", ["Fleet20-v0", "Fleet100-v0"])
def test_it_is_the_bound_by_prices_where_failed_units_seldom_wait(name):
    model = ids.model_for(name)
    assert frequencies.lower_bound(model) == pytest.approx(lagrangian.best_relaxation(model).bound, rel=1e-5)


def test_it_charges_for_the_failures_that_too_few_crews_cannot_prevent():
    model = Fleet(units=4, crews=1, corrective_cost=1000, adjustable_rate=False, **TINY)
    optimum = policy_iteration.solve(model).value
    assert lagrangian.best_relaxation(model).bound < 0.1 * optimum
    assert 0.5 * optimum < frequencies.lower_bound(model) <= optimum


@pytest.mark.parametrize("changes", [{"continuous": True}, {"level_step": 0.1}])
def test_it_claims_nothing_where_the_options_cannot_be_listed(changes):
    assert frequencies.lower_bound(Fleet(units=20, **changes)) == 0
