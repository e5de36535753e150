"""A batch of running copies of a model: the part that the single and the vector environment share."""

import inspect
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from cbm_envs.core import checks, metering
from cbm_envs.core.model import Model
from cbm_envs.engine import compiled, kernel, rows, tiles
from cbm_envs.engine.batch import ENDED, ILLEGAL_ACTION, Batch
from cbm_envs.engine.compiled import Array

MAX_NUMBERS = 200_000_000  # in all environments together; some 2.5 GB while a step is under way


class Outputs(NamedTuple):
    """What a step writes."""

    observations: Array
    rewards: Array
    flags: Array  # three rows: terminated, truncated, and True as the mask of `info`
    info: Array  # a row for each key, and any rows for single units


class Snapshot(NamedTuple):
    """The result of `get_state`. Pass it to `set_state`; its fields may change between releases."""

    model: Model
    states: Array
    notes: Array
    streams: Array
    elapsed: Array


class Runner:
    """Keeps the states and random streams of `count` environments, and steps them through the compiled kernel.

    Args:
        model: The parameters.
        count: The number of environments.
        time_limit: The steps after which an episode is truncated; 0 for no limit.
        unit_keys: The further keys of `info` that have a number for each unit. The model's kernel must know them.

    Attributes:
        batch: The arrays that the kernel works on.
        states: A row for each environment. It is a view of the kernel's own array.
        info_keys: The names of the first rows of `Outputs.info`.
        info_length: The number of its rows. After those come a row for each unit, under each of `unit_keys` in turn.
    """

    def __init__(self, model: Model, count: int, time_limit: int = 0, unit_keys: tuple[str, ...] = ()) -> None:
        self.model = model
        self.count = count
        self.info_keys = model.mechanics.dynamics.info_keys
        self.unit_keys = unit_keys
        self.info_length = len(self.info_keys) + len(unit_keys) * model.mechanics.machines
        # Without options the start is certain: what is random in it is drawn by `Dynamics.begin`.
        start = np.array(model.mechanics.start(np.random.default_rng(0)), dtype=float)
        self._check_size(len(start))
        self.batch = self._new_batch(start, time_limit)
        self._start_observation = model.mechanics.observe([start])[0]
        self._link_to_kernel()

    def _check_size(self, state_length: int) -> None:
        mechanics = self.model.mechanics
        written_notes = mechanics.sizes.notes // 10  # most are never written, and take no memory
        step_length = mechanics.action_width + mechanics.sizes.observation + self.info_length
        numbers_each = state_length + written_notes + step_length
        if self.count * numbers_each > MAX_NUMBERS:
            raise checks.TooLargeError(
                f"num_envs must be at most {MAX_NUMBERS // numbers_each:,} for this model, got {self.count:,}: one "
                f"environment keeps {numbers_each:,} numbers, and the limit is {MAX_NUMBERS:,} in all"
            )

    def _new_batch(self, start: Array, time_limit: int) -> Batch:
        mechanics = self.model.mechanics
        sizes = mechanics.sizes
        longest_row = max(len(start), sizes.decision, sizes.draws, len(self.info_keys))
        if mechanics.dynamics.wide:
            states = start[None].repeat(self.count, axis=0)
            workspace = rows.workspace(longest_row)
        else:
            states = start[:, None].repeat(self.count, axis=1)
            workspace = tiles.workspace(longest_row)
        if mechanics.dynamics.loop is not None:
            workspace = mechanics.dynamics.loop.workspace()
        return Batch(
            states=states,
            notes=np.zeros((self.count, sizes.notes)),
            streams=np.zeros((self.count, 1), np.uint64),
            elapsed=np.full(self.count, ENDED),
            actions=np.zeros((self.count, mechanics.action_width)),
            choices=mechanics.decisions,
            start=start,
            tile=workspace,
            draws=sizes.draws,
            time_limit=time_limit,
        )

    def _link_to_kernel(self) -> None:
        """Set the attributes that a copy or a pickle cannot carry: compiled code, and a view of the states."""
        self._mechanics = self.model.mechanics
        self._constants = self._mechanics.constants
        self.states = self.batch.states if self._mechanics.dynamics.wide else self.batch.states.T
        loop = kernel.build(self._mechanics.dynamics).step
        compiled_step = compiled.specialised(loop, self._constants, self.batch, *self.outputs())
        self._step = metering.metered(compiled_step)

    def __getstate__(self) -> dict[str, Any]:
        linked = ("_mechanics", "_constants", "_step", "states")
        return {name: value for name, value in vars(self).items() if name not in linked}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._link_to_kernel()

    def outputs(self) -> Outputs:
        """Return fresh arrays for the results of a step."""
        return Outputs(
            np.empty((self.count, len(self._start_observation)), np.float32),
            np.empty(self.count),
            np.empty((3, self.count), bool),
            np.empty((self.info_length, self.count)),
        )

    def step(self, actions: Any, outputs: Outputs) -> int:
        """Fill `outputs`, and return the number of episodes that ended."""
        self.batch.actions[:] = self._mechanics.action_rows(actions, self.count)
        ended_count: int = self._step(self._constants, self.batch, *outputs)
        if ended_count == ILLEGAL_ACTION:  # the kernel has changed nothing; this names the action
            self._mechanics.check_actions(self._mechanics.action_rows(actions, self.count))
        return ended_count

    def unit_info(self, info_values: Array) -> dict[str, Array]:
        """Return a new array [environment, unit] for each of `unit_keys`."""
        unit_rows = info_values[len(self.info_keys) :].reshape(len(self.unit_keys), -1, self.count)
        return {key: key_rows.T.copy() for key, key_rows in zip(self.unit_keys, unit_rows, strict=True)}

    def restart(self, which: Any, observations: Array) -> None:
        """Put the environments `which` (any index) at the start, and write that into their `observations`."""
        self.states[which] = self.batch.start
        self.batch.elapsed[which] = 0
        observations[which] = self._start_observation
        self._draw_random_start(which, observations)

    def reset(
        self, which: Any, observations: Array, rng: np.random.Generator, options: Mapping[str, Any] | None
    ) -> None:
        """Restart one environment, or an array of them, on fresh streams and with the options of `reset`."""
        # The options are checked first, so that a refusal changes no state.
        starts = self._starts_with(options, np.size(which), rng) if options else None
        self.restart(which, observations)
        if starts is not None:
            indices = np.atleast_1d(which)
            states, notes = np.hsplit(starts, [len(self.batch.start)])
            self.states[indices] = states
            self.batch.notes[indices, : notes.shape[1]] = notes
            observations[indices] = self._mechanics.observe(states)
        stream_count = None if isinstance(which, int) else len(which)
        self.batch.streams[which, 0] = rng.bit_generator.random_raw(stream_count)
        self._draw_random_start(which, observations)

    def _starts_with(self, options: Mapping[str, Any], count: int, rng: np.random.Generator) -> Array:
        """Return `count` rows, each with a first state and then its notes."""
        _, *option_names = inspect.signature(self._mechanics.start).parameters  # the first is the generator
        checked = checks.keywords("reset option", options, option_names)
        return np.array([self._mechanics.start(rng, **checked) for _ in range(count)], dtype=float)

    def _draw_random_start(self, which: Any, observations: Array) -> None:
        dynamics = self._mechanics.dynamics
        if dynamics.begin is None:
            return
        indices = np.atleast_1d(np.arange(self.count)[which])
        kernel.build(dynamics).begin(self._constants, self.states, self.batch.streams, indices)
        observations[indices] = self._mechanics.observe(self.states[indices])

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
        if snapshot.model is not self.model and snapshot.model != self.model:  # the first test is much the faster
            raise checks.InputError("the state comes from an environment with other parameters")
        if len(snapshot.elapsed) not in (1, self.count):
            raise checks.refuse("the number of environments in the state", len(snapshot.elapsed), f"1 or {self.count}")
        self.states[:] = snapshot.states
        self.batch.notes[:] = snapshot.notes
        self.batch.streams[:] = snapshot.streams
        self.batch.elapsed[:] = snapshot.elapsed
