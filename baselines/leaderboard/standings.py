"""From records to the rows of a leaderboard."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from baselines import heuristics
from baselines.evaluation import scoring
from baselines.leaderboard import plugins
from baselines.leaderboard.records import Record, Run, are_close
from baselines.leaderboard.runs import plain_parameters
from baselines.learning import settings as tuning
from cbm_envs import ids
from cbm_envs.engine.compiled import Array

BOOTSTRAP_SEEDS = 10  # with fewer, a bootstrap interval covers the truth far less often than it claims
_RESAMPLES = 9999

Pair = tuple[float, float]


def interquartile_mean(values: Array, axis: int = -1) -> Array:
    """Return the mean of the middle half of the values."""
    return np.asarray(scipy.stats.trim_mean(values, 0.25, axis=axis))


def _spread(gaps: Array) -> tuple[Pair | None, str | None]:
    """Return the range of the seeds' gaps or, if there are enough, a 95% percentile bootstrap. Say which it is."""
    if len(gaps) < 2 or not np.isfinite(gaps).all():
        return None, None
    if len(gaps) < BOOTSTRAP_SEEDS:
        return (float(gaps.min()), float(gaps.max())), "range"
    low, high = scipy.stats.bootstrap(
        (gaps,), interquartile_mean, n_resamples=_RESAMPLES, method="percentile", rng=np.random.default_rng(0)
    ).confidence_interval
    return (float(low), float(high)), "95%"


@dataclass(frozen=True)
class Row:
    """One agent or heuristic on one id. The figures are interquartile means over its seeds."""

    agent: str
    records: list[Record]
    value: float
    gap: float | None
    interval: Pair | None  # of the gap, over the seeds
    interval_kind: str | None  # "range" or "95%"
    worst_gap: float | None
    gap_bounds: Pair | None
    score: float | None  # the normalised value: 0 for the no-maintenance rule, and 1 for the optimum
    simulated: bool
    other_rules: str
    steps: int  # the most of any seed
    over_budget: bool
    help: str

    @property
    def trained(self) -> bool:
        """Whether this is an agent, and not a heuristic."""
        return bool(self.records[0].run.settings)


@dataclass(frozen=True)
class Standing:
    """The table of one id."""

    env: str
    changed: dict[str, object]  # parameters that differ from the id's
    objective: str
    optimum: float | None
    certified: bool
    rows: list[Row]  # the best first


def select(found: Iterable[Record], runs: Sequence[Run]) -> list[Record]:
    """Keep the records for the sweep's ids and parameters. An agent has the sweep's settings, or else its latest."""
    tasks = {run.env: run for run in runs}
    relevant = [own for own in found if own.run.env in tasks and own.run.has_task_of(tasks[own.run.env])]
    relevant.sort(key=lambda record: record.finished)
    recipes = {(run.env, run.agent): run for run in (*(record.run for record in relevant), *runs)}
    return [record for record in relevant if record.run.has_recipe_of(recipes[record.run.env, record.run.agent])]


def _row(records: list[Record], floor: float | None) -> Row:
    records = sorted(records, key=lambda record: record.run.seed)
    run, optimum, steps = records[0].run, records[0].optimum, max(record.steps for record in records)
    value = float(interquartile_mean(np.array([record.value for record in records])))
    gaps = np.array([record.gap for record in records if record.gap is not None])
    has_gap, bounds = len(gaps) == len(records), [record.gap_bounds for record in records]
    score, gap_bounds, is_plugin = None, None, plugins.is_plugin(run.agent)
    if optimum is not None and floor is not None and abs(floor - optimum) > 1e-9 * abs(floor):
        score = (value - floor) / (optimum - floor) + 0.0
    if all(bounds):
        gap_bounds = tuple(interquartile_mean(np.array(bounds), axis=0).tolist())
    interval, interval_kind = _spread(gaps) if has_gap else (None, None)
    return Row(
        agent=run.agent,
        records=records,
        value=value,
        gap=float(interquartile_mean(gaps)) if has_gap else None,
        interval=interval,
        interval_kind=interval_kind,
        worst_gap=float(gaps.max()) if has_gap else None,
        gap_bounds=gap_bounds,
        score=score,
        simulated=any(record.method != scoring.EXACT for record in records),
        other_rules=records[0].other_rules,
        steps=steps,
        over_budget=is_plugin and steps > run.settings["steps"],
        help="" if is_plugin or not run.settings else tuning.help_given(run.agent, run.settings),
    )


def standings(records: Iterable[Record]) -> list[Standing]:
    """Make a table for each id. The records of an id must have one set of parameters."""
    grouped: dict[str, dict[str, list[Record]]] = defaultdict(lambda: defaultdict(list))
    for record in records:
        grouped[record.run.env][record.run.agent].append(record)
    result = []
    for env in (name for name in ids.TASKS if name in grouped):
        by_agent = grouped[env]
        latest = max((record for own in by_agent.values() for record in own), key=lambda record: record.finished)
        model, plain = ids.model_for(env, latest.run.parameters), plain_parameters(ids.model_for(env))
        floor = next((record.value for record in by_agent.get(heuristics.heuristic_names(model)[0], [])), None)
        rows = [_row(own, floor) for own in by_agent.values()]
        rows.sort(key=lambda row: (-row.value if model.maximise else row.value, row.agent))
        changed = {name: value for name, value in latest.run.parameters.items() if not are_close(value, plain[name])}
        result.append(Standing(env, changed, model.objective, latest.optimum, latest.certified, rows))
    return result
