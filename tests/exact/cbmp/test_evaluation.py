from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given

import baselines
import exact
from cbm_envs import CBMP
from exact.cbmp import wear
from tests.examples import arbitrary_policy, cbmp_models, constant_policy
from tests.references import long_run


def as_exported(model, observations, actions):
    """Replace each action by the one with the same effect that the export lists."""
    rate_count = len(model.mechanics.rates)
    failed = observations[:, 1] > 0
    scheduled = observations[:, 2] > 0
    actions = np.where(scheduled, actions % rate_count, actions)  # a second request changes nothing
    if model.planning_time == 0 and model.block_length is None:
        return np.where(failed, actions % rate_count + rate_count, actions)  # a failure asks for maintenance
    return np.where(failed, 0, actions)  # a failed unit has no choice


@given(cbmp_models)
def test_evaluation_equals_the_full_chain(model):
    mdp = exact.export(model)
    actions = np.random.default_rng(0).integers(model.action_space.n, size=len(mdp.observations))
    action_at = dict(zip(map(bytes, mdp.observations), actions, strict=True))
    result = exact.evaluate(model, lambda observations: [action_at[bytes(row)] for row in observations])

    shares, pairs = long_run(mdp, as_exported(model, mdp.observations, actions))
    assert result.value == pytest.approx(-shares @ mdp.rewards[pairs] / model.period, rel=1e-7, abs=1e-9)


def test_a_unit_that_idles_without_wear_loses_all_revenue():
    model = CBMP(idle_wear=0)
    idle = constant_policy(model.action(rate=0))
    idle_and_maintain = constant_policy(model.action(rate=0, schedule=True))
    assert exact.evaluate(model, idle).value == pytest.approx(1)
    assert exact.evaluate(model, idle_and_maintain).value == pytest.approx(1 + 20 / 4)


def test_maintenance_in_every_period_costs_its_price():
    model = CBMP(planning_time=0, wear_std=1)
    always_maintain = constant_policy(model.action(rate=1, schedule=True))
    assert exact.evaluate(model, always_maintain).value == pytest.approx(20)


def test_running_to_failure_agrees_with_renewal_theory():
    """A life lasts L/μ + (1 + cv²)/2 periods. Four idle periods and a corrective repair follow."""
    life = 100 / 1.5 + (1 + 2**2) / 2
    result = exact.evaluate(CBMP(), constant_policy(CBMP().action(rate=1)))
    assert result.value == pytest.approx((4 + 100) / (life + 4), rel=2e-3)


def test_a_policy_made_for_a_wrong_estimate_is_scored_on_the_true_model():
    policy = exact.solve(CBMP(max_wear=1, wear_std=2, level_step=0.5)).policy
    result = exact.evaluate("CBMP-v0", policy)
    low, high = baselines.simulate("CBMP-v0", policy, steps=2_000_000, confidence=0.9999).interval
    assert result.optimum < low < result.value < high


@given(cbmp_models)
def test_wear_that_is_tabulated_in_pieces_gives_the_same_value(model):
    model = replace(model, continuous=True)
    policy = arbitrary_policy(model, seed=0)
    at_once = exact.evaluate(model, policy)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(wear, "_KEPT_ENTRIES", 0)
        patch.setattr(wear, "_PIECE_ENTRIES", 1)
        in_pieces = exact.evaluate(model, policy)
        shares_in_pieces = in_pieces.loss.shares
    assert in_pieces.value == pytest.approx(at_once.value, rel=1e-9)
    assert shares_in_pieces == pytest.approx(at_once.loss.shares, rel=1e-6, abs=1e-9)
