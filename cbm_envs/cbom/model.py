"""Parameters and encodings of CBOM."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from cbm_envs.cbom import dynamics
from cbm_envs.cbom.dynamics import BATCH, DYNAMICS, NOTHING, REPAIR, REPLACE, Constants, Need
from cbm_envs.cbom.instances import HOT_ROLLING_MILLS
from cbm_envs.cbom.records import Machine, Mission, as_records, batch_transitions
from cbm_envs.core import checks
from cbm_envs.core.model import Mechanics, Model, Sizes
from cbm_envs.engine.compiled import Array

MAX_MACHINES = 10_000
MAX_ACTIONS = 100_000
MAX_BATCHES = 1000
MAX_TABLE = 50_000_000
WORK = ("nothing", "repair", "replace")
_SLACK = 1 + 1e-9  # so that 0.1 + 0.2 fits 0.3


@dataclass(frozen=True, kw_only=True)
class CBOM(Model):
    """Condition-based operation and maintenance of machines in series (Chen et al., 2023).

    The machines are maintained in the breaks between batches, within a budget. A *plan* gives each machine 0
    (nothing), 1 (a repair) or 2 (a replacement). The paper's symbols are in brackets.

    Args:
        machines: The line from its first machine to its last, as `Machine` records or plain mappings.
        missions: The missions that a batch can run, as `Mission` records or plain mappings.
        batches: The number of batches in an episode (H).
        batch_length: The time that a batch takes (L_pb).
        inspection_cost: The cost of the inspection in every break (c_i).
        budget: The most that one break may cost (C_lim).
        break_length: The most time that the work in one break may take (T_lim).
        continuous: Whether actions are a `Box` in place of `Discrete`.

    Raises:
        ValueError: If a value is not allowed, or if there are too many discrete actions to list.

    Examples:
        >>> model = CBOM(batches=6)
        >>> model.describe_action(model.action(["nothing", "repair"], mission=0))
        'repair machine 2, run mission 30'
    """

    machines: Sequence[Machine] = HOT_ROLLING_MILLS
    missions: Sequence[Mission] = (Mission(30, 1), Mission(15, 0.5))
    batches: int = 3
    batch_length: float = 3
    inspection_cost: float = 1
    budget: float = 26
    break_length: float = 1

    objective = "mean weighted completion rate"
    maximise = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self.validate(partial(as_records, record_type=Machine), "machines", most=MAX_MACHINES)
        self.validate(partial(as_records, record_type=Mission), "missions", most=MAX_ACTIONS)
        self.validate(checks.integer, "batches", low=1, high=MAX_BATCHES)
        self.validate(checks.positive, "batch_length")
        self.validate(checks.number, "inspection_cost", "budget", "break_length")
        states = int(self.mechanics.state_counts.max())
        table = len(self.machines) * (self.batches + 1) * states * (states + len(self.missions))
        checks.integer("machines * (batches + 1) * states * (states + missions)", table, 0, MAX_TABLE)
        if not self.continuous:
            _ = self.mechanics.plans  # refuses a list that is too long

    @cached_property
    def mechanics(self) -> "CBOMMechanics":
        """The model's inner workings, for the authors of solvers."""
        return CBOMMechanics(self)

    def action(self, plan: Any, mission: Any = 0) -> Array:
        """Build an action.

        Args:
            plan: The work on each machine, by number or as "nothing", "repair" or "replace"; or an array of plans.
            mission: The index of a mission, or an array of them.

        Returns:
            The action, or an array of actions.

        Raises:
            ValueError: If a plan does not fit the budget or the break, or a mission does not exist.
        """
        plans, missions = np.asarray(plan), np.asarray(mission)
        if plans.dtype.kind == "U":
            plans = np.vectorize(lambda word: WORK.index(checks.known("work", str(word), WORK)))(plans)
        if plans.shape[-1:] != (len(self.machines),) or not np.isin(plans, (NOTHING, REPAIR, REPLACE)).all():
            allowed = f"0 (nothing), 1 (repair) or 2 (replace) for {len(self.machines)} machines"
            raise checks.refuse("plan", plan, allowed)
        if not np.isin(missions, range(len(self.missions))).all():
            raise checks.refuse("mission", mission, f"an index from 0 to {len(self.missions) - 1}")
        plans = np.ascontiguousarray(plans, np.int8)
        if not self.mechanics.fits(plans).all():
            raise checks.refuse("plan", plan, f"within budget={self.budget:g} and break_length={self.break_length:g}")
        if self.continuous:
            centres = np.broadcast_to((2 * missions + 1) / len(self.missions) - 1, plans.shape[:-1])
            return np.concatenate([plans - 1, centres[..., None]], axis=-1).astype(np.float32)
        key = f"S{len(self.machines)}"  # a plan's bytes sort as the plans do
        listed = np.ascontiguousarray(self.mechanics.plans + 1).view(key)[:, 0]
        return np.searchsorted(listed, (plans + 1).view(key)[..., 0]) * len(self.missions) + missions.astype(np.int64)

    def describe_action(self, action: Any) -> str:
        """Put one action into words."""
        *plan, mission = self.mechanics.decode(action, 1)[0].astype(int)
        work = [f"{WORK[chosen]} machine {number}" for number, chosen in enumerate(plan, 1) if chosen]
        return ", ".join([*(work or ["no maintenance"]), f"run mission {self.missions[mission].demand:g}"])


class CBOMMechanics(Mechanics[CBOM]):
    """The plans, the machines' transitions and the encodings of CBOM."""

    dynamics = DYNAMICS

    @cached_property
    def state_counts(self) -> Array:
        """How many states each machine has."""
        return np.array([len(machine.capacities) for machine in self.model.machines])

    @cached_property
    def needs(self) -> Array:
        """The money and the time that work takes, as [machine, work, `Need`]."""
        machines = self.model.machines
        return np.array(
            [[(0, 0), (m.repair_cost, m.repair_time), (m.replacement_cost, m.replacement_time)] for m in machines]
        )

    @property
    def allowance(self) -> Array:
        """The money and the time for maintenance in one break."""
        model = self.model
        return np.array([model.budget * _SLACK - model.inspection_cost, model.break_length * _SLACK])

    def fits(self, plans: Array) -> Array:
        """Say which plans are feasible. Doing nothing always is."""
        used = (plans == REPAIR) @ self.needs[:, REPAIR] + (plans == REPLACE) @ self.needs[:, REPLACE]
        money, time = self.allowance
        within = (used[..., Need.MONEY] <= money) & (used[..., Need.TIME] <= time)
        return np.asarray(within | (plans @ np.ones(len(self.needs)) == 0))

    @cached_property
    def plans(self) -> Array:
        """Every feasible plan, in lexicographic order. They are counted before any is written out."""
        model, used, choices = self.model, np.zeros((1, len(Need))), []
        most = min(MAX_ACTIONS, MAX_TABLE // len(model.machines))
        for needs in self.needs:
            totals = (used[:, None] + needs).reshape(-1, len(Need))
            feasible = (totals <= self.allowance).all(axis=1)
            feasible[0] = True  # doing nothing
            choices.append(np.flatnonzero(feasible).astype(np.int32))
            used = totals[feasible]
            if len(used) * len(model.missions) > most:
                raise checks.TooLargeError(
                    f"{len(model.machines):,} machines with budget={model.budget:g} and "
                    f"break_length={model.break_length:g} have more than {most:,} actions, too many to list; "
                    "tighten either, or simulate and train with continuous=True"
                )
        plans, rows = np.empty((len(used), len(choices)), np.int8), np.arange(len(used))
        for machine in reversed(range(len(choices))):
            rows, plans[:, machine] = np.divmod(choices[machine][rows], len(WORK))
        return plans

    @cached_property
    def transitions(self) -> list[Array]:
        """For each machine, the chances of a batch as [repairs, state, state after it]."""
        model = self.model
        laws = {own: batch_transitions(own, model.batch_length, model.batches) for own in set(model.machines)}
        return [laws[machine] for machine in model.machines]

    @cached_property
    def sufficient(self) -> list[Array]:
        """For each machine, whether its capacity carries a mission, as [state, mission]."""
        machines, demands = self.model.machines, np.array([mission.demand for mission in self.model.missions])
        passed_on = np.cumprod([m.good_fraction * m.routing_share for m in reversed(machines)])[::-1]
        return [
            np.array(machine.capacities)[:, None] * share * _SLACK >= demands
            for machine, share in zip(machines, passed_on, strict=True)
        ]

    @cached_property
    def completion(self) -> list[Array]:
        """For each machine, the chance that it ends a batch with enough capacity, as [repairs, state, mission]."""
        return [moves @ enough for moves, enough in zip(self.transitions, self.sufficient, strict=True)]

    @cached_property
    def constants(self) -> Constants:
        """The parameters, as a step reads them."""
        model, counts = self.model, self.state_counts
        size = (len(model.machines), model.batches + 1, counts.max())
        at_most = np.ones((*size, max(counts.max() - 1, dynamics.UNROLLED)))
        completion = np.zeros((*size, len(model.missions)))
        for machine, states in enumerate(counts):
            below = np.cumsum(self.transitions[machine], axis=2)[:, :, :-1]
            at_most[machine, :, :states, : states - 1] = np.where(np.tri(states, states - 1, -1), below, 1)
            completion[machine, :, :states] = self.completion[machine]
        return Constants(
            batches=float(model.batches),
            inspection_cost=model.inspection_cost,
            money=float(self.allowance[Need.MONEY]),
            time=float(self.allowance[Need.TIME]),
            states=float(counts.max()),
            scales=1 / np.append(counts - 1, [model.batches] * (len(counts) + 1)),
            needs=self.needs,
            effects=dynamics.list_effects(self.needs, counts, (model.batches + 1) * counts.max()),
            weights=np.array([mission.weight for mission in model.missions]),
            lowest=np.array([(~enough).sum(axis=0) for enough in self.sufficient]).T.copy(),
            at_most=at_most.reshape(-1, at_most.shape[-1]),
            completion=completion.reshape(-1, len(model.missions)).T.copy(),
        )

    @cached_property
    def sizes(self) -> Sizes:
        """Everything grows with the number of machines."""
        count = len(self.model.machines)
        return Sizes(observation=2 * count + 1, action=count + 1, decision=count + 1, draws=count)

    @property
    def largest_reward(self) -> float:
        """The most valuable mission, certain to be completed."""
        return max(mission.weight for mission in self.model.missions) / self.model.batches

    @property
    def largest_loss(self) -> float:
        """A machine that stays down loses every batch."""
        return self.largest_reward * self.model.batches

    @property
    def horizon(self) -> int:
        """An episode has a step for each batch."""
        return self.model.batches

    @property
    def period(self) -> float:
        """A policy's value is the return of a whole episode."""
        return 1 / self.model.batches

    def renewed(self, observations: Array, info: Mapping[str, Array]) -> Array:
        """The last batch ends a cycle."""
        return np.rint(observations[:, BATCH] * float(self.model.batches)) % self.model.batches == 0

    def list_decisions(self) -> Array:
        """List every feasible plan with every mission."""
        missions = len(self.model.missions)
        return np.column_stack([self.plans.repeat(missions, axis=0), np.tile(np.arange(missions), len(self.plans))])

    def start(self, rng: np.random.Generator, states: Any = None, repairs: Any = None, batch: int = 0) -> list[float]:
        """Start with new machines, or with these states and repair counts before this batch."""
        batch = checks.integer("batch", batch, 0, self.model.batches - 1)
        best = self.state_counts - 1
        row: list[float] = []
        for name, given, default, most in (
            ("states", states, best, best),
            ("repairs", repairs, 0 * best, 0 * best + batch),
        ):
            values = checks.sequence(name, default if given is None else given)
            if len(values) != len(best):
                raise checks.refuse(name, given, f"{len(best)} numbers, one for each machine")
            row += [checks.integer(f"{name}[{i}] at batch={batch}", own, 0, most[i]) for i, own in enumerate(values)]
        return [*row, batch]

    def read(self, observations: Array) -> tuple[Array, Array, Array]:
        """Return each machine's state, each machine's repair count, and the batches done."""
        count = len(self.model.machines)
        states = np.rint(observations[:, :count] * (self.state_counts - 1)).astype(np.intp)
        counts = np.rint(observations[:, count:] * float(self.model.batches)).astype(np.intp)
        return states, counts[:, :BATCH], counts[:, BATCH]

    @cached_property
    def _batch_sizes(self) -> list[int]:
        states = math.prod(self.state_counts.tolist())
        return [states * (batch + 1) ** len(self.state_counts) for batch in range(self.model.batches)]

    @property
    def state_count(self) -> int:
        """The states before each batch, and one after the last."""
        return checks.integer("the number of states", sum(self._batch_sizes) + 1, 1, 2**62)

    def state_indices(self, observations: Array) -> Array:
        """Number states by batch, then machine by machine: by its repairs, and from its best state to its worst."""
        states, repairs, batches = self.read(observations)
        within = np.zeros(len(batches), np.int64)
        for m, count in enumerate(self.state_counts):
            within = within * count * (batches + 1) + (repairs[:, m] + 1) * count - 1 - states[:, m]
        return np.cumsum([0, *self._batch_sizes])[batches] + within * (batches < self.model.batches)
