"""Parameters and encodings of CBOM."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from cbm_envs.cbom.dynamics import (
    BATCH,
    DYNAMICS,
    KINDS_OF_WORK,
    NOTHING,
    REPAIR,
    REPLACE,
    UNROLLED,
    Constants,
    Need,
    list_effects,
)
from cbm_envs.cbom.instances import HOT_ROLLING_MILLS
from cbm_envs.cbom.plans import WORK, are_feasible, as_plans, indices_in, list_feasible
from cbm_envs.cbom.records import Machine, Mission, batch_transitions
from cbm_envs.core import checks
from cbm_envs.core.model import Mechanics, Model, Sizes
from cbm_envs.core.records import as_records
from cbm_envs.engine.compiled import Array

MAX_MACHINES = 10_000
MAX_ACTIONS = 100_000
MAX_BATCHES = 1000
MAX_TABLE = 50_000_000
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
        table_size = len(self.machines) * (self.batches + 1) * states * (states + len(self.missions))
        checks.integer("machines * (batches + 1) * states * (states + missions)", table_size, 0, MAX_TABLE)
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
        plans = as_plans(plan, len(self.machines))
        missions = np.asarray(mission)
        mission_count = len(self.missions)
        if not np.isin(missions, range(mission_count)).all():
            raise checks.refuse("mission", mission, f"an index from 0 to {mission_count - 1}")
        if not self.mechanics.fits(plans).all():
            raise checks.refuse("plan", plan, f"within budget={self.budget:g} and break_length={self.break_length:g}")
        if not self.continuous:
            return indices_in(self.mechanics.plans, plans) * mission_count + missions.astype(np.int64)
        # The missions share the range from -1 to 1 equally. Each is given the middle of its part.
        mission_entries = np.broadcast_to((2 * missions + 1) / mission_count - 1, plans.shape[:-1])
        return np.concatenate([plans - 1, mission_entries[..., None]], axis=-1).astype(np.float32)

    def describe_action(self, action: Any) -> str:
        """Put one action into words."""
        *plan, mission = self.mechanics.decode(action, 1)[0].astype(int)
        jobs = [f"{WORK[work]} machine {number}" for number, work in enumerate(plan, 1) if work != NOTHING]
        maintenance = ", ".join(jobs) or "no maintenance"
        return f"{maintenance}, run mission {self.missions[mission].demand:g}"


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
        needs = np.zeros((len(self.model.machines), KINDS_OF_WORK, len(Need)))
        for m, machine in enumerate(self.model.machines):
            needs[m, REPAIR] = machine.repair_cost, machine.repair_time
            needs[m, REPLACE] = machine.replacement_cost, machine.replacement_time
        return needs

    @property
    def allowance(self) -> Array:
        """The money and the time for maintenance in one break."""
        model = self.model
        return np.array([model.budget * _SLACK - model.inspection_cost, model.break_length * _SLACK])

    def fits(self, plans: Array) -> Array:
        """Say which plans are feasible. Doing nothing always is."""
        return are_feasible(plans, self.needs, self.allowance)

    @cached_property
    def plans(self) -> Array:
        """Every feasible plan, in lexicographic order."""
        model = self.model
        most_actions = min(MAX_ACTIONS, MAX_TABLE // len(model.machines))
        plans = list_feasible(self.needs, self.allowance, most_actions // len(model.missions))
        if plans is None:
            raise checks.TooLargeError(
                f"{len(model.machines):,} machines with budget={model.budget:g} and "
                f"break_length={model.break_length:g} have more than {most_actions:,} actions, too many to list; "
                "tighten either, or simulate and train with continuous=True"
            )
        return plans

    @cached_property
    def transitions(self) -> list[Array]:
        """For each machine, the probabilities of a batch as [repairs, state, state after it]."""
        model = self.model
        distinct = set(model.machines)  # like machines share one table
        tables = {machine: batch_transitions(machine, model.batch_length, model.batches) for machine in distinct}
        return [tables[machine] for machine in model.machines]

    @cached_property
    def sufficient(self) -> list[Array]:
        """For each machine, whether its capacity carries a mission, as [state, mission]."""
        machines = self.model.machines
        demands = np.array([mission.demand for mission in self.model.missions])
        passed_on = [machine.good_fraction * machine.routing_share for machine in machines]
        delivered_shares = np.cumprod(passed_on[::-1])[::-1]  # of each machine's output, at the end of the line
        return [
            np.array(machine.capacities)[:, None] * share * _SLACK >= demands
            for machine, share in zip(machines, delivered_shares, strict=True)
        ]

    @cached_property
    def completion(self) -> list[Array]:
        """For each machine, the probability that it ends a batch with enough capacity, as [repairs, state, mission]."""
        return [transitions @ enough for transitions, enough in zip(self.transitions, self.sufficient, strict=True)]

    @cached_property
    def constants(self) -> Constants:
        """The parameters, as a step reads them."""
        model = self.model
        most_states = self.state_counts.max()
        # A state holds each machine's state, then each machine's repair count, then the batches done.
        highest_counts = np.full(len(model.machines) + 1, model.batches)
        highest_fields = np.append(self.state_counts - 1, highest_counts)
        # The states that fall short of a mission are the worst ones, so their number is the lowest that does not.
        lowest = np.array([np.count_nonzero(~enough, axis=0) for enough in self.sufficient])
        at_most, completion = self._tables_by_row()
        return Constants(
            batches=float(model.batches),
            inspection_cost=model.inspection_cost,
            money=float(self.allowance[Need.MONEY]),
            time=float(self.allowance[Need.TIME]),
            states=float(most_states),
            scales=1 / highest_fields,
            needs=self.needs,
            effects=list_effects(self.needs, self.state_counts, rows_per_machine=(model.batches + 1) * most_states),
            weights=np.array([mission.weight for mission in model.missions]),
            lowest=lowest.T.copy(),
            at_most=at_most,
            completion=completion.T.copy(),
        )

    def _tables_by_row(self) -> tuple[Array, Array]:
        """Return the cumulative transitions and `completion`, with a row for each (machine, repairs, state)."""
        model = self.model
        most_states = self.state_counts.max()
        shape = (len(model.machines), model.batches + 1, most_states)
        at_most = np.ones((*shape, max(most_states - 1, UNROLLED)))
        completion = np.zeros((*shape, len(model.missions)))
        for machine, states in enumerate(self.state_counts):
            cumulative = np.cumsum(self.transitions[machine], axis=2)[:, :, :-1]
            # From the present state on the sum is exactly 1, so that rounding cannot let a machine improve.
            is_worse = np.tri(states, states - 1, -1)
            at_most[machine, :, :states, : states - 1] = np.where(is_worse, cumulative, 1)
            completion[machine, :, :states] = self.completion[machine]
        return at_most.reshape(-1, at_most.shape[-1]), completion.reshape(-1, len(model.missions))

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
        batches_done = np.rint(observations[:, BATCH] * float(self.model.batches))
        return batches_done % self.model.batches == 0  # after a same-step reset it is 0

    @property
    def encoding(self) -> dict[str, Any]:
        """A discrete action is a place in the list of feasible plans."""
        if self.model.continuous:
            return {}
        return {"feasible plans (set by the budget, the break and the machines' needs)": self.plans}

    def list_decisions(self) -> Array:
        """List every feasible plan with every mission."""
        mission_count = len(self.model.missions)
        plans = self.plans.repeat(mission_count, axis=0)
        missions = np.tile(np.arange(mission_count), len(self.plans))
        return np.column_stack([plans, missions])

    def start(self, rng: np.random.Generator, states: Any = None, repairs: Any = None, batch: int = 0) -> list[float]:
        """Start with new machines, or with these states and repair counts before this batch."""
        batch = checks.integer("batch", batch, 0, self.model.batches - 1)
        best_states = self.state_counts - 1
        if states is None:
            states = best_states
        if repairs is None:
            repairs = np.zeros_like(best_states)
        states = _check_for_each_machine("states", states, best_states, batch)
        repairs = _check_for_each_machine("repairs", repairs, np.full_like(best_states, batch), batch)
        return [*states, *repairs, batch]

    def read(self, observations: Array) -> tuple[Array, Array, Array]:
        """Return each machine's state, each machine's repair count, and the batches done."""
        machines = len(self.model.machines)
        states = np.rint(observations[:, :machines] * (self.state_counts - 1)).astype(np.intp)
        counts = np.rint(observations[:, machines:] * float(self.model.batches)).astype(np.intp)
        return states, counts[:, :BATCH], counts[:, BATCH]

    @cached_property
    def _states_before_batch(self) -> list[int]:
        """How many states the line has before each batch. By batch b, a machine has had from 0 to b repairs."""
        combinations = math.prod(self.state_counts.tolist())
        machines = len(self.model.machines)
        return [combinations * (batch + 1) ** machines for batch in range(self.model.batches)]

    @property
    def state_count(self) -> int:
        """The states before each batch, and one after the last."""
        return checks.integer("the number of states", sum(self._states_before_batch) + 1, 1, 2**62)

    def state_indices(self, observations: Array) -> Array:
        """Number states by batch, then machine by machine: by its repairs, and from its best state to its worst."""
        states, repairs, batches = self.read(observations)
        index_in_batch = np.zeros(len(batches), np.int64)
        for m, state_count in enumerate(self.state_counts):  # a number with a digit for each machine
            digit = repairs[:, m] * state_count + (state_count - 1 - states[:, m])
            index_in_batch = index_in_batch * (state_count * (batches + 1)) + digit
        index_in_batch[batches == self.model.batches] = 0  # there is one state after the last batch
        first_indices = np.cumsum([0, *self._states_before_batch])
        return first_indices[batches] + index_in_batch


def _check_for_each_machine(name: str, given: Any, highest: Array, batch: int) -> list[int]:
    values = checks.sequence(name, given)
    if len(values) != len(highest):
        raise checks.refuse(name, given, f"{len(highest)} numbers, one for each machine")
    return [checks.integer(f"{name}[{m}] at batch={batch}", value, 0, highest[m]) for m, value in enumerate(values)]
