"""Agents side by side over several ids. Each comparison uses only ids on which all of its agents have run."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from baselines.leaderboard.standings import Row, Standing


class Contender(NamedTuple):
    """An agent, with its row on each id of a comparison."""

    agent: str
    rows: list[Row]

    @property
    def gap(self) -> float:
        """The mean, over the ids, of its gap."""
        return float(np.mean([row.gap or 0 for row in self.rows]))

    @property
    def worst_gap(self) -> float:
        """The gap of its worst run."""
        return max(row.worst_gap or 0 for row in self.rows)

    @property
    def score(self) -> float | None:
        """The mean of its normalised values."""
        scores = [row.score for row in self.rows if row.score is not None]
        return float(np.mean(scores)) if scores else None

    def share_within(self, gap: float) -> float:
        """Return the share of its runs with at most this gap. Every id counts the same."""
        return float(np.mean([np.mean([(own.gap or 0) <= gap for own in row.records]) for row in self.rows]))


class Comparison(NamedTuple):
    """Some ids, and the agents that have run on all of them, the best first."""

    envs: list[str]
    contenders: list[Contender]


def comparisons(table: Sequence[Standing]) -> list[Comparison]:
    """Compare on the ids that all agents share, if there are any, and then on each agent's own ids."""
    rows = defaultdict[str, dict[str, Row]](dict)
    for standing in table:
        for row in standing.rows:
            if row.trained and row.gap is not None:
                rows[row.agent][standing.env] = row
    shared = tuple(standing.env for standing in table if rows and all(standing.env in own for own in rows.values()))
    found = []
    for envs in dict.fromkeys([shared, *sorted(map(tuple, rows.values()), key=lambda envs: (-len(envs), envs))]):
        contenders = [
            Contender(agent, [own[env] for env in envs]) for agent, own in rows.items() if own.keys() >= set(envs)
        ]
        if envs and (envs == shared or min(len(envs), len(contenders)) > 1):
            found.append(Comparison(list(envs), sorted(contenders, key=lambda own: (own.gap, own.agent))))
    return found
