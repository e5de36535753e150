import functools
import itertools
import math
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from scipy.linalg import expm

import baselines
import exact
from cbm_envs import CBOM, Mission, ids
from tests.examples import cbom_models, constant_policy

LINE = ids.model_for("CBOMLine-v0")


def plain_recursion(model):
    machines = model.machines

    @functools.cache
    def law(m, repairs):
        rates = np.array(machines[m].intensities)
        return expm((rates - np.diag(rates.sum(1))) * model.batch_length / machines[m].repair_factor ** repairs)

    def carries(m, state, mission):
        share = math.prod(other.good_fraction * other.routing_share for other in machines[m:])
        return machines[m].capacities[state] >= mission.demand / share - 1e-9

    def options(m, state, repairs):
        own, new = machines[m], len(machines[m].capacities) - 1
        repair, replacement = (own.repair_cost, own.repair_time), (own.replacement_cost, own.replacement_time)
        return [(state, repairs, 0, 0), (new, repairs + 1, *repair), (new, 0, *replacement)]

    @functools.cache
    def after_break(batch, states, repairs):
        future, rewards = 0.0, np.zeros(len(model.missions))
        for ends in itertools.product(*(range(state + 1) for state in states)):
            chance = math.prod(law(m, repairs[m])[states[m], end] for m, end in enumerate(ends))
            future += chance * value(batch + 1, ends, repairs)
            for i, mission in enumerate(model.missions):
                rewards[i] += chance * mission.weight * all(carries(m, end, mission) for m, end in enumerate(ends))
        return future + rewards.max() / model.batches

    @functools.cache
    def value(batch, states, repairs):
        if batch == model.batches:
            return 0.0
        best = after_break(batch, states, repairs)
        for plan in itertools.product(*map(options, itertools.count(), states, repairs)):
            new_states, new_repairs, costs, times = zip(*plan, strict=True)
            if model.inspection_cost + sum(costs) <= model.budget and sum(times) <= model.break_length:
                best = max(best, after_break(batch, new_states, new_repairs))
        return best

    return value(0, tuple(len(own.capacities) - 1 for own in machines), (0,) * len(machines))


@given(cbom_models)
def test_the_solver_equals_a_plain_recursion(model):
    assert exact.solve(model).value == pytest.approx(plain_recursion(model), abs=1e-12)


@given(cbom_models)
def test_so_it_does_in_the_smallest_blocks(model):
    with mock.patch("exact.cbom.optimum._BLOCK", 1):
        assert exact.solve(model).value == pytest.approx(plain_recursion(model), abs=1e-12)


@given(cbom_models)
def test_a_larger_budget_never_lowers_the_optimum(model):
    assert exact.solve(replace(model, budget=model.budget + 6)).value >= exact.solve(model).value - 1e-12


@pytest.mark.parametrize(
    ("budget", "length", "value"), [(26, 1, 0.9948583), (31, 1.2, 0.9948603), (24, 0.9, 0.9948485), (9, 0.4, 0.9781459)]
)
def test_the_papers_cases(budget, length, value):
    model = CBOM(budget=budget, break_length=length, missions=[Mission(30, 1), Mission(15, 0)])
    assert exact.solve(model).value == pytest.approx(value, abs=1e-6)


@pytest.mark.parametrize(("budget", "length", "printed"), [(26, 1, 0.9927), (24, 0.9, 0.9847)])
def test_a_simulated_policy_beats_the_papers_maximum(budget, length, printed):
    model = CBOM(budget=budget, break_length=length, missions=[Mission(30, 1), Mission(15, 0)])
    best = exact.solve(model)
    low, high = baselines.simulate(model, best.policy, steps=300_000, confidence=0.9999).interval
    assert printed + 0.001 < low < best.value < high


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


def test_a_policy_is_asked_only_about_states_that_it_reaches():
    def never_repairs(observations):
        assert not observations[:, 4:8].any()
        return np.zeros(len(observations), int)

    assert exact.evaluate(LINE, never_repairs).metrics["repairs_per_break"] == 0


def test_a_line_too_large_to_solve_is_refused_but_simulates():
    model = replace(LINE, machines=LINE.machines * 2)
    with pytest.raises(ValueError, match=r"would need [\d.e+]+ GB"):
        exact.solve(model)
    assert baselines.simulate(model, constant_policy(2), steps=1000).value > 0


@pytest.mark.slow
def test_five_machines_by_ten_batches():
    model = replace(LINE, machines=[*LINE.machines, LINE.machines[0]], batches=10)
    best = exact.solve(model)
    low, high = baselines.simulate(model, best.policy, steps=500_000, confidence=0.9999).interval
    assert low < best.value < high
