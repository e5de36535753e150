import numpy as np
import pytest
from quantecon.markov import DiscreteDP, backward_induction

import exact
from cbm_envs import CBMP, BufferPM


def as_problem(mdp, discount):
    return DiscreteDP(mdp.rewards, mdp.transitions, discount, mdp.state_indices, mdp.action_indices)


@pytest.mark.parametrize("model", [CBMP(level_step=2, rate_steps=5), BufferPM()], ids=["CBMP", "BufferPM"])
def test_quantecon_finds_the_same_optimum(model):
    mdp = exact.export(model)
    np.testing.assert_allclose(mdp.transitions.sum(axis=1), 1)
    actions = as_problem(mdp, discount=1 - 1e-7).solve().sigma
    action_at = dict(zip(map(bytes, mdp.observations), actions, strict=True))
    result = exact.evaluate(model, lambda observations: [action_at[bytes(row)] for row in observations])
    assert result.gap == pytest.approx(0, abs=1e-7)


@pytest.mark.filterwarnings("ignore:infinite horizon")
def test_quantecon_finds_the_same_finite_horizon_optimum():
    mdp = exact.export("CBOM-v0")
    values, _ = backward_induction(as_problem(mdp, discount=1), 3)
    assert values[0, mdp.start] == pytest.approx(exact.solve("CBOM-v0").value, abs=1e-12)


@pytest.mark.parametrize(
    ("name", "message"),
    [("CBMP-v0", "coarser"), ("CBOMLine-v0", "smaller"), ("Inspection-v0", "hidden"), ("CBOMContinuous-v0", "finite")],
)
def test_what_has_no_export_of_moderate_size(name, message):
    with pytest.raises(ValueError, match=message):
        exact.export(name)
