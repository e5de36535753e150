"""A folder of results: one JSON file for each finished run, as `TRACK/ID/AGENT-SEED-DIGEST.json`.

The open track has no folder of its own, because that is how releases before the tracks stored their runs.
"""

import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path

from baselines.leaderboard import record_format
from baselines.leaderboard.records import Outcome, Record, Run
from baselines.leaderboard.tracks import Track
from cbm_envs.core import checks, files

Warn = Callable[[str], None]

_LONGEST_NAME = 40


def _folder_of(folder: Path, track: Track, env: str) -> Path:
    if track.is_open:
        return folder / env
    return folder / track.name / env


def _prefix(agent: str, seed: int) -> str:
    """Return the readable start of the names of a run's files."""
    safe_name = re.sub("[^A-Za-z0-9]+", "-", agent)[:_LONGEST_NAME].strip("-")
    return f"{safe_name}-{seed}-"


def path_of(folder: Path, run: Run, suffix: str = ".json") -> Path:
    """Return the name under which a new file of this run is written."""
    return _folder_of(folder, run.rules, run.env) / f"{_prefix(run.agent, run.seed)}{run.recipe}{suffix}"


def save(folder: Path, outcome: Outcome) -> None:
    """Write a run's files. The record comes last, because a run counts as done once that exists."""
    run = outcome.record.run
    for suffix, content in outcome.attachments.items():
        with files.atomic(path_of(folder, run, suffix), overwrite=True) as temporary:
            temporary.write_bytes(content)
    files.write_text(path_of(folder, run), record_format.as_text(outcome.record), overwrite=False)


def _set_aside(path: Path, cause: str, warn: Warn) -> None:
    aside = path.with_name(f"{path.name}.damaged")
    for number in itertools.count(2):
        if not aside.exists():
            break
        aside = path.with_name(f"{path.name}.damaged-{number}")
    try:
        path.rename(aside)
    except FileNotFoundError:  # another sweep was first
        return
    warn(f"{cause}; it is set aside as {aside.name}, and its run will be repeated")


def _candidates(folder: Path, run: Run) -> list[Path]:
    """List the files that may hold the run. Its digest can differ between processors, so that is not looked at."""
    paths: list[Path] = []
    for agent in record_format.stored_names(run.agent):
        paths += _folder_of(folder, run.rules, run.env).glob(f"{_prefix(agent, run.seed)}*.json")
    return sorted(paths)


def find(folder: Path, run: Run, warn: Warn) -> Record | None:
    """Return the run's record, if the folder has one. A damaged file that may be the run's is set aside."""
    expected_path = path_of(folder, run)
    for path in _candidates(folder, run):
        try:
            record = record_format.load(path)
        except files.NewerFormatError:
            if path == expected_path:
                raise
            continue
        except checks.InputError as error:
            _set_aside(path, str(error), warn)
            continue
        if record.seed == run.seed and record.run.has_recipe_of(run):
            return record
        if path == expected_path:
            _set_aside(path, f"{path} holds another run than its name says", warn)
    return None


def load_all(folder: Path, track: Track, envs: Iterable[str], warn: Warn) -> list[Record]:
    """Read a track's records of these ids. A run that has several files, from copying, counts once."""
    records: list[Record] = []
    for env in envs:
        by_agent_and_seed = defaultdict[tuple[str, int], list[Run]](list)
        for path in sorted(_folder_of(folder, track, env).glob("*.json")):
            try:
                record = record_format.load(path)
            except checks.InputError as error:
                warn(f"left out: {error}")
                continue
            if (record.run.track, record.env) != (track.name, env):
                warn(f"left out: {path} is a run of {record.env} on the track {record.run.track}, in another's folder")
                continue
            similar_runs = by_agent_and_seed[record.agent, record.seed]
            if not any(record.run.has_recipe_of(run) for run in similar_runs):
                similar_runs.append(record.run)
                records.append(record)
    return records
