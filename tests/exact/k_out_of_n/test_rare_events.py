"""Intervals in models whose costly events are too rare for a run to meet."""

import re

import numpy as np
import pytest

import baselines
from cbm_envs import KOutOfN, ids
from exact.k_out_of_n.rarities import EventCounts
from exact.k_out_of_n.system import System

BLIND = [[1], [1]]


def part(chance, cost, readings=BLIND):
    return {
        "wear": [[1 - chance, chance], [0, 1]],
        "readings": readings,
        "replacement_cost": cost,
        "inspection_cost": 1,
    }


def system(*components, **keywords):
    usual = {"required": 1, "initial_belief": [1, 0], "failures_announced": True, "discount": 0.8}
    return KOutOfN(components=components, **usual | keywords)


def never_replaces_the_first(observations):
    has_failed = observations[:, 1::2] > 0.5
    has_failed[:, 0] = False
    return has_failed.astype(int)


def with_unused_memory(observations, state=None):
    return never_replaces_the_first(observations), np.zeros(len(observations))


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (system(part(1e-5, 100), part(0.05, 30), failure_cost=1e6), "one step can cost over 100 times"),
        (system(part(1e-5, 100), part(0.3, 30), required=2, failure_cost=100), "rare in this model"),
    ],
)
def test_the_interval_covers_a_mistake_after_a_failure_that_the_run_never_meets(model, words):
    value = baselines.score(model, never_replaces_the_first).value
    for seed in range(3):
        score = baselines.score(model, with_unused_memory, seed, steps=10_000)
        assert score.value < value <= score.interval[1]
        assert words in score.reason


def test_a_run_that_ends_episodes_early_has_no_bias_and_says_what_it_cannot_rule_out():
    """Leaving out the light steps, or not letting them count for the others, would move both figures."""
    model = system(part(0.02, 10), part(0.3, 30), required=2, failure_cost=50, discount=0.5)
    exactly = baselines.score(model, never_replaces_the_first)
    score = baselines.score(model, with_unused_memory)
    assert score.interval[0] <= exactly.value <= score.interval[1]
    assert score.excess == pytest.approx(exactly.excess, rel=0.1)
    assert score.metrics["failure_cost"] == pytest.approx(exactly.metrics["failure_cost"], rel=0.02)
    assert re.search("cannot rule out mistakes that lose over .* could add up to", score.reason)


def rare_events(model, work, steps):
    """Count a run that stays at the first beliefs."""
    counts = EventCounts(System(model))
    counts.add(System(model).start, np.full((1, len(model.components)), work), np.array([float(steps)]))
    return counts.rare()


def test_a_hidden_failure_is_rare_behind_common_false_alarms_if_the_policy_looks():
    model = system(part(1e-5, 100, readings=[[0.9, 0.1], [0.1, 0.9]]), failures_announced=False)
    assert rare_events(model, 2, steps=10_000) == pytest.approx(0.1)
    assert rare_events(model, 2, steps=10_000_000) == 0
    assert rare_events(model, 0, steps=10_000) == 0


def test_a_rare_reading_counts_although_the_wear_is_common():
    model = system(part(0.5, 100, readings=[[1, 0], [1 - 1e-5, 1e-5]]))
    assert rare_events(model, 2, steps=10_000) == pytest.approx(0.05)


@pytest.mark.parametrize("name", ["KOutOfN4-v0", "KOutOfN5-v0"])
@pytest.mark.parametrize("work", [0, 1, 2])
def test_the_registered_systems_have_no_rare_events(name, work):
    assert rare_events(ids.as_model(name), work, steps=10_000) == 0
