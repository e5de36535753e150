"""A trained agent as plain data: it acts, saves and loads with NumPy alone, and never unpickles."""

import dataclasses
import json
import zipfile
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from baselines.agents import networks
from baselines.agents.networks import UNIT_SIZE, Layer
from baselines.learning.settings import RECURRENT, SHARED, SQUASHING, Settings
from cbm_envs import ids
from cbm_envs.core import checks, files
from cbm_envs.core.model import Model
from cbm_envs.engine.compiled import Array

FORMAT_VERSION = 2
MAX_BYTES = 500_000_000
_NUMBERS = 8192  # of observations at a time, to stay in the processor's cache


@dataclasses.dataclass(frozen=True, eq=False)
class Agent:
    """The deterministic policy of a trained network. Call it on observations, or use SB3's `predict`.

    Attributes:
        model: The model that it was trained on.
        algorithm: The name of the algorithm.
        settings: The settings of the training run.
        seed: The seed of that run.
        steps: The steps that the run took.
        layers: The weights and biases.
        scaling: Slopes and offsets from running statistics, for an agent that has those in place of ramps.
    """

    model: Model
    algorithm: str
    settings: Settings
    seed: int
    steps: int
    layers: list[Layer] = dataclasses.field(repr=False)
    scaling: Layer | None = dataclasses.field(default=None, repr=False)

    @property
    def is_table(self) -> bool:
        """Whether it has no memory, and so one action for each observation."""
        return self.settings.frames == 1 and self.algorithm != RECURRENT

    @property
    def fits_any_fleet(self) -> bool:
        """Whether it runs on any number of units."""
        return self.algorithm == SHARED

    @cached_property
    def _feature_layer(self) -> Layer:
        ramps = networks.ramps_for(self.model, self.settings.ramps, self.settings.frames)
        return self.scaling or networks.ramp_features(UNIT_SIZE if self.fits_any_fleet else len(ramps), ramps)

    def _features(self, observations: Array) -> Array:
        return networks.apply(self._feature_layer, observations).clip(-1, 1)

    def _choose(self, scores: Array) -> Array:
        if self.model.continuous:
            return np.tanh(scores) if self.algorithm in SQUASHING else scores.clip(-1, 1)
        if isinstance(space := self.model.action_space, spaces.MultiDiscrete):
            return np.asarray(scores.reshape(len(scores), -1, space.nvec[0]).argmax(axis=2))
        choices = scores.argmax(axis=1)
        return np.array(self.settings.actions)[choices] if self.settings.actions else choices

    def _act(self, observations: Array) -> Array:
        if self.fits_any_fleet:
            features = self._features(observations.reshape(len(observations), -1, UNIT_SIZE))
            return self._choose(networks.shared_scores(self.layers, features))
        return self._choose(networks.perceptron(self.layers, self._features(observations), self.settings.activation))

    def _act_in_parts(self, observations: Array) -> Array:
        rows = max(_NUMBERS // observations.shape[1], 1)
        return np.concatenate([self._act(observations[i : i + rows]) for i in range(0, len(observations) or 1, rows)])

    def _act_with_memory(self, observations: Array, state: Any, starts: Any) -> tuple[Array, Array]:
        size = observations.shape[1]
        width = len(self.layers[0][1]) // 2 if self.algorithm == RECURRENT else size * self.settings.frames
        memory = np.zeros((len(observations), width), np.float32) if state is None else np.array(state, np.float32)
        memory[np.broadcast_to(np.asarray(starts, bool), len(memory))] = 0
        if self.algorithm != RECURRENT:
            memory = np.hstack([memory[:, size:], observations])
            return self._act_in_parts(memory), memory
        memory = networks.lstm_step(self.layers[0], self._features(observations), memory)
        scores = networks.perceptron(self.layers[1:], memory[:, : width // 2], self.settings.activation)
        return self._choose(scores), memory

    def __call__(self, observations: Any) -> Any:
        """Return the action for one observation, or an action for each row of a batch."""
        if not self.is_table:
            raise checks.InputError("this agent has a memory; call predict(observation, state, episode_start)")
        model = self.model
        if self.fits_any_fleet and np.ndim(observations) and np.shape(observations)[-1] % UNIT_SIZE == 0:
            model = self.fleet_of(np.shape(observations)[-1] // UNIT_SIZE)
        return model.mechanics.answer(self._act_in_parts, observations)

    def fleet_of(self, units: int) -> Model:
        """Return the agent's model with another number of units."""
        fleets = vars(self).setdefault("_fleets", {})
        if units not in fleets:
            fleets[units] = dataclasses.replace(self.model, **dict[str, Any](units=units))
        return fleets[units]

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
        actions, memory = self._act_with_memory(self.model.mechanics.as_batch(observation), state, episode_start)
        return actions if np.ndim(observation) == 2 else actions[0], memory

    def save(self, path: files.PathLike, overwrite: bool = False) -> None:
        """Write a NumPy `.npz` archive.

        Args:
            path: The file's exact name.
            overwrite: Whether to replace a file that exists.

        Raises:
            ValueError: If the file exists, or cannot be written.
        """
        header = {
            "format_version": FORMAT_VERSION,
            "model": type(self.model).__name__,
            "parameters": dataclasses.asdict(self.model),
            "algorithm": self.algorithm,
            "settings": self.settings.as_dict(),
            "seed": self.seed,
            "steps": self.steps,
            "layers": len(self.layers),
            "scaled": self.scaling is not None,
        }
        arrays: dict[str, Any] = {"header": np.array(json.dumps(header))}
        for i, (weights, biases) in enumerate(self.layers):
            arrays |= {f"weights_{i}": weights, f"biases_{i}": biases}
        if self.scaling is not None:
            arrays["slopes"], arrays["offsets"] = self.scaling
        with files.atomic(path, overwrite) as temporary, temporary.open("wb") as file:
            np.savez(file, **arrays)


def _from_archive(path: files.PathLike, archive: Any) -> Agent:
    header = json.loads(str(archive["header"]))
    files.check_version(path, header["format_version"], FORMAT_VERSION)
    settings = Settings.from_dict(header["settings"])
    count = header.get("layers", len(settings.layers) + 1)
    layers = [(archive[f"weights_{i}"], archive[f"biases_{i}"]) for i in range(count)]
    scaling = (archive["slopes"], archive["offsets"]) if header.get("scaled") else None
    model = ids.model_named(header["model"], header["parameters"])
    agent = Agent(model, header["algorithm"], settings, header["seed"], header["steps"], layers, scaling)
    agent.predict(np.zeros(model.mechanics.sizes.observation))  # weights of the wrong shape fail here
    return agent


def load(path: files.PathLike) -> Agent:
    """Read an agent that `Agent.save` or `cbm train` wrote. This needs no torch, and runs no code from the file.

    Args:
        path: The file.

    Returns:
        The agent.

    Raises:
        ValueError: If the file is missing, damaged, of another kind, or from a newer release.
    """
    file = files.check_readable(path, MAX_BYTES)
    try:
        with zipfile.ZipFile(file) as members:
            checks.integer(f"the unpacked size of {path}", sum(m.file_size for m in members.infolist()), 0, MAX_BYTES)
            if damaged := members.testzip():  # NumPy may stop reading before the checksum
                raise zipfile.BadZipFile(f"{damaged} fails its checksum")
        with np.load(file, allow_pickle=False) as archive:
            return _from_archive(path, archive)
    except (checks.InputError, PermissionError):
        raise
    except Exception as error:  # zipfile and NumPy have many ways to fail on one wrong bit
        raise checks.InputError(f"{path} is not an agent saved by cbm-envs, or is damaged ({error})") from None
