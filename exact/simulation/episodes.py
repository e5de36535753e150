"""The discounted totals of simulated episodes.

*Round* r is the r-th episode of every chain. Only whole rounds are scored, so short episodes get no more than their
share where the lengths differ.
"""

import numpy as np

from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array, jit
from exact.simulation.steps import Steps
from exact.simulation.tally import CYCLES, INFO, SCORE, STEPS, TIME


@jit
def _add_steps(
    steps: Steps, scores: Array, running: Array, counts: Array, episode_scores: Array, totals: Array
) -> bool:
    """Return False if an episode was restarted before its end."""
    times, chains, info_keys = steps.info.shape
    for t in range(times):
        for chain in range(chains):
            if not steps.taken[t, chain]:
                continue
            if steps.ages[t, chain] != running[chain, STEPS]:
                return False
            running[chain, STEPS] += 1
            running[chain, SCORE] += scores[t, chain]
            for j in range(info_keys):
                running[chain, INFO + j] += steps.weights[t, chain] * steps.info[t, chain, j]
            if steps.ended[t, chain]:
                running[chain, TIME] = 1  # a value is a mean over episodes
                running[chain, CYCLES] = 1
                episode_scores[counts[chain], chain] = running[chain, SCORE]
                for j in range(running.shape[1]):
                    totals[counts[chain], j] += running[chain, j]
                    running[chain, j] = 0
                counts[chain] += 1
    return True


class EpisodeTally:
    """The episodes of some chains. Totals have the columns of a `Tally`, with one unit of time for each episode."""

    def __init__(self, chains: int, info_keys: int) -> None:
        self._running = np.zeros((chains, INFO + info_keys))  # the totals of the episodes that are under way
        self._counts = np.zeros(chains, np.intp)  # of each chain's finished episodes
        self._scores = np.zeros((0, chains))  # [round, chain]
        self._totals = np.zeros((0, INFO + info_keys))  # [round, column]

    def add(self, steps: Steps, scores: Array) -> None:
        """Add a block of steps, with the score of each, already weighted."""
        most_rounds = int(self._counts.max()) + len(scores)
        if most_rounds > len(self._scores):
            more_rows = ((0, most_rounds), (0, 0))
            self._scores = np.pad(self._scores, more_rows)
            self._totals = np.pad(self._totals, more_rows)
        if not _add_steps(steps, scores, self._running, self._counts, self._scores, self._totals):
            raise checks.InputError(
                "a wrapper restarts the system before its episode is over, so there is no discounted total from the "
                "start; score without that wrapper, or give the model a horizon of that length"
            )

    @property
    def rounds(self) -> int:
        """The number of whole rounds."""
        return int(self._counts.min())

    @property
    def scores(self) -> Array:
        """The discounted score of each episode of the whole rounds, as [chain, round]."""
        return self._scores[: self.rounds].T

    @property
    def totals(self) -> Array:
        """Each column's total over the whole rounds."""
        return np.asarray(self._totals[: self.rounds].sum(axis=0))
