from dataclasses import replace

import numpy as np
import pytest

import baselines
import exact
from baselines.heuristics.k_out_of_n import as_policy
from cbm_envs import KOutOfN, ids
from cbm_envs.core.checks import TooLargeError
from exact.k_out_of_n import evaluation, rules
from exact.k_out_of_n.rules import Rule

PAIR = KOutOfN(components=KOutOfN().components[:2], required=2)


@pytest.mark.parametrize(("required", "cost"), [(1, 1499.76), (4, 4029.90), (5, 23888.52)])
def test_replacing_on_failure_costs_the_reference_figure(required, cost):
    _, row = exact.compare(ids.model_for("KOutOfN5-v0", {"required": required}))
    assert (row.name, round(row.value, 2)) == ("replace-on-failure", cost)


def test_following_each_component_alone_agrees_with_the_joint_tree():
    model = replace(PAIR, horizon=8, failures_announced=True)
    for row in exact.compare(model):
        joint = evaluation.measure(model, baselines.heuristic(model, row.name).decide)
        assert row.value == pytest.approx(joint.value)
        assert row.metrics == pytest.approx({name: joint.metrics[name] for name in row.metrics})


def test_no_other_period_or_threshold_beats_the_best_periodic_rule():
    model = replace(PAIR, horizon=6, discount=0.95)

    def cost(rule):
        return evaluation.measure(model, as_policy(rule, model).decide).value

    others = [Rule(period, threshold) for period in (None, 1, 2, 3) for threshold in (0.1, 0.2, 0.35, 0.6, rules.NEVER)]
    assert cost(rules.best_periodic(model)) <= min(map(cost, others)) * 1.001


def test_without_a_horizon_the_periodic_rule_counts_the_steps_of_each_episode():
    policy = as_policy(Rule(3, 0.5), PAIR)
    memory = None
    actions = []
    for step in range(8):
        action, memory = policy.predict(np.array([1, 0, 0, 0, 0, 1]), memory, step in (0, 4))
        actions.append(action.tolist())
    assert actions == [[0, 1], [0, 1], [2, 1], [0, 1], [0, 1], [0, 1], [2, 1], [0, 1]]


def test_replacing_on_failure_needs_announced_failures():
    assert baselines.heuristic_names("KOutOfN4-v0") == ["do-nothing", "best-periodic", "random"]
    assert "replace-on-failure" in baselines.heuristic_names("KOutOfN5-v0")


def test_a_search_past_its_limit_is_refused():
    with pytest.raises(TooLargeError, match="100,000 at most"):
        baselines.heuristic(KOutOfN(components=KOutOfN().components * 25, discount=0.99), "best-periodic")
