"""Sets up, carries out the published runs that `results/` lacks, and rewrites the published tables."""

import argparse

from scripts.environment import run, set_up

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python3 -m scripts.leaderboard", description=__doc__)
    parser.add_argument("--workers", help="how many local processes")
    parser.add_argument("--scheduler", help="the address of a Dask cluster")
    given = [f"--{name}={value}" for name, value in vars(parser.parse_args()).items() if value]
    set_up("agents", "plots", "cluster")
    run("baselines", "leaderboard", "--output", "results", *given)
    run("scripts.publish")
