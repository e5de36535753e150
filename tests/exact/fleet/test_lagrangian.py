import pytest

from cbm_envs import Fleet, ids
from exact.fleet import lagrangian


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
    assert lagrangian.best_relaxation(model).bound == pytest.approx(bound, abs=1e-6)
