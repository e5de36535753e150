"""Running totals of simulated chains, cut into stretches of whole cycles.

Each chain is *marked* at its first renewal after each of a geometric series of times. Only what lies between two marks
is scored, so every cycle counts whole, however long it is. The *window* is the stretches between the latest marks that
all chains have reached. It spans three doublings of time, so the first eighth of a run is always left out.

A machine that has stopped changing, such as one that idles without wear, is taken to be at rest for ever.
"""

import numpy as np

from cbm_envs.core.model import Model
from cbm_envs.engine.compiled import Array, jit
from exact.simulation.steps import Steps

# The columns of the totals. Those of the entries of `info` follow, and then those of the watched observations.
STEPS, TIME, CYCLES, SCORE, INFO = range(5)

MARKS_A_DOUBLING = 8
WINDOW = 3 * MARKS_A_DOUBLING  # stretches
_MOST_MARKS = 200
_WATCHED = 12  # entries of the observation, in which a drift can show before it does in the rewards
_JITTER = 32  # steps
_AT_REST = 15 / 16  # the share of its run for which a machine must not have changed


@jit
def _add_steps(
    steps: Steps, scores: Array, moved: Array, due: Array, totals: Array, resting: Array, marks: Array, marked: Array
) -> None:
    times, chains, info_keys = steps.info.shape
    columns = totals.shape[1]
    first_watched = INFO + info_keys
    row = np.empty(columns)
    for chain in range(chains):
        for t in range(times):
            if not steps.taken[t, chain]:
                continue
            renewed = steps.renewed[t, chain]
            row[STEPS] = 1
            row[TIME] = steps.durations[t, chain]
            row[CYCLES] = renewed
            row[SCORE] = scores[t, chain]
            for j in range(info_keys):
                row[INFO + j] = steps.info[t, chain, j]
            for j in range(columns - first_watched):
                row[first_watched + j] = steps.observations[t, chain, j]

            restless = renewed or moved[t, chain]
            for j in range(columns):
                totals[chain, j] += row[j]
                resting[chain, j] = 0.0 if restless else resting[chain, j] + row[j]

            # A long cycle can pass several due times at once. The stretches between those marks are empty.
            while renewed and marked[chain] < due.shape[1] and totals[chain, STEPS] >= due[chain, marked[chain]]:
                marks[chain, marked[chain]] = totals[chain]
                marked[chain] += 1


class Tally:
    """The totals of some chains.

    Attributes:
        totals: [chain, column], over all steps so far.
    """

    def __init__(self, model: Model, chains: int, first_window: float) -> None:
        """Place the marks so that the first whole window ends after about `first_window` steps of each chain."""
        self._mechanics = model.mechanics
        watched = min(self._mechanics.sizes.observation, _WATCHED)
        columns = INFO + len(self._mechanics.dynamics.info_keys) + watched

        # The jitter keeps chains with one common rhythm from being marked at one phase of it.
        rng = np.random.default_rng(0)
        doublings = (np.arange(_MOST_MARKS) + rng.random((chains, 1))) / MARKS_A_DOUBLING
        self._due = first_window / 8 * 2**doublings + _JITTER * rng.random((chains, 1))

        self.totals = np.zeros((chains, columns))
        self._resting = np.zeros((chains, columns))  # the totals since the machine last changed
        self._marks = np.zeros((chains, _MOST_MARKS, columns))
        self._marked = np.zeros(chains, np.intp)  # how many marks each chain has
        self._window_end = 0  # the last mark of the window that was returned last
        self._last_machines: Array | None = None

    def add(self, steps: Steps, scores: Array) -> None:
        """Add a block of steps, with the score of each."""
        moved = self._moved(steps.states)
        _add_steps(steps, scores, moved, self._due, self.totals, self._resting, self._marks, self._marked)

    def _moved(self, states: Array) -> Array:
        """Say, for each step of a block, whether the machine has changed since the step before."""
        times, chains, width = states.shape
        machines = self._mechanics.machine_state(states.reshape(-1, width)).reshape(times, chains, -1)
        first = machines[0] if self._last_machines is None else self._last_machines
        before = np.concatenate([first[None], machines[:-1]])
        self._last_machines = machines[-1]
        return np.asarray((machines != before).any(axis=2))

    def new_window(self) -> Array | None:
        """Return the totals [chain, stretch, column] in the window, if it is whole and has moved on."""
        steps = self.totals[:, STEPS]
        at_rest = self._resting[:, STEPS] >= _AT_REST * steps
        marks_due = (self._due <= steps[:, None]).sum(axis=1)
        last = int(np.where(at_rest, marks_due, self._marked).min()) - 1
        if last < WINDOW or last == self._window_end:
            return None
        self._window_end = last
        span = slice(last - WINDOW, last + 1)
        stretches = np.diff(self._marks[:, span], axis=1)

        # A chain at rest has no renewals. Each of its steps is like the others, and counts as a cycle.
        mean_step = self._resting[at_rest] / self._resting[at_rest, STEPS, None]
        mean_step[:, CYCLES] = 1
        lengths = np.diff(self._due[at_rest, span])
        stretches[at_rest] = lengths[:, :, None] * mean_step[:, None, :]
        return stretches
