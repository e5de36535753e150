"""A batch of running copies of a model: the part that the single and the vector environment share."""

import inspect
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from cbm_envs.core import checks, metering
from cbm_envs.core.model import Model
from cbm_envs.engine import compiled, kernel, rows, tiles
from cbm_envs.engine.batch import ENDED, Batch
from cbm_envs.engine.compiled import Array

MAX_NUMBERS = 200_000_000  # in all environments together; some 2.5 GB while a step is under way


class Outputs(NamedTuple):
    """What a step writes."""

    observations: Array
    rewards: Array
    flags: Array  # three rows: terminated, truncated, and True as the mask of `info`
    info: Array  # a row for each key


class Snapshot(NamedTuple):
    """The result of `get_state`. Pass it to `set_state`; its fields may change between releases."""

    model: Model
    states: Array
    notes: Array
    streams: Array
    elapsed: Array


class Runner:
    """Keeps the states and random streams of `count` environments, and steps them through the compiled kernel.

    Attributes:
        states: A row for each environment. It is a view of the kernel's own array.
    """

    def __init__(self, model: Model, count: int, time_limit: int = 0) -> None:
        self.model, self.count = model, count
        mechanics = model.mechanics
        self.info_keys = mechanics.dynamics.info_keys
        sizes, start = mechanics.sizes, np.array(mechanics.start(np.random.default_rng(0)), dtype=float)
        notes = sizes.notes // 10  # most are never written, and take no memory
        self._check_size(len(start) + notes + sizes.observation + mechanics.action_width + len(self.info_keys))
        wide, longest = mechanics.dynamics.wide, max(len(start), sizes.decision, sizes.draws, len(self.info_keys))
        self.batch = Batch(
            states=start[None].repeat(count, axis=0) if wide else start[:, None].repeat(count, axis=1),
            notes=np.zeros((count, sizes.notes)),
            streams=np.zeros((count, 1), np.uint64),
            elapsed=np.full(count, ENDED),
            actions=np.zeros((count, mechanics.action_width)),
            choices=mechanics.decisions,
            start=start,
            tile=(rows if wide else tiles).room(longest),
            draws=sizes.draws,
            time_limit=time_limit,
        )
        self._start_observation = mechanics.observe([start])[0]
        self._link()

    def _check_size(self, width: int) -> None:
        if self.count * width > MAX_NUMBERS:
            raise checks.TooLargeError(
                f"num_envs must be at most {MAX_NUMBERS // width:,} for this model, got {self.count:,}: one "
                f"environment keeps {width:,} numbers, and the limit is {MAX_NUMBERS:,} in all"
            )

    def _link(self) -> None:
        self._mechanics = self.model.mechanics
        self._constants = self._mechanics.constants
        self.states = self.batch.states if self._mechanics.dynamics.wide else self.batch.states.T
        loop = kernel.build(self._mechanics.dynamics).step
        self._step = metering.metered(compiled.specialised(loop, self._constants, self.batch, *self.outputs()))

    def __getstate__(self) -> dict[str, Any]:
        linked = ("_mechanics", "_constants", "_step", "states")
        return {name: value for name, value in vars(self).items() if name not in linked}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._link()

    def outputs(self) -> Outputs:
        """Return fresh room for the results of a step."""
        return Outputs(
            np.empty((self.count, len(self._start_observation)), np.float32),
            np.empty(self.count),
            np.empty((3, self.count), bool),
            np.empty((len(self.info_keys), self.count)),
        )

    def step(self, actions: Any, outputs: Outputs) -> int:
        """Fill `outputs`, and return the number of episodes that ended."""
        self.batch.actions[:] = self._mechanics.action_rows(actions, self.count)
        ending: int = self._step(self._constants, self.batch, *outputs)
        if ending < 0:
            self._mechanics.check_actions(self._mechanics.action_rows(actions, self.count))
        return ending

    def restart(self, which: Any, observations: Array) -> None:
        """Put the environments `which` (any index) at the start, and note that in their `observations`."""
        self.states[which] = self.batch.start
        self.batch.elapsed[which] = 0
        observations[which] = self._start_observation
        self._begin(which, observations)

    def _begin(self, which: Any, observations: Array) -> None:
        if self._mechanics.dynamics.begin:
            which = np.atleast_1d(np.arange(self.count)[which])
            kernel.build(self._mechanics.dynamics).begin(self._constants, self.states, self.batch.streams, which)
            observations[which] = self._mechanics.observe(self.states[which])

    def reset(self, i: Any, observations: Array, rng: np.random.Generator, options: Mapping[str, Any] | None) -> None:
        """Restart one environment, or an array of them, on fresh streams and with the options of `reset`."""
        if options:
            names = list(inspect.signature(self._mechanics.start).parameters)[1:]
            checked = checks.keywords("reset option", options, names)
            starts = np.array([self._mechanics.start(rng, **checked) for _ in range(np.size(i))], dtype=float)
        self.restart(i, observations)
        if options:
            states, notes = np.hsplit(starts, [len(self.batch.start)])
            self.states[np.atleast_1d(i)] = states
            self.batch.notes[np.atleast_1d(i), : notes.shape[1]] = notes
            observations[np.atleast_1d(i)] = self._mechanics.observe(states)
        self.batch.streams[i, 0] = rng.bit_generator.random_raw(None if isinstance(i, int) else len(i))
        self._begin(i, observations)

    def observe(self) -> Array:
        """Return the current observations."""
        return self._mechanics.observe(self.states)

    def reseed(self, rng: np.random.Generator) -> None:
        """Give every environment a fresh random stream."""
        self.batch.streams[:, 0] = rng.bit_generator.random_raw(self.count)

    def redraw(self, rng: np.random.Generator) -> None:
        """Draw anew all that the agent cannot know: the hidden parts of the states, and the coming random numbers."""
        self.states[:] = self._mechanics.redraw(self.states, self.batch.notes, rng)
        self.reseed(rng)

    def snapshot(self) -> Snapshot:
        """Copy all that changes from step to step."""
        batch = self.batch
        return Snapshot(self.model, self.states.copy(), batch.notes.copy(), batch.streams.copy(), batch.elapsed.copy())

    def restore(self, snapshot: Snapshot) -> None:
        """Go back to a snapshot. That of a single environment is given to all."""
        if not isinstance(snapshot, Snapshot):
            raise checks.refuse("state", snapshot, "a result of get_state()")
        if snapshot.model is not self.model and snapshot.model != self.model:
            raise checks.InputError("the state comes from an environment with other parameters")
        if len(snapshot.elapsed) not in (1, self.count):
            raise checks.refuse("the number of environments in the state", len(snapshot.elapsed), f"1 or {self.count}")
        batch = self.batch
        self.states[:], batch.notes[:], batch.streams[:], batch.elapsed[:] = snapshot[1:]
