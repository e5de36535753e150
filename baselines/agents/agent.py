"""A trained agent as plain data: it acts, saves and loads with NumPy alone, and never unpickles."""

import dataclasses
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from baselines.agents import archive, bins, networks
from baselines.agents.algorithms import ALGORITHMS, Algorithm, true_name
from baselines.agents.archive import MAX_BYTES as MAX_BYTES
from baselines.agents.networks import Layer
from baselines.agents.settings import Settings
from baselines.agents.told import Told
from cbm_envs.core import checks, files
from cbm_envs.core.model import Model
from cbm_envs.engine.compiled import Array

_NUMBERS_AT_A_TIME = 8192  # of observations, to stay in the processor's cache


@dataclasses.dataclass(frozen=True, eq=False)
class Agent:
    """The deterministic policy that a training run found. Call it on observations, or use SB3's `predict`.

    Attributes:
        model: The model that it was trained on. If parameters were drawn, this gave those that were not.
        algorithm: The name of the algorithm that ran.
        settings: The settings of the training run.
        seed: The seed of that run.
        steps: The steps that the run took.
        layers: The weights and biases of its network.
        scaling: Slopes and offsets from running statistics, for an agent that has those in place of ramps.
        tables: The actions for bins of observations, for an agent that has those in place of a network.
        told: The drawn parameters that it saw at the end of each observation, if any.

    Raises:
        ValueError: If a weight or a statistic is NaN or infinite.
    """

    model: Model
    algorithm: str
    settings: Settings
    seed: int
    steps: int
    layers: list[Layer] = dataclasses.field(repr=False)
    scaling: Layer | None = dataclasses.field(default=None, repr=False)
    tables: Sequence[bins.BinTable] = dataclasses.field(default=(), repr=False)
    told: Told | None = dataclasses.field(default=None, repr=False)

    def __post_init__(self) -> None:
        # Older files say "ppo" for a grouped run too.
        object.__setattr__(self, "algorithm", true_name(self.algorithm, self.settings.as_dict()))
        for i, layer in enumerate(self.layers):
            _check_finite(f"the weights of layer {i}", layer)
        if self.scaling is not None:
            _check_finite("the statistics of the observations", self.scaling)
        _check_finite("the tables", [table.actions for table in self.tables])

    @property
    def is_table(self) -> bool:
        """Whether it has no memory, and so one action for each observation."""
        return self.settings.frames == 1 and not self._record.recurrent

    @property
    def fits_any_fleet(self) -> bool:
        """Whether it runs on any number of units."""
        return self._record.shares_weights

    @property
    def observation_space(self) -> spaces.Box:
        """The model's observations, followed by any parameters that the agent must be told."""
        size = self.model.mechanics.sizes.observation
        if self.told is not None and self.told.values is None:
            size += len(self.told.ranges)
        return spaces.Box(0, 1, (size,), np.float32)

    @cached_property
    def action_space(self) -> spaces.Space[Any]:
        """The model's actions."""
        return self.model.action_space

    def __call__(self, observations: Any) -> Any:
        """Return the action for one observation, or an action for each row of a batch."""
        if not self.is_table:
            raise checks.InputError("this agent has a memory; call predict(observation, state, episode_start)")
        actions = self._act_in_parts(self._as_batch(observations))
        return actions if np.ndim(observations) == 2 else actions[0]

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        """Act as an SB3 model does.

        Args:
            observation: One observation, or a batch.
            state: The memory that the last call returned, for an agent that has one.
            episode_start: Which rows begin an episode, and so lose their memory.
            deterministic: Ignored; a saved agent never samples.

        Returns:
            The actions, and the memory or None.
        """
        if self.is_table:
            return self(observation), None
        observations = self._as_batch(observation)
        act = self._act_with_lstm if self._record.recurrent else self._act_on_frames
        actions, memory = act(observations, state, episode_start)
        if np.ndim(observation) == 2:
            return actions, memory
        return actions[0], memory

    def for_model(self, model: Model, values: Mapping[str, float] | None = None) -> "Agent":
        """Return the same policy as an agent for one set of parameters, on that model's plain observations.

        Args:
            model: A model with the spaces of the agent's own.
            values: What the agent is told in place of the model's parameters. It is needed for a name such as
                "hazard.horizon", which a model does not keep. An agent that was told nothing ignores it.

        Returns:
            An agent that appends the parameters to each observation by itself, if it was told them in training.

        Raises:
            ValueError: If the model has other spaces, or a value is missing.
        """
        if not isinstance(model, Model):
            raise checks.refuse("model", model, "a model, such as env.unwrapped.model")
        if model.observation_space != self.model.observation_space or model.action_space != self.action_space:
            raise checks.InputError("the model has other spaces than the one that the agent was trained on")
        told = None if self.told is None else self.told.fixed_to(model, values)
        return dataclasses.replace(self, model=model, told=told)

    def fleet_of(self, units: int) -> Model:
        """Return the agent's model with another number of units."""
        if units not in self._fleets:
            changes: dict[str, Any] = {"units": units}
            self._fleets[units] = dataclasses.replace(self.model, **changes)
        return self._fleets[units]

    def save(self, path: files.PathLike, overwrite: bool = False) -> None:
        """Write a NumPy `.npz` archive.

        Args:
            path: The file's exact name.
            overwrite: Whether to replace a file that exists.

        Raises:
            ValueError: If the file exists, or cannot be written.
        """
        archive.write(path, vars(self), overwrite)

    @property
    def _record(self) -> Algorithm:
        """An agent that a user has put together under a name of their own acts as a plain network."""
        return ALGORITHMS.get(self.algorithm, ALGORITHMS["ppo"])

    @cached_property
    def _fleets(self) -> dict[int, Model]:
        return {}

    @cached_property
    def _unit_size(self) -> int:
        return len(networks.unit_ramps(self.model, self.settings))

    @cached_property
    def _ramps(self) -> Layer:
        if self.fits_any_fleet:
            return networks.ramp_features(networks.unit_ramps(self.model, self.settings))
        return networks.ramp_features(networks.all_ramps(self.model, self.settings))

    def _as_batch(self, observations: Any) -> Array:
        """Check a user's observations, and return them as the rows that the agent saw in training."""
        if self.told is not None:
            return self._with_parameters(observations, self.told)
        model = self.model
        if self.fits_any_fleet and np.ndim(observations) > 0:
            units, remainder = divmod(np.shape(observations)[-1], self._unit_size)
            if remainder == 0:
                model = self.fleet_of(units)
        return model.mechanics.as_batch(observations)

    def _with_parameters(self, observations: Any, told: Told) -> Array:
        mechanics = self.model.mechanics
        if told.values is not None:
            batch = mechanics.as_batch(observations)
            return np.hstack([batch, np.tile(told.scaled_values(), (len(batch), 1))])
        batch = np.atleast_2d(np.asarray(observations, np.float32))
        size = mechanics.sizes.observation
        if batch.shape[1:] != (size + len(told.ranges),) or not np.isfinite(batch).all():
            raise checks.InputError(
                f"this agent was told {', '.join(told.ranges)} in training, so an observation is {size} finite numbers "
                "and then those, scaled; for a model's plain observations, use agent.for_model(model)"
            )
        return np.hstack([mechanics.as_batch(batch[:, :size]), batch[:, size:]])

    def _features(self, observations: Array) -> Array:
        if self.scaling is not None:
            return networks.linear(self.scaling, observations).clip(-1, 1)
        if self.told is None:
            return networks.linear(self._ramps, observations).clip(-1, 1)
        # Told parameters are not clipped, so that the network can tell values outside their ranges apart.
        observed, parameters = np.hsplit(observations, [-len(self.told.ranges)])
        return np.hstack([networks.linear(self._ramps, observed).clip(-1, 1), 2 * parameters - 1])

    def _act_in_parts(self, observations: Array) -> Array:
        if self.tables:
            return bins.look_up(self.tables, observations)
        rows = max(_NUMBERS_AT_A_TIME // observations.shape[1], 1)
        starts = range(0, max(len(observations), 1), rows)
        return np.concatenate([self._act(observations[start : start + rows]) for start in starts])

    def _act(self, observations: Array) -> Array:
        if self.fits_any_fleet:
            units = observations.shape[1] // self._unit_size
            features = self._features(observations.reshape(-1, units, self._unit_size))
            scores = networks.shared_scores(self.layers, features)
        else:
            scores = networks.perceptron(self.layers, self._features(observations), self.settings.activation)
        return self._best_actions(scores)

    def _act_on_frames(self, observations: Array, state: Any, episode_start: Any) -> tuple[Array, Array]:
        size = observations.shape[1]
        frames = _memory(state, episode_start, (len(observations), size * self.settings.frames))
        frames = np.hstack([frames[:, size:], observations])
        return self._act_in_parts(frames), frames

    def _act_with_lstm(self, observations: Array, state: Any, episode_start: Any) -> tuple[Array, Array]:
        lstm, *later_layers = self.layers
        _, gate_biases = lstm
        cells = len(gate_biases) // 4
        memory = _memory(state, episode_start, (len(observations), 2 * cells))
        memory = networks.lstm_step(lstm, self._features(observations), memory)
        scores = networks.perceptron(later_layers, memory[:, :cells], self.settings.activation)
        return self._best_actions(scores), memory

    def _best_actions(self, scores: Array) -> Array:
        """Turn the network's output into the environment's actions."""
        _check_finite("the outputs of the network", [scores])  # finite weights can still overflow
        space = self.action_space
        if isinstance(space, spaces.Box):
            return np.tanh(scores) if self._record.squashes else scores.clip(-1, 1)
        if self.fits_any_fleet:
            return np.asarray(scores.argmax(axis=2))
        if isinstance(space, spaces.MultiDiscrete):
            if self._record.flattens:
                return np.column_stack(np.unravel_index(scores.argmax(axis=1), space.nvec))
            scores_by_entry = np.hsplit(scores, np.cumsum(space.nvec)[:-1])
            return np.column_stack([entry.argmax(axis=1) for entry in scores_by_entry])
        choices = scores.argmax(axis=1)
        if self.settings.actions:
            return np.asarray(np.array(self.settings.actions)[choices])
        return np.asarray(choices)


def _check_finite(name: str, arrays: Sequence[Array]) -> None:
    if not all(np.isfinite(array).all() for array in arrays):
        raise checks.InputError(
            f"{name} hold NaN or an infinite number, so this agent has no policy; its training diverged, or its file "
            "is damaged"
        )


def _memory(state: Any, episode_start: Any, shape: tuple[int, int]) -> Array:
    """Return a copy of the memory, with zeros in the rows that begin an episode."""
    if state is None:
        return np.zeros(shape, np.float32)
    memory = np.array(state, np.float32)
    is_start = np.broadcast_to(np.asarray(episode_start, bool), len(memory))
    memory[is_start] = 0
    return memory


def load(path: files.PathLike) -> Agent:
    """Read an agent that `Agent.save` or `cbm train` wrote. This needs no torch, and runs no code from the file.

    Args:
        path: The file.

    Returns:
        The agent.

    Raises:
        ValueError: If the file is missing, damaged, of another kind, or from a newer release, or if a weight is NaN
            or infinite.
    """
    with archive.reading(path) as fields:
        agent = Agent(**fields)
        agent.predict(np.zeros(agent.observation_space.shape))  # weights of the wrong shape fail here
    return agent
