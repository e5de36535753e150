import numpy as np
import pytest
from hypothesis import given

import baselines
import exact
from exact.cbom import evaluation
from tests.examples import arbitrary_policy, cbom_models


@pytest.mark.parametrize(
    ("name", "rule", "value"),
    [
        ("CBOM-v0", "do-nothing", pytest.approx(0.9818726, abs=1e-6)),
        ("CBOMLine-v0", "do-nothing", pytest.approx(0.2423161, abs=1e-6)),
        ("CBOMLine-v0", "next-batch", pytest.approx(0.4243, rel=0.01)),
    ],
)
def test_the_heuristics(name, rule, value):
    assert exact.evaluate(name, baselines.heuristic(name, rule)).value == value


@given(cbom_models)
def test_evaluation_equals_the_full_chain(model):
    policy = arbitrary_policy(model, seed=0)
    mdp = exact.export(model)
    actions = policy(mdp.observations)
    actions[-1] = 0  # the final state has no other
    pairs = np.flatnonzero(mdp.action_indices == actions[mdp.state_indices])
    values = np.zeros(len(actions))
    for _ in range(model.batches):
        values = mdp.rewards[pairs] + mdp.transitions[pairs] @ values
    assert exact.evaluate(model, policy).value == pytest.approx(values[mdp.start], abs=1e-12)


def test_a_policy_is_asked_only_about_states_that_it_reaches():
    model = exact.solve("CBOM-v0").model
    asked = []

    def never_maintain(observations):
        asked.append(observations)
        return model.mechanics.decode(np.zeros(len(observations), int), len(observations))

    evaluation.measure(model, never_maintain)
    _, repairs, batches = model.mechanics.read(np.concatenate(asked))
    assert set(batches) == {0, 1, 2}
    assert not repairs.any()
