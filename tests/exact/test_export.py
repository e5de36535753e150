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
    actions = dict(zip(map(bytes, mdp.observations), as_problem(mdp, 1 - 1e-7).solve().sigma, strict=True))
    assert exact.evaluate(model, lambda seen: [actions[bytes(row)] for row in seen]).gap < 1e-7


@pytest.mark.filterwarnings("ignore:infinite horizon")
def test_quantecon_finds_the_same_finite_horizon_optimum():
    mdp = exact.export("CBOM-v0")
    assert backward_induction(as_problem(mdp, 1), 3)[0][0, mdp.start] == pytest.approx(0.9948583, abs=1e-7)


@pytest.mark.parametrize(
    ("name", "message"),
    [("CBMP-v0", "coarser"), ("CBOMLine-v0", "smaller"), ("Inspection-v0", "hidden"), ("CBOMContinuous-v0", "finite")],
)
def test_what_has_no_export_of_moderate_size(name, message):
    with pytest.raises(ValueError, match=message):
        exact.export(name)
