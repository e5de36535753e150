"""What a run is, and how its result is stored: one JSON file for each finished run.

Derived parameters, such as a Weibull hazard, differ in their last digit between processors. So two runs are the same if
their numbers are close, and the digest in a file's name only keeps different runs apart.
"""

import dataclasses
import hashlib
import itertools
import json
import math
import re
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from cbm_envs.core import checks, files

FORMAT_VERSION = 2
MAX_BYTES = 20_000_000
_DIGITS, _CLOSE = 10, 2e-9  # numbers that agree in so many digits are at least so close

Warn = Callable[[str], None]


def are_close(first: Any, second: Any) -> bool:
    """Say whether two pieces of JSON data are equal, apart from the last digits of their floats."""
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and all(are_close(first[name], second[name]) for name in first)
    if isinstance(first, list) and isinstance(second, list):
        return len(first) == len(second) and all(map(are_close, first, second))
    if isinstance(first, float) and isinstance(second, float):
        return math.isclose(first, second, rel_tol=_CLOSE)
    return bool(first == second)


def _digest(*parts: Any) -> str:
    rounded = json.loads(json.dumps(parts), parse_float=lambda text: float(f"{float(text):.{_DIGITS}g}"))
    return hashlib.sha256(json.dumps(rounded, sort_keys=True).encode()).hexdigest()[:16]


@dataclasses.dataclass(frozen=True)
class Run:
    """Everything that decides a result. A heuristic has no settings."""

    env: str
    parameters: dict[str, Any]
    agent: str
    settings: dict[str, Any]
    seed: int

    @property
    def recipe(self) -> str:
        """A digest that is the same for runs that differ only by seed."""
        return _digest(_digest(self.env, self.parameters), self.agent, self.settings)

    @property
    def prefix(self) -> str:
        """The readable start of the names of the run's files."""
        return f"{re.sub('[^A-Za-z0-9]+', '-', self.agent)[:40].strip('-')}-{self.seed}-"

    def path(self, folder: Path, suffix: str = ".json") -> Path:
        """Return the name under which a new file of this run is written."""
        return folder / self.env / f"{self.prefix}{self.recipe}{suffix}"

    def has_task_of(self, other: "Run") -> bool:
        """Say whether both runs have one id and one set of parameters."""
        return self.env == other.env and are_close(self.parameters, other.parameters)

    def has_recipe_of(self, other: "Run") -> bool:
        """Say whether both runs differ by their seed at most."""
        return self.agent == other.agent and self.has_task_of(other) and are_close(self.settings, other.settings)

    def __str__(self) -> str:
        return f"{self.env} {self.agent}" + (f" seed {self.seed}" if self.settings else "")


@dataclasses.dataclass(frozen=True)
class Record:
    """The result of a run. Those fields that `baselines.Score` has too mean the same."""

    run: Run
    steps: int
    wall_time: float  # seconds of training
    finished: str  # UTC
    versions: dict[str, str]
    value: float
    gap: float | None
    optimum: float | None
    certified: bool
    method: str
    interval: list[float] | None
    curve: list[list[float]]  # (steps, exact gap) along training
    gap_bounds: list[float] | None = None
    other_rules: str = ""
    cpu_time: float | None = None  # seconds of training on one core, for the algorithms of this package
    path: Path | None = dataclasses.field(default=None, compare=False)  # where it was read from


class Outcome(NamedTuple):
    """What a worker sends back."""

    record: Record
    attachments: dict[str, bytes]  # by suffix: the agent, and a picture of its policy


def save(folder: Path, outcome: Outcome) -> None:
    """Write a run's files. The record comes last, because a run counts as done once that exists."""
    run, fields = outcome.record.run, dataclasses.asdict(outcome.record)
    for suffix, content in outcome.attachments.items():
        with files.atomic(run.path(folder, suffix), overwrite=True) as temporary:
            temporary.write_bytes(content)
    del fields["path"]
    flat = {"format_version": FORMAT_VERSION, **fields.pop("run"), **fields}
    lines = ",\n".join(f" {json.dumps(name)}: {json.dumps(value)}" for name, value in flat.items())
    files.write_text(run.path(folder), f"{{\n{lines}\n}}\n", overwrite=False)


def _upgraded(record: Record) -> Record:
    """Version 1 did not mark the block rule as playing by other rules, and could give it a negative gap."""
    if record.run.agent != "best-block":
        return record
    gap = None if record.gap is None or record.gap < 0 else record.gap
    return dataclasses.replace(record, gap=gap, other_rules="its maintenance dates are fixed in advance")


def _check_types(record: Record) -> None:
    run, number = record.run, int | float
    kinds = [
        (str, (run.env, run.agent, record.finished, record.method, record.other_rules)),
        (dict, (run.parameters, run.settings, record.versions)),
        (int, (run.seed, record.steps, record.certified)),
        (number, (record.wall_time, record.value, *(own for steps, gap in record.curve for own in (steps, gap)))),
        (
            number | None,
            (record.gap, record.optimum, record.cpu_time, *(record.interval or ()), *(record.gap_bounds or ())),
        ),
    ]
    if not all(isinstance(value, kind) for kind, values in kinds for value in values):
        raise TypeError("a field has the wrong type")
    checks.number("value", record.value, -math.inf)


def load(path: Path) -> Record:
    """Read a record of any released version."""
    files.check_readable(path, MAX_BYTES)
    try:
        flat = json.loads(files.read_text(path, MAX_BYTES))
        files.check_version(path, version := flat.pop("format_version"), FORMAT_VERSION)
        run = Run(**{field.name: flat.pop(field.name) for field in dataclasses.fields(Run)})
        record = Record(run, **flat, path=path)
        _check_types(record)
    except files.NewerFormatError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise checks.InputError(f"{path} is not a run's record, or is damaged ({error!r})") from None
    return _upgraded(record) if version == 1 else record


def _set_aside(path: Path, cause: str, warn: Warn) -> None:
    names = (path.with_name(f"{path.name}.damaged{f'-{n}' * (n > 1)}") for n in itertools.count(1))
    aside = next(name for name in names if not name.exists())
    try:
        path.rename(aside)
    except FileNotFoundError:  # another sweep was first
        return
    warn(f"{cause}; it is set aside as {aside.name}, and its run will be repeated")


def find(folder: Path, run: Run, warn: Warn) -> Record | None:
    """Return the run's record, if the folder has one. A damaged file that may be the run's is set aside."""
    for path in sorted((folder / run.env).glob(f"{run.prefix}*.json")):
        try:
            record = load(path)
        except files.NewerFormatError:
            if path == run.path(folder):
                raise
        except checks.InputError as error:
            _set_aside(path, str(error), warn)
        else:
            if record.run.seed == run.seed and record.run.has_recipe_of(run):
                return record
            if path == run.path(folder):
                _set_aside(path, f"{path} holds another run than its name says", warn)
    return None


def load_all(folder: Path, warn: Warn) -> list[Record]:
    """Read every record. A run that has several files, from copying or from several processors, counts once."""
    found = defaultdict[tuple[str, str, int], list[Record]](list)
    for path in sorted(folder.glob("*/*.json")):
        try:
            record = load(path)
        except checks.InputError as error:
            warn(f"left out: {error}")
            continue
        alike = found[record.run.env, record.run.agent, record.run.seed]
        if not any(record.run.has_recipe_of(other.run) for other in alike):
            alike.append(record)
    return list(itertools.chain(*found.values()))
