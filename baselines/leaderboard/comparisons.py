"""Agents side by side over several ids.

A comparison holds only ranked rows of one track and one budget, and only ids where each of its agents has such a row.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from baselines.leaderboard import statistics
from baselines.leaderboard.standings import Row, Standing
from baselines.leaderboard.tracks import Track
from cbm_envs.engine.compiled import Array

_MOST_AGENTS_IN_PAIRS = 12  # a sweep of settings can have hundreds of rows, and their pairs would fill pages


class Contender(NamedTuple):
    """An agent with one set of settings, and its row on each id of a comparison."""

    name: str
    rows: list[Row]

    @property
    def samples(self) -> list[Array]:
        """For each id, the gaps of its runs."""
        return [row.gaps for row in self.rows]

    @property
    def steps(self) -> int:
        """The most steps that any of its runs took."""
        return max(row.steps for row in self.rows)

    @property
    def pooled_gap(self) -> float:
        """The interquartile mean of all its runs."""
        return float(statistics.pooled_interquartile_mean(*self.samples))

    @property
    def mean_gap(self) -> float:
        """The mean, over the ids, of its gap."""
        return float(np.mean([statistics.interquartile_mean(sample) for sample in self.samples]))

    @property
    def worst_gap(self) -> float:
        """The gap of its worst run."""
        return float(max(sample.max() for sample in self.samples))

    def share_within(self, gap: float) -> float:
        """Return the share of its runs with at most this gap. Every id counts the same."""
        return float(np.mean([np.mean(sample <= gap) for sample in self.samples]))


class Comparison(NamedTuple):
    """Some ids of a track, and the agents that have run on all of them with one budget, the best first."""

    track: Track
    budget: int
    standings: list[Standing]
    contenders: list[Contender]

    @property
    def envs(self) -> list[str]:
        """The ids."""
        return [standing.env for standing in self.standings]


class Pair(NamedTuple):
    """Two agents on the ids that they share, and the chance that a run of the first beats one of the second."""

    winner: Contender
    loser: Contender
    chance: float
    interval: statistics.Spread | None


def _budgets(standings: Sequence[Standing]) -> list[int]:
    return sorted({row.budget for standing in standings for row in standing.rows if row.ranked})


def _ranked_rows(standings: Sequence[Standing], budget: int) -> dict[str, dict[str, Row]]:
    """Return the ranked rows with this budget, by name and then by task."""
    rows_by_name = defaultdict[str, dict[str, Row]](dict)
    for standing in standings:
        for row in standing.rows:
            if row.ranked and row.budget == budget:
                rows_by_name[row.name][standing.task] = row
    return dict(rows_by_name)


def _comparisons_within(standings: Sequence[Standing], budget: int) -> Iterator[Comparison]:
    """Compare on the ids that all agents share, if there are any, and then on each agent's own ids."""
    rows_by_name = _ranked_rows(standings, budget)
    all_tasks = [standing.task for standing in standings]
    shared_tasks = tuple(task for task in all_tasks if all(task in rows for rows in rows_by_name.values()))
    agents_tasks = sorted((tuple(rows) for rows in rows_by_name.values()), key=lambda tasks: (-len(tasks), tasks))
    for tasks in dict.fromkeys([shared_tasks, *agents_tasks]):
        contenders = [
            Contender(name, [rows[task] for task in tasks])
            for name, rows in rows_by_name.items()
            if tasks and rows.keys() >= set(tasks)
        ]
        # An id's own table already compares the agents on that id alone.
        says_more = len(tasks) > 1 and len(contenders) > 1
        if contenders and (tasks == shared_tasks or says_more):
            contenders.sort(key=lambda contender: (contender.pooled_gap, contender.name))
            compared = [standing for standing in standings if standing.task in tasks]
            yield Comparison(standings[0].track, budget, compared, contenders)


def comparisons(table: Sequence[Standing]) -> list[Comparison]:
    """List the comparisons of each track and budget, those over the most ids first."""
    listed = []
    for track in dict.fromkeys(standing.track for standing in table):
        standings = [standing for standing in table if standing.track == track]
        budgets = _budgets(standings)
        of_track = [comparison for budget in budgets for comparison in _comparisons_within(standings, budget)]
        if len(budgets) > 1:  # an agent that is alone with its budget has nothing to be compared with
            of_track = [comparison for comparison in of_track if len(comparison.contenders) > 1]
        listed += sorted(of_track, key=lambda comparison: -len(comparison.envs))
    return listed


def _pair(first: Contender, second: Contender) -> Pair:
    chance, interval = statistics.chance_of_beating(first.samples, second.samples)
    if chance < 0.5:
        return Pair(second, first, *statistics.chance_of_beating(second.samples, first.samples))
    return Pair(first, second, chance, interval)


def pairs(standings: Sequence[Standing]) -> list[Pair]:
    """Pair the agents of one track that have one budget and an id in common. Of very many, only the best are paired."""
    listed = []
    for budget in _budgets(standings):
        rows_by_name = _ranked_rows(standings, budget)
        everyone = [Contender(name, list(rows.values())) for name, rows in rows_by_name.items()]
        best = sorted(everyone, key=lambda contender: contender.pooled_gap)[:_MOST_AGENTS_IN_PAIRS]
        for first_name, second_name in itertools.combinations([contender.name for contender in best], 2):
            tasks = [task for task in rows_by_name[first_name] if task in rows_by_name[second_name]]
            if tasks:
                first = Contender(first_name, [rows_by_name[first_name][task] for task in tasks])
                second = Contender(second_name, [rows_by_name[second_name][task] for task in tasks])
                listed.append(_pair(first, second))
    return sorted(listed, key=lambda pair: (pair.winner.name, pair.loser.name))
