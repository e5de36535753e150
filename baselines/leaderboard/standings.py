"""From records to the rows of a leaderboard."""

import dataclasses
import functools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from baselines import heuristics
from baselines.agents import algorithms
from baselines.evaluation.scores import EXACT
from baselines.leaderboard import labels, statistics, tracks, unseen
from baselines.leaderboard.records import Record, are_close, plain_parameters
from baselines.leaderboard.statistics import Spread
from cbm_envs import ids
from cbm_envs.core.model import Model
from cbm_envs.engine.compiled import Array

TARGET_GAPS = (0.1, 0.05, 0.01)  # the tables give the steps that an agent needed to reach each of these


def _middle(values: Iterable[float]) -> float:
    return float(statistics.interquartile_mean(np.array(list(values))))


@dataclasses.dataclass(frozen=True)
class Row:
    """One agent with one set of settings, or one fixed policy, on one id. Figures are interquartile means over seeds.

    Attributes:
        name: The agent's name, with the settings that tell this row from its others.
        records: Those of its runs, by seed.
    """

    name: str
    records: list[Record]

    @property
    def agent(self) -> str:
        """The agent's name alone."""
        return self.records[0].agent

    @property
    def trained(self) -> bool:
        """Whether this is an agent, and not a fixed policy."""
        return self.records[0].run.is_trained

    @property
    def published(self) -> bool:
        """Whether its records ship with the package."""
        return self.records[0].published

    @property
    def seeds(self) -> list[int]:
        """The seeds of its runs."""
        return [record.seed for record in self.records]

    @property
    def budget(self) -> int:
        """The steps that each run was allowed."""
        return self.records[0].run.budget

    @property
    def steps(self) -> int:
        """The most steps that any run took."""
        return max(record.steps for record in self.records)

    @property
    def over_budget(self) -> bool:
        """Whether any run took more steps than it was allowed."""
        return any(record.over_budget for record in self.records)

    @property
    def simulated(self) -> bool:
        """Whether any value is an estimate."""
        return any(record.method != EXACT for record in self.records)

    @property
    def other_rules(self) -> str:
        """Empty, or which of the environment's rules the policy does not play by."""
        return max(record.other_rules for record in self.records)

    @property
    def value(self) -> float:
        """The value, in the units of the model's objective."""
        return _middle(record.value for record in self.records)

    @property
    def gaps(self) -> Array:
        """The gap of each run; empty unless every run has one."""
        gaps = [record.gap for record in self.records]
        return np.array([] if None in gaps else gaps, float)

    @property
    def gap(self) -> float | None:
        """The gap."""
        return _middle(self.gaps) if len(self.gaps) else None

    @property
    def worst_gap(self) -> float | None:
        """The gap of the worst seed."""
        return float(self.gaps.max()) if len(self.gaps) else None

    @functools.cached_property
    def spread(self) -> Spread | None:
        """The interval of the gap over the seeds, or their range."""
        return statistics.spread(self.gaps)

    @property
    def gap_bounds(self) -> tuple[float, float] | None:
        """The least and the most that the gap to the true optimum can be."""
        bounds = [record.gap_bounds for record in self.records if record.gap_bounds]
        if len(bounds) < len(self.records):
            return None
        return _middle(low for low, _ in bounds), _middle(high for _, high in bounds)

    @property
    def inside_gap(self) -> float | None:
        """The mean gap over the parameter sets inside the training ranges, on a track that has such sets."""
        return self._gap_over(unseen.INSIDE)

    @property
    def outside_gap(self) -> float | None:
        """The same for the sets outside."""
        return self._gap_over(unseen.OUTSIDE)

    def _gap_over(self, sets: slice) -> float | None:
        if not self.records[0].set_gaps:
            return None
        return _middle(float(np.mean(record.set_gaps[sets])) for record in self.records)

    @property
    def has_curve(self) -> bool:
        """Whether every run handed in a policy before its final one."""
        return all(len(record.curve) > 1 for record in self.records)

    def steps_to(self, gap: float) -> int | None:
        """Return the steps within which half of the seeds had handed in a policy with at most this gap."""
        return statistics.median_steps([record.steps_to(gap) for record in self.records])

    @property
    def help(self) -> str:
        """What the agent had, beyond its algorithm on the plain environment."""
        run = self.records[0].run
        if run.is_trained and not run.is_users:
            return algorithms.help_given(run.agent, run.settings)
        return run.declared_help

    @property
    def why_unranked(self) -> str:
        """Empty, or why this agent's row has no rank."""
        track = self.records[0].run.rules
        if not self.trained:
            return ""
        if self.over_budget:
            return "over budget"
        if self.gap is None:
            return "no gap"
        if track.is_open:
            return ""
        if self.other_rules:
            return "other rules"
        if self.seeds[0] not in tracks.SEEDS:
            return "other seeds"
        if len(self.seeds) < track.least_seeds:
            return f"{len(self.seeds)} of {track.least_seeds} seeds"
        if self.seeds != list(range(len(self.seeds))):
            return "seeds are missing"
        return ""

    @property
    def ranked(self) -> bool:
        """Whether it is compared with the other agents of its track and budget."""
        return self.trained and not self.why_unranked


@dataclasses.dataclass(frozen=True)
class Standing:
    """The table of one id on one track.

    Attributes:
        track: The track.
        env: The id.
        changed: The parameters that differ from the id's.
        objective: What a value measures.
        optimum: The optimum or the best known value.
        certified: Whether that is certified to be the optimum.
        floor: The value of the rule without maintenance, if it is among the rows.
        rows: For each budget, from the largest: the ranked rows from the best, and then the others. Fixed policies
            come last.
    """

    track: tracks.Track
    env: str
    changed: dict[str, object]
    objective: str
    optimum: float | None
    certified: bool
    floor: float | None
    rows: list[Row]

    @property
    def task(self) -> str:
        """The id, with any parameters that differ from its own."""
        changes = [f"{name}={value!s:.40}" for name, value in self.changed.items()]
        return ", ".join([self.env, *changes])

    def rank_of(self, row: Row) -> int | None:
        """Return a row's place among those with its budget. Equal gaps share a place."""
        if not row.ranked:
            return None
        rivals = [other for other in self.rows if other.ranked and other.budget == row.budget]
        return 1 + sum(statistics.is_better(rival.gap, row.gap) for rival in rivals)

    def normalised_value(self, row: Row) -> float | None:
        """Return a row's value on a scale that is 0 for the rule without maintenance, and 1 for the optimum."""
        if self.optimum is None or self.floor is None or math.isclose(self.floor, self.optimum):
            return None
        return (row.value - self.floor) / (self.optimum - self.floor) + 0.0  # adding 0 turns -0.0 into 0.0


def _share_a_row(first: Record, second: Record) -> bool:
    """A track's own seeds are kept apart from those that an agent was tuned on."""
    if first.published != second.published or not first.run.has_recipe_of(second.run):
        return False
    return first.run.rules.is_open or (first.seed in tracks.SEEDS) == (second.seed in tracks.SEEDS)


def _grouped(records: Iterable[Record]) -> list[list[Record]]:
    """Put the records of each row together, by seed."""
    groups_by_agent = defaultdict[tuple[str, str], list[list[Record]]](list)
    for record in sorted(records, key=lambda record: record.seed):
        groups = groups_by_agent[record.env, record.agent]
        group = next((group for group in groups if _share_a_row(group[0], record)), None)
        if group is None:
            groups.append([record])
        else:
            group.append(record)
    return [group for groups in groups_by_agent.values() for group in groups]


def _place_in_table(row: Row, model: Model) -> tuple[Any, ...]:
    cost = -row.value if model.maximise else row.value
    gap = math.inf if row.gap is None else row.gap
    if not row.trained:
        return 0, False, cost, cost, row.name
    return -row.budget, not row.ranked, gap, cost, row.name


def _standing(track: tracks.Track, env: str, rows: list[Row]) -> Standing:
    records = [record for row in rows for record in row.records]
    latest = max(records, key=lambda record: (not record.published, record.run.is_trained, record.finished))
    model = ids.model_for(env, latest.run.parameters)
    defaults = plain_parameters(ids.model_for(env))
    changed = {name: value for name, value in latest.run.parameters.items() if not are_close(value, defaults[name])}
    no_maintenance = heuristics.heuristic_names(model)[0]
    return Standing(
        track=track,
        env=env,
        changed=changed,
        objective=model.describe_objective(),
        optimum=latest.optimum,
        certified=latest.certified,
        floor=next((row.value for row in rows if row.agent == no_maintenance), None),
        rows=sorted(rows, key=lambda row: _place_in_table(row, model)),
    )


def _by_parameters(rows: list[Row]) -> Iterator[list[Row]]:
    while rows:
        first_run = rows[0].records[0].run
        yield [row for row in rows if row.records[0].run.has_task_of(first_run)]
        rows = [row for row in rows if not row.records[0].run.has_task_of(first_run)]


def standings(records: Sequence[Record]) -> list[Standing]:
    """Make a table for each track, id and set of parameters."""
    tables = []
    for track in tracks.TRACKS.values():
        groups = _grouped(record for record in records if record.run.track == track.name)
        names = labels.row_names([group[0] for group in groups])
        rows = [Row(name, group) for name, group in zip(names, groups, strict=True)]
        for env in track.all_envs():
            rows_of_env = [row for row in rows if row.records[0].env == env]
            of_env = [_standing(track, env, rows_of_task) for rows_of_task in _by_parameters(rows_of_env)]
            tables += sorted(of_env, key=lambda standing: len(standing.changed))
    return tables
