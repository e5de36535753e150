"""A model of your own: replace a part by its age, or pay more when it fails. Importing this registers its id."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from baselines import custom
from baselines.custom import checks

Array = NDArray[Any]
AGE = REPLACE = 0  # the only field of a state and an observation, and that of a decision


class Info(IntEnum):
    FAILURE = 0
    RENEWAL = 1


class Constants(NamedTuple):
    hazard: Array
    preventive_cost: float
    corrective_cost: float


def decode(c: Constants, action: Array, decision: Array) -> None:
    decision[REPLACE] = action[0] > 0


def draw(c: Constants, state: Array, decision: Array, stream: Array, luck: Array) -> None:
    luck[0] = luck[0] < c.hazard[int(state[AGE])]  # from a uniform draw to whether the part fails


def advance(c: Constants, state: Array, decision: Array, luck: Array, info: Array) -> tuple[float, bool]:
    failed = luck[0] > 0
    renewed = failed or decision[REPLACE] > 0 or state[AGE] == len(c.hazard) - 1
    state[AGE] = 0 if renewed else state[AGE] + 1
    info[Info.FAILURE.value] = failed
    info[Info.RENEWAL.value] = renewed
    cost = 0.0
    if failed:
        cost = c.corrective_cost
    elif renewed:
        cost = c.preventive_cost
    return -cost, False


def observe(c: Constants, state: Array, observation: Array) -> None:
    observation[AGE] = state[AGE] / len(c.hazard)


@dataclass(frozen=True, kw_only=True)
class AgeReplacement(custom.Model):
    """A part with a Weibull life. Action 1 replaces it at the end of the period, and so does reaching `max_age`."""

    shape: float = 3
    scale: float = 20
    max_age: int = 40
    preventive_cost: float = 1
    corrective_cost: float = 5

    objective = "cost per period"

    def __post_init__(self) -> None:
        super().__post_init__()
        self.validate(checks.positive, "shape", "scale", "preventive_cost", "corrective_cost")
        self.validate(checks.integer, "max_age", low=1, high=10_000)

    @cached_property
    def mechanics(self) -> "AgeMechanics":
        return AgeMechanics(self)

    def describe_action(self, action: Any) -> str:
        return "replace" if self.mechanics.decode(action, 1)[0, REPLACE] else "keep"


def cumulative_hazard(model: AgeReplacement) -> Array:
    ages = np.arange(model.max_age + 1)
    return np.asarray((ages / model.scale) ** model.shape)


class AgeMechanics(custom.Mechanics[AgeReplacement]):
    dynamics = custom.Dynamics(decode=decode, draw=draw, advance=advance, observe=observe, info=Info)
    sizes = custom.Sizes(observation=1, action=1, decision=1, draws=1)

    @cached_property
    def constants(self) -> Constants:
        model = self.model
        hazard = -np.expm1(-np.diff(cumulative_hazard(model)))
        return Constants(hazard, model.preventive_cost, model.corrective_cost)

    @property
    def largest_reward(self) -> float:
        return max(self.model.preventive_cost, self.model.corrective_cost)

    def list_decisions(self) -> Array:
        return np.array([[0], [1]])

    def start(self, rng: np.random.Generator) -> list[float]:
        return [0]

    def renewed(self, observations: Array, info: Mapping[str, Array]) -> Array:
        return info["renewal"] > 0


def costs_by_limit(model: AgeReplacement) -> Array:
    """The mean cost of a cycle over its mean length, for each age limit from 1 on."""
    surviving = np.exp(-cumulative_hazard(model))
    costs = model.preventive_cost * surviving[1:] + model.corrective_cost * (1 - surviving[1:])
    return np.asarray(costs / surviving[:-1].cumsum())


def age_limit(model: AgeReplacement, limit: int) -> custom.Policy:
    def rule(observations: Array) -> Array:
        replace = np.rint(observations[:, AGE] * model.max_age) >= limit - 1
        if model.continuous:
            return np.where(replace, 1.0, -1.0)[:, None]
        return np.asarray(replace, int)

    return custom.Policy(model, rule, f"replace at age {limit}")


def solve(model: AgeReplacement) -> custom.Solution:
    costs = costs_by_limit(model)
    value = float(costs.min())
    limit = int(costs.argmin()) + 1
    return custom.Solution(value, (value, value), True, age_limit(model, limit), {"age_limit": limit})


def measure(model: AgeReplacement, decide: Callable[[Array], Array]) -> custom.Measurement:
    """Only the first age at which a policy replaces matters, because no part gets older than that."""
    states = np.arange(model.max_age)[:, None]
    replaces = decide(model.mechanics.observe(states))[:, REPLACE] > 0
    replaces[-1] = True  # at the age cap
    limit = int(replaces.argmax()) + 1
    return custom.Measurement(float(costs_by_limit(model)[limit - 1]), {"age_limit": limit})


def rules(model: AgeReplacement) -> dict[str, Callable[[AgeReplacement], custom.Policy]]:
    return {"age-cap": lambda model: age_limit(model, model.max_age)}


custom.register(
    "AgeReplacement-v0",
    AgeReplacement,
    solver=custom.Solver(solve=solve, measure=measure, measure_mixed=None, compare=None, export=None),
    heuristics=custom.Heuristics(rules=rules, customary="age-cap"),
    picture=None,
    summary="replace a part by its age",
)
