"""A record as flat JSON: writing it, checking it, and reading the versions that earlier releases wrote."""

import dataclasses
import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from baselines.agents import algorithms
from baselines.leaderboard import tracks, unseen
from baselines.leaderboard.records import Record, Run
from cbm_envs.core import checks, files

FORMAT_VERSION = 3
MAX_BYTES = 20_000_000

_MAX_DEPTH = 20  # of lists and tables inside each other
_MAX_STEPS = 10**18
_NOT_STORED = ("path", "published")
_RUN_FIELDS = [field.name for field in dataclasses.fields(Run)]

Check = Callable[[str, Any], Any]


def _text(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise checks.refuse(name, value, "text")
    value.encode("utf-8")  # JSON can hold half of a surrogate pair, which no report could be written with
    return value


def _table(name: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise checks.refuse(name, value, "a table of names and values")
    _check_nested(name, value, _MAX_DEPTH)
    return value


def _check_nested(name: str, value: Any, depth_left: int) -> None:
    if depth_left == 0:
        raise checks.InputError(f"{name} is nested more than {_MAX_DEPTH} deep")
    if isinstance(value, str):
        _text(name, value)
    elif isinstance(value, dict):
        _check_nested(name, [*value, *value.values()], depth_left)
    elif isinstance(value, list):
        for item in value:
            _check_nested(name, item, depth_left - 1)


def _steps(name: str, value: Any) -> int:
    return checks.integer(name, value, 0, _MAX_STEPS)


def _finite(name: str, value: Any) -> float:
    return checks.number(name, value, -math.inf)


def _gap(name: str, value: Any) -> float:
    """Beside an optimum of about 0, a gap is infinite."""
    if value == math.inf:
        return math.inf
    return _finite(name, value)


def _list(name: str, value: Any) -> list[Any]:
    if not isinstance(value, list):
        raise checks.refuse(name, value, "a list")
    return value


def _pair(name: str, value: Any) -> list[Any]:
    if len(_list(name, value)) != 2:
        raise checks.refuse(name, value, "a pair of numbers")
    return list(value)


def _interval(name: str, value: Any) -> list[float]:
    low, high = _pair(name, value)
    if low != -math.inf:  # a simulation that never settled has no bounds
        low = _gap(name, low)
    high = _gap(name, high)
    if low > high:
        raise checks.refuse(name, value, "two numbers, the lower first")
    return [low, high]


def _gap_bounds(name: str, value: Any) -> list[float]:
    return [_gap(name, end) for end in _interval(name, value)]


def _gaps(name: str, value: Any) -> list[float]:
    return [_gap(name, gap) for gap in _list(name, value)]


def _curve(name: str, value: Any) -> list[list[float]]:
    points: list[list[float]] = []
    for point in _list(name, value):
        steps, gap = _pair(f"each point of {name}", point)
        points.append([_steps(f"the steps of {name}", steps), _gap(f"the gaps of {name}", gap)])
    return sorted(points, key=lambda point: point[0])


def _track(name: str, value: Any) -> str:
    return checks.known(name, _text(name, value), tracks.TRACKS)


_CHECKS: dict[str, Check] = {
    "env": _text,
    "parameters": _table,
    "agent": _text,
    "settings": _table,
    "seed": checks.integer,
    "track": _track,
    "changes": _table,
    "declared_help": _text,
    "steps": _steps,
    "wall_time": checks.number,
    "finished": _text,
    "versions": _table,
    "value": _finite,
    "gap": checks.optional(_gap),
    "optimum": checks.optional(_finite),
    "certified": checks.flag,
    "method": _text,
    "interval": checks.optional(_interval),
    "curve": _curve,
    "gap_bounds": checks.optional(_gap_bounds),
    "other_rules": _text,
    "cpu_time": checks.optional(checks.number),
    "curve_is_exact": checks.flag,
    "set_gaps": _gaps,
}


def _check_together(record: Record) -> None:
    """Check what one field asks of another."""
    run = record.run
    if run.is_trained:
        checks.integer("the steps among the settings", run.settings.get("steps"), 1, _MAX_STEPS)
    if run.is_trained and not run.is_users:
        checks.known("algorithm", run.agent, algorithms.ALGORITHMS)
        algorithms.help_given(run.agent, run.settings)  # the tables will read the settings in this way
    if not run.rules.is_open:
        checks.known(f"id of the track {run.track}:", run.env, run.rules.envs)
    expected_sets = unseen.SET_COUNT if run.rules.draws_parameters else 0
    if len(record.set_gaps) != expected_sets:
        raise checks.refuse("set_gaps", record.set_gaps, f"{expected_sets} numbers on the track {run.track}")


def _upgraded(record: Record, version: int) -> Record:
    run = record.run
    if version < 2 and run.agent == "best-block":
        # Version 1 did not mark the block rule as playing by other rules, and could give it a negative gap.
        record = dataclasses.replace(record, other_rules="its maintenance dates are fixed in advance")
        if record.gap is not None and record.gap < 0:
            record = dataclasses.replace(record, gap=None)
    if version < 3 and run.is_trained and not run.is_users:
        # Versions 1 and 2 stored the grouped learners under the names of SB3's.
        renamed = dataclasses.replace(run, agent=algorithms.true_name(run.agent, run.settings))
        record = dataclasses.replace(record, run=renamed)
    return record


def stored_names(agent: str) -> list[str]:
    """List the names under which any release may have stored this agent's records."""
    return list(dict.fromkeys([agent, agent.removesuffix("-grouped")]))


def as_fields(record: Record) -> dict[str, Any]:
    """Return the flat table that is stored."""
    fields = dataclasses.asdict(record)
    for name in _NOT_STORED:
        del fields[name]
    run_fields = fields.pop("run")
    return {"format_version": FORMAT_VERSION, **run_fields, **fields}


def as_text(record: Record) -> str:
    """Write a record as JSON, with one field on a line."""
    lines = [f" {json.dumps(name)}: {json.dumps(value)}" for name, value in as_fields(record).items()]
    return "{\n" + ",\n".join(lines) + "\n}\n"


def from_fields(stored: Any, source: object) -> Record:
    """Check a stored table of any released version, and return its record. `source` names it in messages."""
    fields = dict(stored)
    version = fields.pop("format_version")
    files.check_version(source, version, FORMAT_VERSION)
    checked = {name: _CHECKS[name](name, value) for name, value in checks.keywords("field", fields, _CHECKS).items()}
    run_fields = {name: checked.pop(name) for name in _RUN_FIELDS if name in checked}
    record = _upgraded(Record(Run(**run_fields), **checked), version)
    _check_together(record)
    return record


def load(path: Path) -> Record:
    """Read a record of any released version."""
    files.check_readable(path, MAX_BYTES)
    try:
        record = from_fields(json.loads(files.read_text(path, MAX_BYTES)), path)
    except files.NewerFormatError:
        raise
    except KeyError as error:
        raise checks.InputError(f"{path} is not a run's record, or is damaged (it lacks {error})") from None
    except (ValueError, TypeError, AttributeError, RecursionError, OverflowError) as error:
        raise checks.InputError(f"{path} is not a run's record, or is damaged ({error})") from None
    return dataclasses.replace(record, path=path)
