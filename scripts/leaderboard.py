"""Sets up, carries out the published runs that `results/` lacks, and rewrites the published tables."""

import argparse

from scripts.environment import run, set_up


def main() -> None:
    parser = argparse.ArgumentParser(prog="python3 -m scripts.leaderboard", description=__doc__)
    parser.add_argument("--track", help="only this track")
    parser.add_argument("--workers", help="how many local processes")
    parser.add_argument("--scheduler", help="the address of a Dask cluster")
    flags = [f"--{name}={value}" for name, value in vars(parser.parse_args()).items() if value]
    set_up("agents", "plots", "cluster")
    run("scripts.published_runs", *flags)
    run("scripts.publish")


if __name__ == "__main__":
    main()
