"""A model of your own with a discounted cost, and with a horizon or none. Importing this registers its id."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from baselines import custom
from baselines.custom import checks

Array = NDArray[Any]
LEVEL, STEPS = range(2)  # the fields of a state and of an observation
REPAIR = 0  # the only field of a decision


class Info(IntEnum):
    REPAIR = 0


class Constants(NamedTuple):
    worst_level: float
    wear_chance: float
    repair_cost: float
    horizon: float  # infinite if there is none


def decode(c: Constants, action: Array, decision: Array) -> None:
    decision[REPAIR] = action[0] > 0


def draw(c: Constants, state: Array, decision: Array, stream: Array, samples: Array) -> None:
    samples[0] = samples[0] < c.wear_chance


def advance(c: Constants, state: Array, decision: Array, samples: Array, info: Array) -> tuple[float, bool]:
    cost = state[LEVEL] + c.repair_cost * decision[REPAIR]
    level = 0.0 if decision[REPAIR] > 0 else state[LEVEL]
    state[LEVEL] = min(level + samples[0], c.worst_level)
    state[STEPS] += 1
    info[Info.REPAIR.value] = decision[REPAIR]
    return -cost, state[STEPS] >= c.horizon  # the reward is not discounted


def observe(c: Constants, state: Array, observation: Array) -> None:
    observation[LEVEL] = state[LEVEL] / c.worst_level
    observation[STEPS] = state[STEPS] / c.horizon  # always 0 without a horizon


@dataclass(frozen=True, kw_only=True)
class WearingMachine(custom.Model):
    """A machine whose running cost is its level of wear. Action 1 repairs it."""

    worst_level: int = 8
    wear_chance: float = 0.4
    repair_cost: float = 12
    discount: float = 0.9
    horizon: int | None = None

    objective = "expected discounted cost"

    def __post_init__(self) -> None:
        super().__post_init__()
        self.validate(checks.integer, "worst_level", low=1, high=20)
        self.validate(checks.number, "wear_chance", high=1)
        self.validate(checks.number, "repair_cost")
        self.validate(checks.optional(partial(checks.integer, low=1, high=100)), "horizon")
        self.validate(partial(checks.discount, horizon=self.horizon), "discount")

    @cached_property
    def mechanics(self) -> "MachineMechanics":
        return MachineMechanics(self)

    def describe_action(self, action: Any) -> str:
        return "repair" if self.mechanics.decode(action, 1)[0, REPAIR] else "run"


class MachineMechanics(custom.Mechanics[WearingMachine]):
    dynamics = custom.Dynamics(decode=decode, draw=draw, advance=advance, observe=observe, info=Info)
    sizes = custom.Sizes(observation=2, action=1, decision=1, draws=1)

    @property
    def discount(self) -> float:
        return self.model.discount

    @property
    def horizon(self) -> int | None:
        return self.model.horizon

    @cached_property
    def constants(self) -> Constants:
        model = self.model
        return Constants(float(model.worst_level), model.wear_chance, model.repair_cost, float(model.horizon or np.inf))

    @property
    def largest_reward(self) -> float:
        return self.model.worst_level + self.model.repair_cost

    def list_decisions(self) -> Array:
        return np.array([[0], [1]])

    def start(self, rng: np.random.Generator) -> list[float]:
        return [0, 0]


def export(model: WearingMachine) -> custom.MDP:
    """The states are the levels, once for each step of the horizon."""
    level_count = model.worst_level + 1
    step_count = model.horizon or 1
    states, repairs = np.indices((step_count * level_count, 2)).reshape(2, -1)
    steps, levels = np.divmod(states, level_count)

    running_levels = np.where(repairs, 0, levels)
    worn_levels = np.minimum(running_levels + 1, model.worst_level)
    certain = np.eye(level_count)
    next_levels = (1 - model.wear_chance) * certain[running_levels] + model.wear_chance * certain[worn_levels]
    next_steps = np.eye(step_count, k=1 if model.horizon else 0)[steps]  # the last step of a horizon leads nowhere
    transitions = (next_steps[:, :, None] * next_levels[:, None, :]).reshape(len(states), -1)

    rewards = -(levels + model.repair_cost * repairs)
    observations = model.mechanics.observe(np.column_stack([levels, steps])[repairs == 0])
    return custom.MDP(rewards, transitions, states, repairs, observations, start=0)


def never_repair(model: WearingMachine) -> custom.Policy:
    return custom.Policy(model, lambda observations: np.zeros(len(observations), int), "never repair")


def rules(model: WearingMachine) -> dict[str, Callable[[WearingMachine], custom.Policy]]:
    return {"never-repair": never_repair}


custom.register(
    "WearingMachine-v0",
    WearingMachine,
    solver=custom.discounted_solver(export),
    heuristics=custom.Heuristics(rules=rules, customary="never-repair"),
    picture=None,
    summary="repair a machine whose running cost grows",
)
