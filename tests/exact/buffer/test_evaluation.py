import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import baselines
import exact
from cbm_envs import BufferPM
from exact.buffer import triple_policy
from tests.examples import arbitrary_policy, buffer_models
from tests.references import long_run

INFO_KEYS = {
    "lost_demand": "lost_demand",
    "backorders": "backorders",
    "mean_stock": "stock",
    "maintenance_share": "maintenance",
}


def full_chain_measures(model, policy):
    mdp = exact.export(model)
    shares, pairs = long_run(mdp, np.asarray(policy(mdp.observations)))
    stock = np.rint(mdp.observations[:, 1] * (model.capacity + model.max_backlog)) - model.max_backlog
    in_repair = mdp.observations[:, 2:4].any(axis=1) | (mdp.action_indices[pairs] == 1)
    surplus = model.production_rate - model.demand_rate
    delivered_late = np.where(in_repair, 0, np.clip(-stock, 0, surplus))
    return {
        "lost_demand": -shares @ mdp.rewards[pairs],
        "backorders": shares @ delivered_late,
        "mean_stock": shares @ stock.clip(0),
        "maintenance_share": shares @ in_repair,
    }


@given(buffer_models(), st.integers(0, 99))
def test_the_embedded_chain_equals_the_full_chain(model, seed):
    policy = arbitrary_policy(model, seed)
    embedded = exact.evaluate(model, policy).metrics
    for name, value in full_chain_measures(model, policy).items():
        assert embedded[name] == pytest.approx(value, abs=1e-8), name


@pytest.mark.parametrize(
    "changes", [{}, {"production_rate": 7, "preventive_repair": [0.5, 0.5], "corrective_repair": [0, 0.3, 0.3, 0.4]}]
)
def test_simulation_agrees_on_four_measures(changes):
    model = BufferPM(**changes)
    policy = triple_policy(model, 2, 6, 1)
    simulated = baselines.simulate(model, policy).metrics
    full = full_chain_measures(model, policy)
    embedded = exact.evaluate(model, policy).metrics
    for name, key in INFO_KEYS.items():
        assert simulated[key] == pytest.approx(full[name], rel=0.02), name
        assert simulated[key] == pytest.approx(embedded[name], rel=0.02), name
