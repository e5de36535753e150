"""The published records, which ship in the package so that nobody has to train our agents again.

Each track has a file with one line of JSON for each row: the fields that its runs share, and then those of each run.
"""

import dataclasses
import functools
import json
from collections import defaultdict
from collections.abc import Iterable
from importlib import resources

from baselines.leaderboard import record_format, tracks
from baselines.leaderboard.records import Record


def file_name(track: tracks.Track) -> str:
    """Return the name of a track's file, in the folder `data`."""
    return f"{track.name}.jsonl"


def packed(records: Iterable[Record]) -> str:
    """Return the text of a track's file."""
    runs_by_row = defaultdict(list)
    for record in records:
        runs_by_row[record.env, record.run.recipe].append(record_format.as_fields(record))
    lines = []
    for runs in runs_by_row.values():
        shared = {name: value for name, value in runs[0].items() if all(run[name] == value for run in runs)}
        differences = [{name: value for name, value in run.items() if name not in shared} for run in runs]
        lines.append(json.dumps({"shared": shared, "runs": differences}, separators=(",", ":")) + "\n")
    return "".join(lines)


@functools.cache
def records_of(track: tracks.Track) -> tuple[Record, ...]:
    """Read a track's published records."""
    file = resources.files(__package__).joinpath("data", file_name(track))
    records = []
    for line in file.read_text("utf-8").splitlines():
        row = json.loads(line)
        for differences in row["runs"]:
            record = record_format.from_fields(row["shared"] | differences, file)
            records.append(dataclasses.replace(record, published=True))
    return tuple(records)


def best_heuristics(track: tracks.Track, open_records: Iterable[Record]) -> list[Record]:
    """Return each id's best heuristic as a reference for a track with a budget. It is tuned with the parameters."""
    if track.is_open or track.draws_parameters:
        return []
    fair = [record for record in open_records if not record.run.is_trained and not record.other_rules]
    references = []
    for env in track.envs:
        gaps = [(record.gap, record) for record in fair if record.env == env and record.gap is not None]
        if gaps:
            _, best = min(gaps, key=lambda pair: pair[0])
            references.append(dataclasses.replace(best, run=dataclasses.replace(best.run, track=track.name)))
    return references


def shown_on(track: tracks.Track) -> list[Record]:
    """Return the published records that a track's tables show."""
    return [*records_of(track), *best_heuristics(track, records_of(tracks.OPEN))]
