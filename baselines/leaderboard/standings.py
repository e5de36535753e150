"""From records to the rows of a leaderboard."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from baselines import heuristics, scoring
from baselines.leaderboard.records import Record, Run
from cbm_envs import ids
from cbm_envs.engine.compiled import Array

_RESAMPLES = 9999


def interquartile_mean(values: Array, axis: int = -1) -> Array:
    return np.asarray(scipy.stats.trim_mean(values, 0.25, axis=axis))


def _interval(values: Array) -> tuple[float, float] | None:
    """A 95% percentile bootstrap over the seeds."""
    if len(values) < 2 or not np.isfinite(values).all():
        return None
    found = scipy.stats.bootstrap(
        (values,), interquartile_mean, n_resamples=_RESAMPLES, method="percentile", rng=np.random.default_rng(0)
    )
    return float(found.confidence_interval.low), float(found.confidence_interval.high)


@dataclass(frozen=True)
class Row:
    """One agent or heuristic on one id. The figures are interquartile means over its seeds."""

    agent: str
    records: list[Record]
    value: float
    gap: float | None
    interval: tuple[float, float] | None  # of the gap
    score: float | None  # 0 for the no-maintenance rule, 1 for the optimum
    simulated: bool

    @property
    def trained(self) -> bool:
        return bool(self.records[0].run.settings)


@dataclass(frozen=True)
class Standing:
    env: str
    changed: dict[str, object]  # parameters that differ from the id's
    objective: str
    optimum: float | None
    certified: bool
    rows: list[Row]  # the best first


def select(found: Iterable[Record], runs: Sequence[Run]) -> list[Record]:
    """The records for the sweep's ids and parameters. An agent has one set of settings: the sweep's, or its latest."""
    tasks = {run.task for run in runs}
    relevant = sorted((record for record in found if record.run.task in tasks), key=lambda record: record.finished)
    recipes = {(run.task, run.agent): run.recipe for run in (*(record.run for record in relevant), *runs)}
    return [record for record in relevant if record.run.recipe == recipes[record.run.task, record.run.agent]]


def _row(records: list[Record], floor: float | None) -> Row:
    records = sorted(records, key=lambda record: record.run.seed)
    value, optimum = float(interquartile_mean(np.array([record.value for record in records]))), records[0].optimum
    gaps = None if optimum is None else np.array([record.gap for record in records])
    score = None
    if optimum is not None and floor is not None and abs(floor - optimum) > 1e-9 * abs(floor):
        score = (value - floor) / (optimum - floor) + 0.0
    return Row(
        agent=records[0].run.agent,
        records=records,
        value=value,
        gap=None if gaps is None else float(interquartile_mean(gaps)),
        interval=None if gaps is None else _interval(gaps),
        score=score,
        simulated=any(record.method == scoring.SIMULATED for record in records),
    )


def standings(records: Iterable[Record]) -> list[Standing]:
    """For records of one set of parameters an id."""
    grouped: dict[str, dict[str, list[Record]]] = defaultdict(lambda: defaultdict(list))
    for record in records:
        grouped[record.run.env][record.run.agent].append(record)
    result = []
    for env in (name for name in ids.TASKS if name in grouped):
        by_agent = grouped[env]
        sample = next(iter(by_agent.values()))[0]
        model, plain = ids.model_for(env, sample.run.parameters), ids.model_for(env)
        floor = next((record.value for record in by_agent.get(heuristics.heuristic_names(model)[0], [])), None)
        rows = [_row(own, floor) for own in by_agent.values()]
        rows.sort(key=lambda row: (-row.value if model.maximise else row.value, row.agent))
        changed = {
            name: value for name, value in sample.run.parameters.items() if getattr(model, name) != getattr(plain, name)
        }
        result.append(Standing(env, changed, model.objective, sample.optimum, sample.certified, rows))
    return result


def overall(table: Sequence[Standing]) -> list[tuple[str, float, int]]:
    """For each trained agent: its mean normalised score, and the number of ids that the mean covers."""
    scores = defaultdict(list)
    for standing in table:
        for row in standing.rows:
            if row.trained and row.score is not None:
                scores[row.agent].append(row.score)
    return sorted(
        ((agent, float(np.mean(own)), len(own)) for agent, own in scores.items()), key=lambda x: (-x[2], -x[1])
    )
