"""The tables that the solvers for noisy readings share, and the policies that filter the readings."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from cbm_envs import CBMPNoisy
from cbm_envs.cbmp.dynamics import Observation
from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array
from exact.cbmp.wear import listed_laws
from exact.policies import Policy

MAX_WORK = 200_000_000  # rates times levels cubed times periods
_DOUBT = 1e-12

Rule = Callable[[Array, Array], tuple[Array, Array]]  # beliefs and periods left -> requests and indices of rates


def check_size(model: CBMPNoisy) -> None:
    """Refuse a grid that is too fine for work on beliefs."""
    mechanics = model.mechanics
    levels, rates, periods = mechanics.levels, len(mechanics.rates), len(mechanics.timing.layers)
    if rates * max(levels, 25) ** 3 * periods > MAX_WORK:
        raise checks.TooLargeError(
            f"{levels:,} hidden levels, {rates:,} rates and {periods:,} periods are too many to solve: rates * levels³ "
            f"* periods may be {MAX_WORK:,} at most; raise level_step={model.level_step:g} or period={model.period:g}"
        )


class Tables:
    """A period of a working unit. Failure is seen for certain, so beliefs are over the working levels alone.

    Attributes:
        wear: The chances [rate, level, next level] of going on working.
        failing: The chances [rate, level] of a failure.
        readings: The chances [reading, level].
        losses: Each rate's lost revenue.
        last_costs: The expected cost [rate, level] of a period that ends with maintenance.
        resting_loss: The least loss of a rate that causes no wear, and so can be kept for ever.
    """

    def __init__(self, model: CBMPNoisy) -> None:
        self.model, mechanics = model, model.mechanics
        laws, self.timing = listed_laws(model.as_cbmp()), mechanics.timing
        self.wear, self.failing = np.ascontiguousarray(laws[:, :-1, :-1]), laws[:, :-1, -1]
        self.readings = np.ascontiguousarray(mechanics.likelihoods[:-1, :-1])
        self.losses = (1 - mechanics.rates) * model.revenue * model.period
        self.last_costs = self.losses[:, None] + laws[:, :-1] @ mechanics.maintenance_costs
        self.resting_loss = float(min(self.losses[self.wear[:, 0, 0] == 1], default=np.inf))

    def after_failure(self, left: int) -> Array:
        """Return the cost and the periods until the renewal of a failed unit with so many periods left."""
        periods = left or self.timing.countdown
        return np.array([self.model.corrective_cost + periods * self.model.revenue * self.model.period, periods])

    def options(self, left: int) -> list[int]:
        """List the periods left, this one included, that a working unit can have once the agent has decided."""
        return [left, self.timing.countdown] if left == 0 and self.timing.countdown else [left]


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class MemoryPolicy(Policy):
    """A policy with a memory, which it keeps as SB3's recurrent policies do. Use `predict`.

    Attributes:
        step: From observations, a row of memory for each, and which rows start afresh, to actions and new memory.
        width: The length of a row of memory.
    """

    step: Callable[[Array, Array, Array], tuple[Array, Array]] = dataclasses.field(repr=False)
    width: int

    remembers = True

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        """Act, and return the actions with the memory to pass as `state` to the next call."""
        observations = self.model.mechanics.as_batch(observation)
        starts = np.broadcast_to(np.asarray(state is None or episode_start, bool), len(observations))
        memory = np.zeros((len(observations), self.width)) if state is None else np.array(state, float)
        if memory.shape != (len(observations), self.width):
            raise checks.refuse("the shape of state", memory.shape, str((len(observations), self.width)))
        actions, memory = self.step(observations, memory, starts)
        return actions if np.ndim(observation) == 2 else actions[0], memory


def _needs_memory(observations: Array) -> Array:
    raise checks.InputError("this policy has a memory; call predict(observation, state, episode_start)")


def with_memory(model: CBMPNoisy, step: Any, width: int, description: str) -> MemoryPolicy:
    """Make a policy from its `step`."""
    return MemoryPolicy(model, _needs_memory, description, step=step, width=width)


@dataclasses.dataclass(frozen=True)
class _Filter:
    """Its memory is the belief about the next level, before that has been read."""

    model: CBMPNoisy
    rule: Rule

    def __call__(self, observations: Array, memory: Array, starts: Array) -> tuple[Array, Array]:
        mechanics, laws = self.model.mechanics, listed_laws(self.model.as_cbmp())
        (readings, lefts), new, timing = mechanics.read(observations), np.eye(1, mechanics.levels + 1), mechanics.timing
        if self.model.observe_belief:
            beliefs = observations[:, len(Observation) :].astype(float)
        else:  # a trace of doubt lets the readings overrule a start that was not a new unit
            beliefs = (np.where(starts[:, None], new, memory) + _DOUBT) * mechanics.likelihoods[readings]
        beliefs /= np.maximum(beliefs.sum(axis=1, keepdims=True), 1e-300)
        schedule, rates = self.rule(beliefs[:, :-1], lefts)
        begins = (lefts == 0) & (schedule | (readings == mechanics.levels))
        if timing.countdown == 0:
            beliefs[begins] = new
        for rate in np.unique(rates):
            beliefs[rates == rate] = beliefs[rates == rate] @ laws[rate]
        beliefs[np.where(begins, timing.countdown, lefts) == 1] = new
        return self.model.action(mechanics.rates[rates], schedule), beliefs


def filtering(model: CBMPNoisy, rule: Rule, description: str) -> MemoryPolicy:
    """Make a policy that keeps the exact belief, and acts on it by a rule."""
    return with_memory(model, _Filter(model, rule), model.mechanics.levels + 1, description)
