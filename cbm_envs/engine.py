"""A batch of running copies of a model: the part that the single and the vector environment share."""

import inspect
from collections.abc import Mapping
from typing import Any

import numba
import numpy as np

from cbm_envs import checks, kernel, simd
from cbm_envs.compiled import Array
from cbm_envs.model import Model


class Engine:
    def __init__(self, model: Model, count: int, time_limit: int = 0) -> None:
        self.model, self.count = model, count
        self.info_keys: tuple[str, ...] = model._dynamics.INFO
        self._observation_size, action_size, decision_size = model._sizes
        start = np.array(model._start(np.random.default_rng(0)), dtype=float)
        rows = max(len(start), decision_size, model._draws, len(self.info_keys))
        self.batch = kernel.Batch(
            states=start[:, None].repeat(count, axis=1),
            streams=np.zeros((count, 1), np.uint64),
            elapsed=np.full(count, kernel.ENDED),
            actions=np.zeros((count, action_size if model.continuous else 1)),
            choices=model._decisions,
            start=start,
            tile=np.zeros((rows, simd.PARTS, simd.TILE)),
            draws=model._draws,
            time_limit=time_limit,
        )
        self._start_observation = model._observe([start])[0]
        self._link()

    def _link(self) -> None:
        """Take the compiled loop itself: numba's dispatch on argument types takes longer than a step."""
        self._constants = self.model._constants
        arguments = (self._constants, self.batch, *self.outputs())
        self._step = kernel.build(self.model._dynamics).step.compile(tuple(map(numba.typeof, arguments)))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_step"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._link()

    def outputs(self) -> tuple[Array, Array, Array, Array]:
        """Room for observations, rewards, flags (terminated, truncated, stepped) and info, a row a key."""
        return (
            np.empty((self.count, self._observation_size), np.float32),
            np.empty(self.count),
            np.empty((3, self.count), bool),
            np.empty((len(self.info_keys), self.count)),
        )

    def step(self, actions: Any, outputs: tuple[Array, Array, Array, Array]) -> int:
        """Fill `outputs`, and return the number of episodes that ended."""
        self.batch.actions[:] = self.model._action_rows(actions, self.count)
        ending: int = self._step(self._constants, self.batch, *outputs)
        if ending < 0:
            self.model._check_actions(self.model._action_rows(actions, self.count))
        return ending

    def restart(self, which: Any, observations: Array) -> None:
        """Put the environments `which` (any index) at the start, and note that in their `observations`."""
        self.batch.states.T[which] = self.batch.start
        self.batch.elapsed[which] = 0
        observations[which] = self._start_observation

    def reset(self, i: Any, observations: Array, rng: np.random.Generator, options: Mapping[str, Any] | None) -> None:
        """Restart one environment, or an array of them, on fresh streams and with the options of `reset`."""
        if options:
            names = list(inspect.signature(self.model._start).parameters)[1:]
            checked = checks.keywords("reset option", options, names)
            starts = np.array([self.model._start(rng, **checked) for _ in range(np.size(i))], dtype=float)
        self.restart(i, observations)
        if options:
            self.batch.states.T[np.atleast_1d(i)] = starts
            observations[np.atleast_1d(i)] = self.model._observe(starts)
        self.batch.streams[i, 0] = rng.bit_generator.random_raw(None if isinstance(i, int) else len(i))

    def observe(self) -> Array:
        return self.model._observe(self.batch.states.T)
