"""From the published runs in `results/`, writes the tables in the docs, their picture, and the agents that ship."""

import re
from pathlib import Path

from baselines.leaderboard import comparisons, curves, records, report, runs, standings
from cbm_envs import ids
from cbm_envs.core import files
from scripts.environment import ROOT

RESULTS, TABLE, AGENTS = ROOT / "results", ROOT / "docs/leaderboard.csv", ROOT / "baselines/agents/weights"
PROFILES = ROOT / "docs/images/profiles.png"
_GENERATED = re.compile(r"(?<=<!-- generated -->\n).*?(?=<!-- end -->)", re.DOTALL)


def published() -> list[records.Record]:
    """The record of each run of the shipped settings."""
    found = []
    for run in runs.plan(ids.PUBLISHED, {}, [], None, {}):
        if (record := records.find(RESULTS, run, print)) is None:
            raise SystemExit(f"{RESULTS} lacks the run {run}; python3 -m scripts.leaderboard carries it out")
        found.append(record)
    return found


def pages(table: list[standings.Standing]) -> dict[Path, str]:
    """Each page's text, with its generated part brought up to date."""
    headlines = "\n".join(f"**{own.title}**\n\n{report.markdown_table(own)}" for own in report.headlines(table))
    parts = {ROOT / "README.md": headlines, ROOT / "docs/leaderboard.md": report.markdown(table)}
    written = {
        path: _GENERATED.sub(part.replace("\\", "\\\\"), path.read_text("utf-8")) for path, part in parts.items()
    }
    return written | {TABLE: report.csv(table)}


def main() -> None:
    found = published()
    table = standings.standings(found)
    for path, text in pages(table).items():
        files.write_text(path, text, overwrite=True)
    for record in found:
        # A sweep leaves each agent beside its record. Those of seed 0 move into the package.
        if record.path and record.run.seed == 0 and (agent := record.path.with_suffix(".npz")).exists():
            AGENTS.mkdir(exist_ok=True)
            agent.replace(AGENTS / f"{record.run.env}-{record.run.agent}.npz")
    with files.atomic(PROFILES, overwrite=True) as temporary:
        temporary.write_bytes(curves.performance_profiles(comparisons.comparisons(table)[1]))


if __name__ == "__main__":
    main()
