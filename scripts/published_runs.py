"""Lists the runs of the published leaderboard, and carries out those that `results/` lacks."""

import argparse
import sys
from collections import Counter
from functools import partial
from pathlib import Path

from baselines.cli import output
from baselines.cli.leaderboard import connect
from baselines.leaderboard import boards, folders, planning, tracks, unseen
from baselines.leaderboard.planning import Request
from baselines.leaderboard.records import Run, plain_parameters
from baselines.leaderboard.runs import Job
from baselines.learning import tuning
from cbm_envs import ids
from scripts.environment import ROOT

RESULTS = ROOT / "results"
HIDDEN_AGE = Request(
    tracks.OPEN,
    envs=["CBMAgeing-v0"],
    agents=["ppo", "ppo-stacked", "ppo-recurrent"],
    seeds=range(3),
    keywords={"observe_age": False},
)


def jobs_of(track: tracks.Track) -> list[Job]:
    """List a track's published runs. They go id by id, so that a worker solves each model once."""
    if track.is_open:
        return planning.plan(Request(track, ids.PUBLISHED)) + planning.plan(HIDDEN_AGE)
    jobs = []
    for env in track.envs:
        model = ids.model_for(env)
        if track.draws_parameters:
            jobs.append(Job(Run(env, plain_parameters(model), unseen.NOMINAL_OPTIMUM, {}, 0, track.name)))
        jobs += planning.plan(Request(track, [env], tuning.track_algorithms(track.name, model)))
    return [job._replace(draw=False) for job in jobs]


def _print_progress(jobs: list[Job], folder: Path) -> None:
    planned = Counter((job.run.track, job.run.agent) for job in jobs)
    done = Counter((job.run.track, job.run.agent) for job in jobs if folders.find(folder, job.run, output.note))
    for (track, agent), count in planned.items():
        print(f"{track} {agent}: {done[track, agent]} of {count} runs")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m scripts.published_runs", description=__doc__)
    parser.add_argument("--track", action="append", choices=tracks.TRACKS, help="only this track; repeatable")
    parser.add_argument("--agent", action="append", help="only this agent; repeatable")
    parser.add_argument("--env", action="append", choices=ids.PUBLISHED, help="only this id; repeatable")
    parser.add_argument("--workers", type=int, help="how many local processes")
    parser.add_argument("--scheduler", help="the address of a Dask cluster")
    parser.add_argument("--output", type=Path, default=RESULTS, help="the folder of the records")
    parser.add_argument("--count", action="store_true", help="only say how many runs are done")
    given = parser.parse_args()

    jobs = [job for name in given.track or tracks.TRACKS for job in jobs_of(tracks.TRACKS[name])]
    jobs = [job for job in jobs if given.agent is None or job.run.agent in given.agent]
    jobs = [job for job in jobs if given.env is None or job.run.env in given.env]
    if given.count:
        _print_progress(jobs, given.output)
        return
    workers = partial(connect, count=given.workers, scheduler=given.scheduler)
    endings = boards.carry_out(jobs, given.output, workers, output.note)
    if failures := sum(ending.record is None for ending in endings):
        sys.exit(f"{failures} of {len(jobs)} runs failed; the same command tries them again")


if __name__ == "__main__":
    main()
