"""A policy is refused where its numbers would mean other things than in the model that it was made for."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import baselines
import cbm_envs
from cbm_envs import CBMP, KOutOfN, ids
from exact.policies import Policy
from exact.probing.policy_probe import PolicyProbe

PAIR = KOutOfN(components=KOutOfN().components[:2], required=1, horizon=2)
FORMS = [PAIR, replace(PAIR, continuous=True), replace(PAIR, joint_actions=True)]


def idle(model):
    return Policy(model, lambda observations: np.zeros((len(observations), *model.action_space.shape)))


def probe(model, policy):
    return PolicyProbe(model, policy, seed=0, deterministic=True)


@pytest.mark.parametrize(
    ("made_for", "scored_in", "cure"),
    [
        (0, 1, "continuous=False,"),
        (1, 0, "continuous=True,"),
        (0, 2, "joint_actions=False,"),
        (2, 0, "joint_actions=True,"),
        (1, 2, "continuous=True and joint_actions=False,"),
        (2, 1, "continuous=False and joint_actions=True,"),
    ],
)
def test_another_form_of_action_is_refused_with_the_keywords_that_cure_it(made_for, scored_in, cure):
    rule = baselines.heuristic(FORMS[made_for], "do-nothing")
    foreign = SimpleNamespace(predict=rule.predict, action_space=rule.model.action_space)  # as an SB3 model is
    for policy in (rule, rule.predict, foreign):
        with pytest.raises(ValueError, match=f"score it with {cure}"):
            baselines.score(FORMS[scored_in], policy)


@pytest.mark.parametrize("name", ids.TASKS)
def test_no_id_takes_a_policy_for_its_other_form(name):
    model = ids.as_model(name)
    other_form = replace(model, continuous=not model.continuous)
    for made_for, scored_in in [(model, other_form), (other_form, model)]:
        with pytest.raises(ValueError, match=f"score it with continuous={made_for.continuous}"):
            probe(scored_in, idle(made_for))


def _system(*state_counts):
    components = [
        {"wear": np.eye(count), "readings": np.eye(count), "replacement_cost": 1, "inspection_cost": 1}
        for count in state_counts
    ]
    return KOutOfN(components=components, initial_belief=[np.eye(count)[0] for count in state_counts])


def _line(*repair_costs):
    machine = cbm_envs.CBOM().machines[0]
    machines = [replace(machine, repair_cost=cost, replacement_cost=1000) for cost in repair_costs]
    return cbm_envs.CBOM(machines=machines, budget=100)


@pytest.mark.parametrize(
    ("made_for", "scored_in", "words"),
    [
        (CBMP(continuous=True, adjustable_rate=False), CBMP(continuous=True, block_length=40), "choices"),
        (_system(2, 4), _system(3, 3), "numbers of states"),
        (_line(1, 500), _line(500, 1), "feasible plans"),
    ],
)
def test_the_same_spaces_with_another_meaning_are_refused_unless_that_is_asked_for(made_for, scored_in, words):
    assert made_for.action_space == scored_in.action_space
    with pytest.raises(ValueError, match=f"made for a model with other {words}"):
        probe(scored_in, idle(made_for))
    probe(scored_in, baselines.PolicyAdapter(idle(made_for), check_training=False))


def test_other_costs_are_allowed():
    rule = baselines.heuristic(PAIR, "do-nothing")
    twice = baselines.score(replace(PAIR, failure_cost=2 * PAIR.failure_cost), rule)
    assert twice.value == pytest.approx(2 * baselines.score(PAIR, rule).value)
    probe(_line(2, 600), idle(_line(1, 500)))
