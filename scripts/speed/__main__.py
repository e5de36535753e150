"""Prints each piece of work beside its peer, as Markdown tables. Run it on an idle machine."""

import argparse

from baselines.leaderboard.markup import markdown_table
from baselines.tables import Table
from scripts.speed import advice, ageing, drawn, growth, k_out_of_n, learning, solving, stepping, waiting
from scripts.speed.timing import HEADER

_GROUPS = (
    stepping.fleets,
    stepping.planning,
    stepping.start_up,
    drawn.drawn_parameters,
    learning.training,
    learning.scoring,
    solving.cbmp,
    solving.inspection,
    solving.cbom,
    ageing.ageing,
    k_out_of_n.k_out_of_n,
    growth.solvers,
    growth.brackets,
    waiting.cache,
    growth.fitting,
    advice.advice,
)
GROUPS = {group.__name__: group for group in _GROUPS}
SLOW = {"buffer": solving.buffer, "dense": solving.dense, "ageing_peer": ageing.against_mdpsolver}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m scripts.speed", description=__doc__)
    parser.add_argument("--only", nargs="*", choices=["steps", *GROUPS, *SLOW], help="run these groups alone")
    parser.add_argument("--dense", action="store_true", help="add the slowest peers: some minutes, and 2 GB")
    arguments = parser.parse_args()
    names = arguments.only or ["steps", *GROUPS]
    if arguments.dense:
        names += list(SLOW)
    if "steps" in names:
        print(markdown_table(stepping.steps()))
    print(markdown_table(Table("", HEADER, [])), end="")
    for name in dict.fromkeys(name for name in names if name != "steps"):
        for result in (GROUPS | SLOW)[name]():
            print("|", " | ".join(result), "|", flush=True)


if __name__ == "__main__":
    main()
