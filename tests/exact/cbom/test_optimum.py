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
from exact.cbom import induction
from tests.examples import cbom_models, constant_policy

LINE = ids.model_for("CBOMLine-v0")


def plain_recursion(model):
    """The optimum, from the paper's equations, one state at a time."""
    machines = model.machines
    best_states = tuple(len(machine.capacities) - 1 for machine in machines)

    @functools.cache
    def transitions(i, repairs):
        intensities = np.array(machines[i].intensities)
        generator = intensities - np.diag(intensities.sum(axis=1))
        return expm(generator * model.batch_length / machines[i].repair_factor ** repairs)

    def carries(i, state, mission):
        passed_on = math.prod(machine.good_fraction * machine.routing_share for machine in machines[i:])
        return machines[i].capacities[state] >= mission.demand / passed_on - 1e-9

    def options(i, state, repairs):
        """List each kind of work as (state after it, repairs after it, cost, time)."""
        machine = machines[i]
        return [
            (state, repairs, 0, 0),
            (best_states[i], repairs + 1, machine.repair_cost, machine.repair_time),
            (best_states[i], 0, machine.replacement_cost, machine.replacement_time),
        ]

    @functools.cache
    def after_break(batch, states, repairs):
        future = 0.0
        rewards = np.zeros(len(model.missions))
        for ends in itertools.product(*(range(state + 1) for state in states)):
            probability = math.prod(transitions(i, repairs[i])[states[i], end] for i, end in enumerate(ends))
            future += probability * before_break(batch + 1, ends, repairs)
            for number, mission in enumerate(model.missions):
                if all(carries(i, end, mission) for i, end in enumerate(ends)):
                    rewards[number] += probability * mission.weight
        return future + rewards.max() / model.batches

    @functools.cache
    def before_break(batch, states, repairs):
        if batch == model.batches:
            return 0.0
        best = after_break(batch, states, repairs)  # doing nothing is always allowed
        options_by_machine = [options(i, states[i], repairs[i]) for i in range(len(machines))]
        for plan in itertools.product(*options_by_machine):
            new_states, new_repairs, costs, times = zip(*plan, strict=True)
            if model.inspection_cost + sum(costs) <= model.budget and sum(times) <= model.break_length:
                best = max(best, after_break(batch, new_states, new_repairs))
        return best

    return before_break(0, best_states, (0,) * len(machines))


def paper_case(budget, break_length):
    return CBOM(budget=budget, break_length=break_length, missions=[Mission(30, 1), Mission(15, 0)])


@given(cbom_models)
def test_the_solver_equals_a_plain_recursion_whatever_its_blocks(model):
    expected = plain_recursion(model)
    assert exact.solve(model).value == pytest.approx(expected, abs=1e-12)
    with mock.patch.object(induction, "_LEAST_BLOCK_ENTRIES", 1):
        assert exact.solve(model).value == pytest.approx(expected, abs=1e-12)


@given(cbom_models)
def test_a_larger_budget_never_lowers_the_optimum(model):
    richer = replace(model, budget=model.budget + 6)
    assert exact.solve(richer).value >= exact.solve(model).value - 1e-12


@pytest.mark.parametrize(
    ("budget", "length", "value"), [(26, 1, 0.9948583), (31, 1.2, 0.9948603), (24, 0.9, 0.9948485), (9, 0.4, 0.9781459)]
)
def test_the_papers_cases(budget, length, value):
    assert exact.solve(paper_case(budget, length)).value == pytest.approx(value, abs=1e-6)


@pytest.mark.parametrize(("budget", "length", "printed"), [(26, 1, 0.9927), (24, 0.9, 0.9847)])
def test_a_simulated_policy_beats_the_papers_maximum(budget, length, printed):
    model = paper_case(budget, length)
    best = exact.solve(model)
    low, high = baselines.simulate(model, best.policy, steps=300_000, confidence=0.9999).interval
    assert printed + 0.001 < low < best.value < high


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
