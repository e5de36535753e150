"""Writes `docs/leaderboard.csv` from the published runs in `results/`, and the tables in the docs from that file."""

import csv
import re
from pathlib import Path

from baselines.leaderboard import records, report, runs, standings
from baselines.leaderboard.records import Record, Run
from cbm_envs import ids
from cbm_envs.core import files
from scripts.environment import ROOT

RESULTS, TABLE = ROOT / "results", ROOT / "docs/leaderboard.csv"
SEEDS = range(5)
_GENERATED = re.compile(r"(?<=<!-- generated -->\n).*?(?=<!-- end -->)", re.DOTALL)


def published_csv() -> str:
    planned = runs.plan(list(ids.TASKS), {}, [], SEEDS, {})
    return report.csv(standings.standings(records.load(run.path(RESULTS)) for run in planned))


def _record(row: dict[str, str]) -> Record:
    steps = int(row["steps"])
    return Record(
        run=Run(row["env"], {}, row["agent"], {"steps": steps} if steps else {}, int(row["seed"])),
        steps=steps,
        wall_time=float(row["wall_time"]),
        finished="",
        versions={},
        value=float(row["value"]),
        gap=float(row["gap"]),
        optimum=float(row["optimum"]),
        certified=row["certified"] == "True",
        method=row["method"],
        interval=None,
        curve=[],
    )


def pages() -> dict[Path, str]:
    """Each page's text, with its generated part brought up to date."""
    table = standings.standings(map(_record, csv.DictReader(TABLE.read_text("utf-8").splitlines())))
    parts = {"README.md": report.markdown_table(report.headline(table)), "docs/leaderboard.md": report.markdown(table)}
    return {
        ROOT / name: _GENERATED.sub(part.replace("\\", "\\\\"), (ROOT / name).read_text("utf-8"))
        for name, part in parts.items()
    }


if __name__ == "__main__":
    files.write_text(TABLE, published_csv(), overwrite=True)
    for path, text in pages().items():
        files.write_text(path, text, overwrite=True)
