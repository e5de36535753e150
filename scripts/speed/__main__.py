"""Prints each piece of work beside its peer, as a Markdown table. Run it on an idle machine."""

import argparse

from baselines.leaderboard.report import markdown_table
from baselines.tables import Table
from scripts.speed import solving, stepping

GROUPS = {
    group.__name__: group
    for group in (
        *(stepping.steps, stepping.training, stepping.start_up),
        *(solving.cbmp, solving.buffer, solving.inspection, solving.cbom),
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m scripts.speed", description=__doc__)
    parser.add_argument("--only", nargs="*", choices=GROUPS, default=GROUPS, help="run these groups alone")
    parser.add_argument("--dense", action="store_true", help="add dense value iteration: a minute or two, and 2 GB")
    arguments = parser.parse_args()
    header = ["Work", "Peer", "Ours", "Peer's", "Ratio", "Target", "Met", "Our peak memory"]
    print(markdown_table(Table("", header, [])), end="")
    for group in [*map(GROUPS.__getitem__, arguments.only), *[solving.dense] * arguments.dense]:
        for result in group():
            print("|", " | ".join([*result[:6], "yes" if result.met else "**no**", result.memory]), "|", flush=True)


if __name__ == "__main__":
    main()
