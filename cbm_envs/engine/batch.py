"""What the kernels work on: a model's dynamics, and the arrays of a batch of environments."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from cbm_envs.engine.compiled import Array, inline

ENDED = -1  # in `Batch.elapsed`: the episode is over, and the environment waits for a reset
ILLEGAL_ACTION = -1  # what a step returns in place of the number of episodes that ended
C = TypeVar("C")


def done_by_loop(*arguments: Any) -> Any:
    """Stand in for `draw` and `advance` where a model brings its own `Loop`. It is never called."""
    raise NotImplementedError


def _transform_nothing(constants: Any, samples: Array) -> None:
    pass


def _note_nothing(constants: Any, state: Array, notes: Array) -> None:
    pass


def begin_as_given(constants: Any, state: Array, stream: Array) -> None:
    """Stand in for `Dynamics.begin` where the first state is certain."""


class Loop(NamedTuple):
    """A step loop that a model brings itself, in place of those in `tiles` and `rows`.

    Attributes:
        step: `(constants, batch, observations, rewards, flags, info)` does what the loops in those modules do.
        workspace: Returns the array that it finds in `Batch.tile`.
    """

    step: Callable[..., int]
    workspace: Callable[[], Array]


@dataclass(frozen=True, kw_only=True)
class Dynamics(Generic[C]):
    """One step of a model, as functions that are each written for one environment.

    Each takes the model's constants first, and writes into its last argument. They are compiled by numba and may not
    allocate arrays. `advance` runs on several environments per instruction if it has no loop, calls no library, and
    its `if`s only choose between numbers that are already known. For that, join conditions with `&` and `|`.

    Attributes:
        decode: `(constants, action, decision)` turns a clipped continuous action into a decision.
        draw: `(constants, state, decision, stream, samples)` turns the uniform draws in `samples` into the random
            numbers that the step needs.
        transform: `(constants, samples)` does further arithmetic on the samples. It can run on several environments per
            instruction, which `draw` cannot, and a shorter `advance` is a faster one.
        advance: `(constants, state, decision, samples, info)` changes the state, and returns (reward, terminated).
        observe: `(constants, state, observation)` encodes what the agent sees.
        info: The entries of `info`. Their names, in lower case, are its keys.
        note: `(constants, state, notes)` keeps, after a step, what the agent has seen and no later step needs.
        wide: Whether a state is long. The environments are then stepped one after another, and branches cost little.
        begin: `(constants, state, stream)` draws what is random in a first state.
        uses: A function from each other file that these call, so that an edit there compiles the kernel anew.
        loop: A step loop of the model's own. It takes the place of `draw`, `transform`, `advance` and `note`.
    """

    decode: Callable[[C, Array, Array], None]
    draw: Callable[[C, Array, Array, Array, Array], None]
    transform: Callable[[C, Array], None] = _transform_nothing
    advance: Callable[[C, Array, Array, Array, Array], tuple[float, bool]]
    observe: Callable[[C, Array, Array], None]
    info: type[IntEnum]
    note: Callable[[C, Array, Array], None] = _note_nothing
    wide: bool = False
    begin: Callable[[C, Array, Array], None] | None = None
    uses: tuple[Callable[..., Any], ...] = ()
    loop: Loop | None = None

    @property
    def info_keys(self) -> tuple[str, ...]:
        """The keys of `info`, in the order of their entries."""
        return tuple(entry.name.lower() for entry in sorted(self.info))


class Batch(NamedTuple):
    """What the kernel keeps between steps."""

    states: Array  # a column for each environment, or a row if the dynamics are wide
    notes: Array  # a row for each environment
    streams: Array  # of random numbers; a row of one word for each environment
    elapsed: Array  # the steps of each episode so far, or `ENDED`
    actions: Array  # a row for each environment
    choices: Array  # the decision of each discrete action; empty when actions are continuous
    start: Array  # the first state of an episode
    tile: Array  # the kernel's workspace
    draws: int  # uniform draws a step
    time_limit: int  # 0 for none


@inline
def all_legal(actions: Array, choice_count: int) -> bool:
    """Check the actions before any state changes, and clip continuous ones."""
    legal = True
    flat = actions.flat
    if choice_count:
        for i in range(actions.size):
            legal &= (flat[i] >= 0) & (flat[i] < choice_count) & (flat[i] == np.floor(flat[i]))
    else:
        for i in range(actions.size):
            legal &= flat[i] == flat[i]  # false for NaN alone
            flat[i] = min(max(flat[i], -1.0), 1.0)
    return legal


@inline
def copy(target: Array, source: Array, count: int) -> None:
    """Copy the first numbers of a row. An assignment to a slice could allocate, which a kernel may not."""
    for i in range(count):
        target[i] = source[i]


@inline
def keep_time(elapsed: Array, time_limit: int, terminated: Array, truncated: Array, info_mask: Array) -> int:
    """Count a step of each episode, apply the time limit, and return how many episodes end."""
    ended_count = 0
    for i in range(len(elapsed)):
        steps = elapsed[i] + 1  # from `ENDED` this gives the 0 of a new episode
        out_of_time = (steps == time_limit) & (steps > 0)
        ends = terminated[i] | out_of_time
        truncated[i] = out_of_time
        info_mask[i] = True
        elapsed[i] = ENDED if ends else steps
        ended_count += ends
    return ended_count
