"""A trained agent as plain data: it acts, saves and loads with NumPy alone, and never unpickles."""

import dataclasses
import json
import zipfile
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from baselines.settings import SQUASHING, Settings
from cbm_envs import checks, files, ids
from cbm_envs.compiled import Array
from cbm_envs.model import Model

FORMAT_VERSION = 1
MAX_BYTES = 500_000_000
_ROWS = 2048  # at a time, to stay in the processor's cache


def ramp_features(size: int, ramps: Sequence[int]) -> tuple[Array, Array]:
    """Slopes and offsets for  clip(observation @ slopes + offsets, −1, 1).

    Entry i of the observation gets one ramp over all of [0, 1], and `ramps[i]` more that each climb over their own
    part of it. With those a small network learns a sharp threshold quickly.
    """
    counts = [*ramps, *[0] * size][:size]
    rows = [(i, parts, part) for i, count in enumerate(counts) for parts in (1, count) for part in range(parts)]
    entries, parts, part = np.array(rows).T
    return (np.eye(size)[:, entries] * 2 * parts).astype(np.float32), (-2 * part - 1).astype(np.float32)


@dataclasses.dataclass(frozen=True, eq=False)
class Agent:
    """The deterministic policy of a trained network. Call it on observations, or use SB3's `predict`."""

    model: Model
    algorithm: str
    settings: Settings
    seed: int
    steps: int
    _layers: list[tuple[Array, Array]] = dataclasses.field(repr=False)

    @cached_property
    def _features(self) -> tuple[Array, Array]:
        return ramp_features(self.model._sizes[0], self.settings.ramps)

    def _act(self, observations: Array) -> Array:
        signal = (observations @ self._features[0] + self._features[1]).clip(-1, 1)
        for weights, biases in self._layers[:-1]:
            signal = signal @ weights + biases
            signal = np.maximum(signal, 0) if self.settings.activation == "relu" else np.tanh(signal)
        signal = signal @ self._layers[-1][0] + self._layers[-1][1]
        if self.model.continuous:
            return np.tanh(signal) if self.algorithm in SQUASHING else signal.clip(-1, 1)
        choices = signal.argmax(axis=1)
        return np.array(self.settings.actions)[choices] if self.settings.actions else choices

    def _act_in_parts(self, observations: Array) -> Array:
        return np.concatenate([self._act(observations[i : i + _ROWS]) for i in range(0, len(observations) or 1, _ROWS)])

    def __call__(self, observations: Any) -> Any:
        return self.model._apply(self._act_in_parts, observations)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, None]:
        return self(observation), None

    def save(self, path: files.PathLike, overwrite: bool = False) -> None:
        """Write a NumPy `.npz` archive, under exactly this name."""
        header = {
            "format_version": FORMAT_VERSION,
            "model": type(self.model).__name__,
            "parameters": dataclasses.asdict(self.model),
            "algorithm": self.algorithm,
            "settings": self.settings.as_dict(),
            "seed": self.seed,
            "steps": self.steps,
        }
        arrays: dict[str, Any] = {"header": np.array(json.dumps(header))}
        for i, (weights, biases) in enumerate(self._layers):
            arrays |= {f"weights_{i}": weights, f"biases_{i}": biases}
        with files.atomic(path, overwrite) as temporary, temporary.open("wb") as file:
            np.savez(file, **arrays)


def _from_archive(path: files.PathLike, archive: Any) -> Agent:
    header = json.loads(str(archive["header"]))
    files.check_version(path, header["format_version"], FORMAT_VERSION)
    settings = Settings.from_dict(header["settings"])
    layers = [(archive[f"weights_{i}"], archive[f"biases_{i}"]) for i in range(len(settings.layers) + 1)]
    model = ids.model_named(header["model"], header["parameters"])
    agent = Agent(model, header["algorithm"], settings, header["seed"], header["steps"], layers)
    agent(np.zeros(model._sizes[0]))  # weights of the wrong shape fail here
    return agent


def load(path: files.PathLike) -> Agent:
    """An agent that `Agent.save` or `cbm train` wrote."""
    file = files.check_readable(path, MAX_BYTES)
    try:
        with zipfile.ZipFile(file) as members:
            checks.integer(f"the unpacked size of {path}", sum(m.file_size for m in members.infolist()), 0, MAX_BYTES)
        with np.load(file, allow_pickle=False) as archive:
            return _from_archive(path, archive)
    except checks.InputError:
        raise
    except (zipfile.BadZipFile, KeyError, ValueError, TypeError, IndexError, EOFError) as error:
        raise checks.InputError(f"{path} is not an agent saved by cbm-envs, or is damaged ({error})") from None
