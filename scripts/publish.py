"""From the records in `results/`, writes the published tables and pictures, and the rows and agents that ship."""

import re
from collections import Counter
from pathlib import Path

from baselines.leaderboard import comparisons, curves, exports, folders, markup, report, tracks
from baselines.leaderboard import published as shipped
from baselines.leaderboard.records import Record, are_close, plain_parameters
from baselines.leaderboard.standings import Standing, standings
from cbm_envs import ids
from cbm_envs.core import files
from scripts.environment import ROOT
from scripts.published_runs import RESULTS, jobs_of

DOCS = ROOT / "docs"
SHIPPED_ROWS = ROOT / "baselines/leaderboard/data"
SHIPPED_AGENTS = ROOT / "baselines/agents/weights"
HEADLINE_TRACK = tracks.TRACKS["1m"]

_GENERATED = re.compile(r"(<!-- generated: (?P<track>[\w-]+) -->\n).*?(?=<!-- end -->)", re.DOTALL)

RecordsByTrack = dict[tracks.Track, list[Record]]


def published(track: tracks.Track = tracks.OPEN) -> list[Record]:
    """Return a track's records. Of our own algorithms on a track with rules, only the shipped settings count."""
    records = folders.load_all(RESULTS, track, track.envs or ids.PUBLISHED, print)
    if track.is_open:
        return records
    shipped_runs = [job.run for job in jobs_of(track)]

    def counts(record: Record) -> bool:
        if record.run.is_users:  # a submission
            return True
        return any(record.seed == run.seed and record.run.has_recipe_of(run) for run in shipped_runs)

    return [record for record in records if counts(record)]


def all_published() -> RecordsByTrack:
    return {track: published(track) for track in tracks.TRACKS.values()}


def _standings(track: tracks.Track, records: RecordsByTrack) -> list[Standing]:
    return standings([*records[track], *shipped.best_heuristics(track, records[tracks.OPEN])])


def _missing_runs(track: tracks.Track, records: list[Record]) -> str:
    """Say which of our agents lack some of their runs, so that nobody takes an empty cell for a result."""
    planned = Counter(job.run.agent for job in jobs_of(track))
    done = Counter(record.agent for record in records)
    unfinished = [f"`{agent}` has {done[agent]} of {count}" for agent, count in planned.items() if done[agent] < count]
    if not unfinished:
        return ""
    return f"Not all of this track's runs have been carried out yet: {', '.join(unfinished)}.\n\n"


def _with_generated_parts(page: Path, parts: dict[str, str]) -> str:
    """Put each track's text between its marks."""
    return _GENERATED.sub(lambda marks: marks[1] + parts[marks["track"]], page.read_text("utf-8"))


def pages(records: RecordsByTrack | None = None) -> dict[Path, str]:
    """Return the text of every file that is made from the records."""
    records = records or all_published()
    tables = {track: _standings(track, records) for track in records}
    missing = {track: _missing_runs(track, records[track]) for track in records}
    headline = missing[HEADLINE_TRACK] + markup.markdown_table(report.summary_table(tables[HEADLINE_TRACK]))
    sections = {track.name: missing[track] + exports.markdown(tables[track], heading="###") for track in records}
    # The heuristics that a track shows beside its agents have their lines under the open track.
    every_run = standings([record for of_track in records.values() for record in of_track])
    return {
        ROOT / "README.md": _with_generated_parts(ROOT / "README.md", {HEADLINE_TRACK.name: headline}),
        DOCS / "leaderboard.md": _with_generated_parts(DOCS / "leaderboard.md", sections),
        DOCS / "leaderboard.csv": exports.csv(every_run),
        **{SHIPPED_ROWS / shipped.file_name(track): shipped.packed(records[track]) for track in records},
    }


def _pictures(records: RecordsByTrack) -> dict[Path, bytes]:
    table = _standings(HEADLINE_TRACK, records)
    names = curves.agent_names(table)
    pictures = {}
    if with_curves := [standing for standing in table if curves.rows_with_curves(standing)]:
        pictures[DOCS / "images/curves.png"] = curves.learning_curves(with_curves, names)
    if compared := comparisons.comparisons(table):
        widest = max(compared, key=lambda comparison: (len(comparison.contenders), len(comparison.envs)))
        pictures[DOCS / "images/profiles.png"] = curves.performance_profiles(widest, names)
    return pictures


def _ship_agents(open_records: list[Record]) -> None:
    """A sweep leaves each agent beside its record. On the open track, those of seed 0 move into the package."""
    for record in open_records:
        has_ids_parameters = are_close(record.run.parameters, plain_parameters(ids.model_for(record.env)))
        if record.path and record.seed == 0 and has_ids_parameters and not record.run.is_users:
            agent = record.path.with_suffix(".npz")
            if agent.exists():
                agent.replace(SHIPPED_AGENTS / f"{record.env}-{record.agent}.npz")


def main() -> None:
    records = all_published()
    for path, text in pages(records).items():
        files.write_text(path, text, overwrite=True)
    for path, picture in _pictures(records).items():
        with files.atomic(path, overwrite=True) as temporary:
            temporary.write_bytes(picture)
    _ship_agents(records[tracks.OPEN])
    for track, of_track in records.items():
        print(f"{track.name}: {len(of_track)} records, of {len(jobs_of(track))} planned")


if __name__ == "__main__":
    main()
