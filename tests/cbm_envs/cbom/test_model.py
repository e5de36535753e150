import dataclasses
import itertools

import gymnasium as gym
import pytest

from cbm_envs import CBOM, ids
from tests.cbm_envs.helpers import assert_refused, assert_starts_at

MACHINE = dataclasses.asdict(CBOM().machines[0])


def one_machine(**changes):
    return {"machines": [MACHINE | changes]}


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        (one_machine(capacities=[0, 9], intensities=[[0, 1], [1, 0]]), r"intensities\[0\]\[1\].*upward"),
        (one_machine(capacities=[0, 9], intensities=[[0, 0], [-1, 0]]), r"machines\[0\]: intensities\[1\]\[0\]"),
        (one_machine(capacities=[60, 40, 20, 0]), "sorted from worst to best"),
        ({"machines": [MACHINE] * 30, "budget": 1e3, "break_length": 1e3}, "too many to list"),
    ],
)
def test_bad_parameters_are_refused_by_name(keywords, message):
    assert_refused("CBOM-v0", keywords, message)


@pytest.mark.parametrize(("name", "plans", "missions"), [("CBOM-v0", 8, 2), ("CBOMLine-v0", 18, 3)])
def test_there_is_an_action_for_each_feasible_plan_and_mission(name, plans, missions):
    assert gym.make(name).action_space.n == plans * missions


def test_the_listed_plans_are_those_that_brute_force_finds_in_the_same_order():
    model = ids.model_for("CBOMLine-v0")
    feasible = []
    for plan in itertools.product(range(3), repeat=4):
        jobs = list(zip(model.machines, plan, strict=True))
        cost = sum((0, machine.repair_cost, machine.replacement_cost)[work] for machine, work in jobs)
        time = sum((0, machine.repair_time, machine.replacement_time)[work] for machine, work in jobs)
        if model.inspection_cost + cost <= model.budget and round(time, 6) <= model.break_length:
            feasible.append(list(plan))
    assert model.mechanics.plans.tolist() == feasible
    assert model.action(feasible, mission=2).tolist() == list(range(2, 18 * 3, 3))


def test_times_of_a_tenth_and_two_tenths_fit_three_tenths():
    model = CBOM(machines=[MACHINE | {"repair_time": time} for time in (0.1, 0.2)], break_length=0.3)
    words = model.describe_action(model.action(["repair", "repair"], 1))
    assert words == "repair machine 1, repair machine 2, run mission 15"


def test_a_continuous_plan_drops_its_lowest_valued_work():
    model = CBOM(continuous=True)
    assert model.describe_action([0.5, 0.9, -1]) == "replace machine 2, run mission 30"
    assert model.describe_action([0.9, 0.5, -1]) == "replace machine 1, run mission 30"
    with pytest.raises(ValueError, match="within budget=26"):
        model.action([2, 2])


def test_reset_options_set_the_start():
    assert_starts_at("CBOM-v0", {"states": [1, 3], "repairs": [0, 1], "batch": 2}, [1 / 3, 1, 0, 1 / 3, 2 / 3])
