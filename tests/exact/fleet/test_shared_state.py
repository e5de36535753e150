"""`test_policy_iteration` also holds this bound against the optimum of many small fleets."""

import pytest

from cbm_envs import Fleet
from exact.fleet import frequencies, policy_iteration, shared_state
from tests.exact.fleet.examples import TINY


def test_the_patterns_raise_the_bound_and_the_due_units_raise_it_further(monkeypatch):
    keywords = TINY | {"failure_level": 5, "max_wear": 0.6}
    model = Fleet(units=4, crews=2, setup_cost=30, adjustable_rate=False, **keywords)
    by_due_units = max(shared_state.lower_bound(model, due_level) for due_level in (2, 3))
    monkeypatch.setattr(shared_state, "_can_count_due_units", lambda model, moves: False)
    by_patterns = shared_state.lower_bound(model, due_level=3)
    assert 1.001 * frequencies.lower_bound(model) < by_patterns
    assert 1.001 * by_patterns < by_due_units <= policy_iteration.solve(model).value


@pytest.mark.parametrize("changes", [{"continuous": True}, {"crews": 1000}, {"planning_time": 40}])
def test_it_claims_nothing_where_the_options_or_the_patterns_cannot_be_listed(changes):
    assert shared_state.lower_bound(Fleet(units=1000, **changes), due_level=19) == 0
