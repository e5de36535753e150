"""A policy that samples has an exact value if it offers its probabilities, and follows them."""

import numpy as np
import pytest

import baselines
import exact
from baselines import PolicyAdapter
from tests.exact.probing.forms import actions_in_play, is_due
from tests.exact.probing.loops import NAME, agrees_with_a_loop, at_five, cures_in, endless

pytestmark = [pytest.mark.filterwarnings("error::UserWarning"), pytest.mark.full_probes]


class Exploring:
    def action_probabilities(self, observations):
        maintain = np.where(is_due(observations), 0.9, 0.02)
        return np.stack([1 - maintain, maintain], axis=-1)


def test_a_policy_that_samples_from_known_probabilities_is_exact():
    rng = np.random.default_rng(0)
    result = baselines.score(NAME, Exploring())
    assert result.method == "exact"
    assert agrees_with_a_loop(result, endless(), lambda seen: int(rng.random() < (0.9 if at_five(seen) else 0.02)))

    logits = PolicyAdapter(lambda seen: 3 + np.log(Exploring().action_probabilities(seen)), output="logits")
    assert exact.evaluate(NAME, logits, deterministic=False).value == pytest.approx(result.value)


def test_probabilities_under_another_name_are_used_with_a_warning():
    policy = type("Classifier", (), {"predict_proba": Exploring.action_probabilities})()
    with pytest.warns(UserWarning, match="predict_proba") as caught:
        actions = actions_in_play(policy)[2]
    exec(cures_in(caught[0].message)[0], {"policy": policy})
    np.testing.assert_array_equal(actions_in_play(policy)[2], actions)


def test_probabilities_that_the_actions_do_not_follow_are_not_believed():
    class Boastful(Exploring):
        def __call__(self, observation):
            return int(np.random.random() < 0.5)  # noqa: NPY002

    with pytest.raises(ValueError, match="do not follow"):
        exact.evaluate(NAME, Boastful())
