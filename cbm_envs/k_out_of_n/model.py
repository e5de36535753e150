"""Parameters and encodings of a k-out-of-n system."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from gymnasium import spaces

from cbm_envs.core import checks
from cbm_envs.core.model import Mechanics, Model, Sizes
from cbm_envs.core.records import as_records
from cbm_envs.engine.compiled import Array
from cbm_envs.k_out_of_n.dynamics import DYNAMICS, INSPECT, KINDS_OF_WORK, NOTHING, REPLACE, UNROLLED, Constants
from cbm_envs.k_out_of_n.instances import FOUR_COMPONENTS
from cbm_envs.k_out_of_n.records import MAX_COST, Component, check_distribution, normalised

MAX_COMPONENTS = 100
MAX_JOINT_COMPONENTS = 10  # which have 59,049 joint actions
MAX_HORIZON = 10_000
WORK = ("nothing", "replace", "inspect")
_TIME_LIMIT = 50  # steps, where there is no horizon


@dataclass(frozen=True, kw_only=True)
class KOutOfN(Model):
    """A system that works while at least k of its n components do (Bhustali et al., 2025 and 2026).

    The components wear unseen. In each step, each gets 0 (nothing), 1 (a replacement) or 2 (an inspection). The agent
    sees the exact belief about each, and minimises the expected discounted cost from the start.

    Args:
        components: Up to 100 `Component` records or plain mappings.
        required: How many components must work (k).
        failure_cost: The cost of a step that begins with fewer working.
        mobilisation_cost: Paid once in each step with any replacement or inspection.
        discount: Step t counts `discount`ᵗ, from t = 0. It is at most 0.999, or 1 with a horizon.
        horizon: The steps of an episode, up to 10,000; None for no end. A parameter file writes None as `inf`.
        initial_belief: The probability of each state at the start: one list for all components, or a list for each.
        failures_announced: Whether a component that is not inspected shows whether it has failed.
        joint_actions: Whether the action is one `Discrete` in place of `MultiDiscrete`; for up to 10 components.
        continuous: Whether actions are a `Box` in place of `MultiDiscrete`.

    Raises:
        ValueError: If a value is not allowed. The message names the parameter.

    Examples:
        >>> model = KOutOfN(required=3)
        >>> model.describe_action(model.action(["inspect", "replace", "nothing", "inspect"]))
        'replace component 2; inspect components 1, 4'
    """

    components: Sequence[Component] = FOUR_COMPONENTS
    required: int = 2
    failure_cost: float = 750
    mobilisation_cost: float = 4
    discount: float = 0.8
    horizon: int | None = None
    initial_belief: Sequence[float] | Sequence[Sequence[float]] = (0.6, 0.4, 0)
    failures_announced: bool = False
    joint_actions: bool = False

    objective = "expected discounted cost"

    def __post_init__(self) -> None:
        super().__post_init__()
        self.validate(partial(as_records, record_type=Component), "components", most=MAX_COMPONENTS)
        self.validate(checks.integer, "required", low=1, high=len(self.components))
        self.validate(checks.number, "failure_cost", "mobilisation_cost", high=MAX_COST)
        self.validate(_check_horizon, "horizon")
        self.validate(partial(checks.discount, horizon=self.horizon), "discount")
        self.validate(partial(_check_beliefs, components=self.components), "initial_belief")
        self.validate(checks.flag, "failures_announced", "joint_actions")
        if self.joint_actions and self.continuous:
            raise checks.refuse("joint_actions", True, "False with continuous=True")
        if self.joint_actions:
            name = "the number of components, with joint_actions=True,"
            checks.integer(name, len(self.components), 1, MAX_JOINT_COMPONENTS)

    @cached_property
    def mechanics(self) -> "KOutOfNMechanics":
        """The model's inner workings, for the authors of solvers."""
        return KOutOfNMechanics(self)

    @property
    def action_space(self) -> spaces.Space[Any]:
        """`MultiDiscrete` with three actions for each component, unless `joint_actions` or `continuous` is set."""
        if self.continuous or self.joint_actions:
            return super().action_space
        return spaces.MultiDiscrete(np.full(len(self.components), KINDS_OF_WORK))

    def action(self, work: Any) -> Array:
        """Build an action.

        Args:
            work: The work on each component, by number or as "nothing", "replace" or "inspect"; or rows of that.

        Returns:
            The action, or an array of actions.

        Raises:
            ValueError: If there is not one kind of work for each component.
        """
        count = len(self.components)
        numbers = np.asarray(work)
        if numbers.dtype.kind == "U":
            numbers = np.vectorize(_work_named)(numbers)
        is_work = (numbers == NOTHING) | (numbers == REPLACE) | (numbers == INSPECT)
        if numbers.shape[-1:] != (count,) or not is_work.all():
            raise checks.refuse("work", work, f"0 (nothing), 1 (replace) or 2 (inspect) for {count} components")
        numbers = numbers.astype(np.int64)
        if self.continuous:
            return (numbers - 1).astype(np.float32)
        if self.joint_actions:
            place_values = KINDS_OF_WORK ** np.arange(count)[::-1]
            return numbers @ place_values
        return numbers

    def describe_action(self, action: Any) -> str:
        """Put one action into words. Components count from 1."""
        (decision,) = self.mechanics.decode(action, 1)
        jobs = []
        for work in (REPLACE, INSPECT):
            numbers = np.flatnonzero(decision == work) + 1
            if len(numbers):
                noun = "component" if len(numbers) == 1 else "components"
                jobs.append(f"{WORK[work]} {noun} {', '.join(map(str, numbers))}")
        return "; ".join(jobs) or "do nothing"


def _work_named(word: str) -> int:
    return WORK.index(checks.known("work", str(word), WORK))


def _check_horizon(name: str, value: Any) -> int | None:
    is_infinite = isinstance(value, float) and value == math.inf  # TOML has no None
    if value is None or is_infinite:
        return None
    try:
        return checks.integer(name, value, 1, MAX_HORIZON)
    except checks.InputError:
        raise checks.refuse(name, value, f"a whole number from 1 to {MAX_HORIZON:,}, or None or inf for none") from None


def _check_beliefs(name: str, value: Any, components: Sequence[Component]) -> Any:
    """Check one belief for all components, or one for each. Beliefs that are all the same are returned as one."""
    items = checks.sequence(name, value)
    if not isinstance(items[0], list | tuple | np.ndarray):
        beliefs = [check_distribution(name, items)] * len(components)
    elif len(items) == len(components):
        beliefs = [check_distribution(f"{name}[{c}]", item) for c, item in enumerate(items)]
    else:
        raise checks.refuse(name, value, f"one belief, or one for each of the {len(components)} components")
    for c, (belief, component) in enumerate(zip(beliefs, components, strict=True)):
        if len(belief) != len(component.wear):
            raise checks.InputError(
                f"{name} has {len(belief)} probabilities for components[{c}], which has {len(component.wear)} states; "
                f"give {name} as one list that suits all components, or as a list for each"
            )
    if len(set(beliefs)) == 1:
        return beliefs[0]
    return tuple(beliefs)


def _for_each(beliefs: Any, count: int) -> list[Array]:
    """Turn a result of `_check_beliefs` into an array for each component."""
    if isinstance(beliefs[0], float):
        beliefs = [beliefs] * count
    return [normalised(belief) for belief in beliefs]


class KOutOfNMechanics(Mechanics[KOutOfN]):
    """The tables and the encodings of a k-out-of-n system.

    Attributes:
        state_counts: How many states each component has.
        first_fields: Where each belief begins in a state or an observation, and then where the last one ends.
    """

    dynamics = DYNAMICS

    def __init__(self, model: KOutOfN) -> None:
        super().__init__(model)
        self.state_counts = np.array([len(component.wear) for component in model.components])
        self.first_fields = np.cumsum([0, *self.state_counts])

    @cached_property
    def initial_beliefs(self) -> list[Array]:
        """Each component's belief at the start."""
        return _for_each(self.model.initial_belief, self.machines)

    def _likelihoods(self, component: Component, work: int) -> Array:
        """Return the probability of each thing that can be seen after this work, as [signal, state]."""
        states = len(component.wear)
        if work == INSPECT:
            return normalised(component.readings).T
        if self.model.failures_announced:
            has_failed = np.arange(states) == states - 1
            return np.array([~has_failed, has_failed], float)
        return np.ones((1, states))

    @cached_property
    def constants(self) -> Constants:
        """The parameters, as a step reads them."""
        model = self.model
        most_states = max(UNROLLED, *self.state_counts)
        most_signals = max(UNROLLED, *(len(component.readings[0]) for component in model.components))
        transitions = np.zeros((self.machines, KINDS_OF_WORK, most_states, most_states))
        likelihoods = np.zeros((self.machines, KINDS_OF_WORK, most_signals, most_states))
        signal_counts = np.zeros((self.machines, KINDS_OF_WORK), np.int64)
        for c, component in enumerate(model.components):
            wear = normalised(component.wear)
            states = len(wear)
            success = component.replacement_success
            transitions[c, :, :states, :states] = wear.T
            transitions[c, REPLACE, :states, :states] = (success * wear[0] + (1 - success) * wear).T
            for work in range(KINDS_OF_WORK):
                table = self._likelihoods(component, work)
                likelihoods[c, work, : len(table), :states] = table
                signal_counts[c, work] = len(table)
        return Constants(
            required=model.required,
            failure_cost=model.failure_cost,
            mobilisation_cost=model.mobilisation_cost,
            horizon=float(model.horizon or math.inf),
            first_fields=self.first_fields.astype(np.uint64),
            replacement_costs=np.array([component.replacement_cost for component in model.components]),
            inspection_costs=np.array([component.inspection_cost for component in model.components]),
            transitions=transitions,
            likelihoods=likelihoods,
            signal_counts=signal_counts,
            is_small=np.maximum(self.state_counts, signal_counts.max(axis=1)) <= UNROLLED,
        )

    @cached_property
    def sizes(self) -> Sizes:
        """An observation holds the beliefs, and the share of the horizon that has passed if there is one."""
        observation = int(self.first_fields[-1])
        if self.model.horizon is not None:
            observation += 1
        return Sizes(observation, action=self.machines, decision=self.machines, draws=self.machines)

    @cached_property
    def action_width(self) -> int:
        """How many numbers make an action."""
        return 1 if self.model.joint_actions else self.machines

    @property
    def machines(self) -> int:
        """The number of components."""
        return len(self.model.components)

    @property
    def largest_reward(self) -> float:
        """A certain failure, with the dearer work on every component."""
        model = self.model
        work_costs = [max(component.replacement_cost, component.inspection_cost) for component in model.components]
        return model.failure_cost + model.mobilisation_cost + sum(work_costs)

    @property
    def discount(self) -> float:
        """The model's own."""
        return self.model.discount

    @property
    def horizon(self) -> int | None:
        """The model's own."""
        return self.model.horizon

    @property
    def time_limit(self) -> int | None:
        """Without a horizon, an episode is truncated at 50 steps."""
        return None if self.horizon else _TIME_LIMIT

    @property
    def encoding(self) -> dict[str, Any]:
        """An observation does not show where one component's belief ends."""
        return {"numbers of states of the components": self.state_counts}

    def list_decisions(self) -> Array:
        """List the work on one component or, with `joint_actions`, every combination in lexicographic order."""
        components = self.machines if self.model.joint_actions else 1
        return np.indices([KINDS_OF_WORK] * components).reshape(components, -1).T

    def start(self, rng: np.random.Generator, belief: Any = None, step: int = 0) -> list[float]:
        """Start from `initial_belief`, or from another belief in the same forms and with some steps done."""
        last_step = math.inf if self.horizon is None else self.horizon - 1
        step = checks.integer("step", step, 0, last_step)
        beliefs = self.initial_beliefs
        if belief is not None:
            beliefs = _for_each(_check_beliefs("belief", belief, self.model.components), self.machines)
        return [*np.concatenate(beliefs), step]

    def read(self, rows: Array) -> tuple[list[Array], Array]:
        """Return each component's beliefs as [row, state], and the steps done, from rows of observations.

        Without a horizon an observation does not hold the steps, and they are 0.
        """
        *beliefs, rest = np.hsplit(rows, self.first_fields[1:])
        if self.horizon is None:
            return beliefs, np.zeros(len(rows), np.intp)
        return beliefs, np.rint(rest[:, 0] * float(self.horizon)).astype(np.intp)

    def read_states(self, states: Array) -> tuple[list[Array], Array]:
        """Do the same from rows of states, whose beliefs have double precision."""
        *beliefs, rest = np.hsplit(states, self.first_fields[1:])
        return beliefs, rest[:, 0].astype(np.intp)

    def states_of(self, beliefs: Sequence[Array], steps: Any = 0) -> Array:
        """Do the reverse of `read_states`."""
        return np.column_stack([*beliefs, np.broadcast_to(steps, len(beliefs[0]))]).astype(float)
