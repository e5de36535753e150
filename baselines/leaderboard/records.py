"""What a run is, and how its result is stored: one JSON file a finished run."""

import dataclasses
import hashlib
import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from cbm_envs.core import checks, files

FORMAT_VERSION = 1
MAX_BYTES = 20_000_000


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


@dataclasses.dataclass(frozen=True)
class Run:
    """Everything that decides a result. A heuristic has no settings."""

    env: str
    parameters: dict[str, Any]
    agent: str
    settings: dict[str, Any]
    seed: int

    @property
    def task(self) -> str:
        return _digest(self.env, self.parameters)

    @property
    def recipe(self) -> str:
        """The same for runs that differ only by seed."""
        return _digest(self.task, self.agent, self.settings)

    def path(self, folder: Path, suffix: str = ".json") -> Path:
        readable = re.sub(r"[^A-Za-z0-9]+", "-", self.agent)[:40].strip("-")
        return folder / self.env / f"{readable}-{self.seed}-{self.recipe}{suffix}"

    def __str__(self) -> str:
        return f"{self.env} {self.agent}" + (f" seed {self.seed}" if self.settings else "")


@dataclasses.dataclass(frozen=True)
class Record:
    run: Run
    steps: int
    wall_time: float  # seconds of training
    finished: str  # UTC
    versions: dict[str, str]
    value: float
    gap: float | None  # None where the model is too large to solve
    optimum: float | None
    certified: bool
    method: str  # "exact" or "simulated"
    interval: list[float] | None  # 95%, of a simulated value
    curve: list[list[float]]  # (steps, exact gap) along training


class Outcome(NamedTuple):
    record: Record
    attachments: dict[str, bytes]  # by suffix: the agent, and a picture of its policy


def save(folder: Path, outcome: Outcome) -> None:
    """The record comes last: a run counts as done only once it exists."""
    run, fields = outcome.record.run, dataclasses.asdict(outcome.record)
    for suffix, content in outcome.attachments.items():
        with files.atomic(run.path(folder, suffix), overwrite=True) as temporary:
            temporary.write_bytes(content)
    flat = {"format_version": FORMAT_VERSION, **fields.pop("run"), **fields}
    lines = ",\n".join(f" {json.dumps(name)}: {json.dumps(value)}" for name, value in flat.items())
    files.write_text(run.path(folder), f"{{\n{lines}\n}}\n", overwrite=False)


def load(path: Path) -> Record:
    try:
        flat = json.loads(files.read_text(path, MAX_BYTES))
        files.check_version(path, flat.pop("format_version"), FORMAT_VERSION)
        record = Record(Run(**{field.name: flat.pop(field.name) for field in dataclasses.fields(Run)}), **flat)
        checks.number("value", record.value)
        return record
    except checks.InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise checks.InputError(f"{path} is not a run's record, or is damaged ({error!r})") from None


def is_done(folder: Path, run: Run) -> bool:
    path = run.path(folder)
    if path.exists() and load(path).run != run:
        raise checks.InputError(f"{path} holds another run than its name says; move it away")
    return path.exists()


def load_all(folder: Path, warn: Callable[[str], None]) -> list[Record]:
    found = {}
    for path in sorted(folder.glob("*/*.json")):
        try:
            record = load(path)
            found[record.run.recipe, record.run.seed] = record  # a copied file is still one run
        except checks.InputError as error:
            warn(f"left out: {error}")
    return list(found.values())
