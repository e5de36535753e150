"""Parameters and encodings of CBOM."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from types import ModuleType
from typing import Any, ClassVar

import numpy as np

from cbm_envs import checks
from cbm_envs.cbom import dynamics, picture
from cbm_envs.cbom.instances import HOT_ROLLING_MILLS
from cbm_envs.cbom.records import Machine, Mission, as_records
from cbm_envs.compiled import Array
from cbm_envs.model import Model

MAX_ACTIONS = 100_000
MAX_BATCHES = 1000
MAX_TABLE = 50_000_000
WORK = ("nothing", "repair", "replace")
_SLACK = 1 + 1e-9  # so that 0.1 + 0.2 fits 0.3


@dataclass(frozen=True, kw_only=True)
class CBOM(Model):
    """Machines in series, maintained in the breaks between batches within a budget (Chen et al., 2023).

    A *plan* gives each machine 0 (nothing), 1 (a repair) or 2 (a replacement).
    """

    machines: Sequence[Machine] = HOT_ROLLING_MILLS
    missions: Sequence[Mission] = (Mission(30, 1), Mission(15, 0.5))
    batches: int = 3  # H
    batch_length: float = 3  # L_pb
    inspection_cost: float = 1  # c_i
    budget: float = 26  # C_lim
    break_length: float = 1  # T_lim

    objective = "mean weighted completion rate"
    maximise = True
    _dynamics: ClassVar[ModuleType] = dynamics
    _picture: ClassVar[ModuleType] = picture

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(partial(as_records, record_type=Machine), "machines")
        self._check(partial(as_records, record_type=Mission), "missions")
        self._check(checks.integer, "batches", low=1, high=MAX_BATCHES)
        self._check(checks.positive, "batch_length")
        self._check(checks.number, "inspection_cost", "budget", "break_length")
        states = int(self._states.max())
        table = len(self.machines) * (self.batches + 1) * states * (states + len(self.missions))
        checks.integer("machines * (batches + 1) * states * (states + missions)", table, 0, MAX_TABLE)
        if not self.continuous:
            _ = self._plans  # refuses a list that is too long

    @cached_property
    def _states(self) -> Array:
        return np.array([len(machine.capacities) for machine in self.machines])

    @cached_property
    def _needs(self) -> Array:
        """[machine, work]: its cost and its time."""
        return np.array(
            [[(0, 0), (m.repair_cost, m.repair_time), (m.replacement_cost, m.replacement_time)] for m in self.machines]
        )

    @property
    def _allowance(self) -> Array:
        """The money and the time for maintenance in one break."""
        return np.array([self.budget * _SLACK - self.inspection_cost, self.break_length * _SLACK])

    def _fits(self, plans: Array) -> Array:
        needs = self._needs[: plans.shape[-1]]
        used = (plans == dynamics.REPAIR) @ needs[:, dynamics.REPAIR] + (plans == dynamics.REPLACE) @ needs[
            :, dynamics.REPLACE
        ]
        within = (used[..., 0] <= self._allowance[0]) & (used[..., 1] <= self._allowance[1])
        return np.asarray(within | (plans @ np.ones(len(needs)) == 0))

    @cached_property
    def _plans(self) -> Array:
        """Every feasible plan, in lexicographic order."""
        plans = np.zeros((1, 0), np.int8)
        for _ in self.machines:
            plans = np.column_stack([plans.repeat(3, axis=0), np.tile(np.arange(3, dtype=np.int8), len(plans))])
            plans = plans[self._fits(plans)]
            if len(plans) * len(self.missions) > MAX_ACTIONS:
                raise checks.TooLargeError(
                    f"{len(self.machines)} machines with budget={self.budget:g} and break_length={self.break_length:g} "
                    f"have more than {MAX_ACTIONS:,} actions, too many to list; tighten either, or simulate and train "
                    "with continuous=True"
                )
        return plans

    @cached_property
    def _transitions(self) -> list[Array]:
        """For each machine, [repairs, state, state after a batch]."""
        return [machine._transitions(self.batch_length, self.batches) for machine in self.machines]

    @cached_property
    def _sufficient(self) -> list[Array]:
        """For each machine, [state, mission]: whether its capacity carries the mission."""
        passed_on = np.cumprod([m.good_fraction * m.routing_share for m in reversed(self.machines)])[::-1]
        demands = np.array([mission.demand for mission in self.missions])
        return [
            np.array(machine.capacities)[:, None] * share * _SLACK >= demands
            for machine, share in zip(self.machines, passed_on, strict=True)
        ]

    @cached_property
    def _completion(self) -> list[Array]:
        """For each machine, [repairs, state, mission]: the chance that it ends a batch with enough capacity."""
        return [moves @ enough for moves, enough in zip(self._transitions, self._sufficient, strict=True)]

    @property
    def _sizes(self) -> tuple[int, int, int]:
        count = len(self.machines)
        return 2 * count + 1, count + 1, count + 1

    @property
    def _settling_steps(self) -> int:
        return 0

    @property
    def _draws(self) -> int:
        return len(self.machines)

    @property
    def _episode_steps(self) -> int:
        return self.batches

    def _duration(self, info: Mapping[str, Any]) -> Any:
        return 1 / self.batches

    def _list_decisions(self) -> Array:
        missions = len(self.missions)
        return np.column_stack([self._plans.repeat(missions, axis=0), np.tile(np.arange(missions), len(self._plans))])

    def _start(self, rng: np.random.Generator, states: Any = None, repairs: Any = None, batch: int = 0) -> list[float]:
        batch = checks.integer("batch", batch, 0, self.batches - 1)
        best = self._states - 1
        row: list[float] = []
        for name, given, default, most in (
            ("states", states, best, best),
            ("repairs", repairs, 0 * best, 0 * best + batch),
        ):
            values = checks.sequence(name, default if given is None else given)
            if len(values) != len(best):
                raise checks.refuse(name, given, f"{len(best)} numbers, one a machine")
            row += [
                checks.integer(f"{name}[{i}] at batch={batch}", value, 0, most[i]) for i, value in enumerate(values)
            ]
        return [*row, batch]

    def _read(self, observations: Array) -> tuple[Array, Array, Array]:
        """Each machine's state and repair count, and the batches done."""
        count = len(self.machines)
        states = np.rint(observations[:, :count] * (self._states - 1)).astype(np.intp)
        counts = np.rint(observations[:, count:] * float(self.batches)).astype(np.intp)
        return states, counts[:, :-1], counts[:, -1]

    def action(self, plan: Any, mission: Any = 0) -> Array:
        """The action for a plan (by number or by word) and a mission's index. Takes arrays of them too."""
        plans, missions = np.asarray(plan), np.asarray(mission)
        if plans.dtype.kind == "U":
            plans = np.vectorize(lambda word: WORK.index(checks.known("work", str(word), WORK)))(plans)
        if plans.shape[-1:] != (len(self.machines),) or not np.isin(plans, (0, 1, 2)).all():
            raise checks.refuse(
                "plan", plan, f"0 (nothing), 1 (repair) or 2 (replace) for {len(self.machines)} machines"
            )
        if not np.isin(missions, range(len(self.missions))).all():
            raise checks.refuse("mission", mission, f"an index from 0 to {len(self.missions) - 1}")
        plans = np.ascontiguousarray(plans, np.int8)
        if not self._fits(plans).all():
            raise checks.refuse("plan", plan, f"within budget={self.budget:g} and break_length={self.break_length:g}")
        if self.continuous:
            centres = np.broadcast_to((2 * missions + 1) / len(self.missions) - 1, plans.shape[:-1])
            return np.concatenate([plans - 1, centres[..., None]], axis=-1).astype(np.float32)
        key = f"S{len(self.machines)}"  # a plan's bytes sort as the plans do
        index = np.searchsorted(np.ascontiguousarray(self._plans + 1).view(key)[:, 0], (plans + 1).view(key)[..., 0])
        return index * len(self.missions) + missions.astype(np.int64)

    def describe_action(self, action: Any) -> str:
        *plan, mission = self._decode(action, 1)[0].astype(int)
        work = [f"{WORK[chosen]} machine {number}" for number, chosen in enumerate(plan, 1) if chosen]
        return ", ".join([*(work or ["no maintenance"]), f"run mission {self.missions[mission].demand:g}"])
