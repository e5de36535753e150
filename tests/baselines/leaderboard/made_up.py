"""Records with chosen gaps, for tests of the tables."""

from dataclasses import replace
from pathlib import Path

from baselines.leaderboard import record_format
from baselines.leaderboard.records import Run, plain_parameters
from cbm_envs import ids

FORMATS = Path(__file__).parents[2] / "formats"


def records_with(gaps, agent="lab:a", env="CBMP-v0", track="100k", steps=100_000, first_seed=0, **settings):
    """Return a record for each gap, of the seeds from `first_seed` on."""
    template = record_format.load(FORMATS / "record-v1.json")
    parameters = plain_parameters(ids.model_for(env))
    records = []
    for seed, gap in enumerate(gaps, first_seed):
        run = Run(env, parameters, agent, {"steps": steps, **settings}, seed, track)
        records.append(replace(template, run=run, steps=steps, gap=gap, value=1 + gap, optimum=1.0, curve=[]))
    return records
