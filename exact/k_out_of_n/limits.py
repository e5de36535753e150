"""How much work the solver does, and which systems it refuses.

Work is counted from the sizes alone, so that no result depends on a clock. Its unit is one term of a sweep.
"""

import math
from collections.abc import Sequence

import numpy as np

from cbm_envs import KOutOfN
from cbm_envs.core.checks import TooLargeError
from cbm_envs.k_out_of_n.dynamics import KINDS_OF_WORK
from exact.simulation import discounting

MAX_COMPONENTS = 10
MAX_STATES = 20  # of a component
MAX_READINGS = 20
MAX_HORIZON = 2000
MAX_WORK = 3 * 10**10  # of all sweeps on the finest grids
LEAST_WEIGHT = 0.1  # of a step in the solver's own simulation

_MOST_ENTRIES = 1_300_000  # of a table
_MOST_STORED = 70_000_000  # entries of all tables
_MOST_POINTS = 120  # of a grid, beside its corners
_GROWTH = 2.5  # of the table, from one round to the next
_GRID_GROWTH = 1.6  # the same for one grid
_MOST_SWEEPS = 3000

# Work, beside the terms of the sweeps.
_ENTRY_OVERHEAD = 60
_CALL_OVERHEAD = 20_000
_DECISION_OVERHEAD = 10_000
_LOOKUP_WORK = 4  # for each entry that is looked up

_GRID_WORK = 10**10  # to choose all grids
_PLAY_WORK = 10**9  # for the habits of one round
_SIMULATION_WORK = 2 * 10**10
_PRICING_WORK = 4 * 10**9
_FEWEST_EPISODES = 64
_MOST_EPISODES = 3000
_MOST_SIMULATION_WORK = 5 * 10**10


def sweep_work(model: KOutOfN, entries: int) -> int:
    """Return the work of one sweep over a table."""
    count = len(model.components)
    products = sum(KINDS_OF_WORK**axis for axis in range(1, count + 1))
    terms = max(model.mechanics.state_counts.max() / 4, 1)  # a split has a part for each state
    return int(entries * (products * terms + _ENTRY_OVERHEAD) + _CALL_OVERHEAD * KINDS_OF_WORK**count)


def _planned_sweeps(model: KOutOfN) -> int:
    return model.horizon or int(np.clip(3 * model.mechanics.weight_of_steps, 15, 100))


def most_sweeps(model: KOutOfN, entries: int) -> int:
    """Return how many sweeps value iteration may take on a table."""
    affordable = MAX_WORK // 10 // sweep_work(model, entries)
    return int(np.clip(affordable, _planned_sweeps(model), _MOST_SWEEPS))


def precision(model: KOutOfN) -> np.dtype:
    """Return the tables' type. Single precision is twice as fast, but its rounding adds up over many steps."""
    is_quick_anyway = len(model.components) <= 3
    if is_quick_anyway or model.mechanics.weight_of_steps > 100:
        return np.dtype(np.float64)
    return np.dtype(np.float32)


def _corner_entries(model: KOutOfN) -> int:
    return math.prod(model.mechanics.state_counts.tolist())


def _most_entries(model: KOutOfN) -> int:
    work_of_calls = sweep_work(model, 0)
    work_of_entry = sweep_work(model, 1) - work_of_calls
    affordable = (MAX_WORK // _planned_sweeps(model) - work_of_calls) // work_of_entry
    return min(affordable, _MOST_STORED // (model.horizon or 1), _MOST_ENTRIES)


def table_sizes(model: KOutOfN) -> list[int]:
    """Return the most entries of the table in each round of refinement."""
    finest = math.prod((model.mechanics.state_counts + most_points(model)).tolist())
    size = float(min(_most_entries(model), finest))
    growth = min(_GROWTH, _GRID_GROWTH ** len(model.components))
    sizes = []
    work = 0
    while size > _corner_entries(model) and work < 2 * MAX_WORK:
        sizes.append(int(size))
        work += sweep_work(model, int(size)) * _planned_sweeps(model)
        size /= growth
    return sizes[::-1]


def _split_work(model: KOutOfN, grid_sizes: Sequence[int]) -> int:
    """Return the work of splitting all that can follow one belief of each component."""
    work = 0
    for component, size in zip(model.components, grid_sizes, strict=True):
        states = len(component.wear)
        outcomes = len(component.readings[0]) + 4
        work += 4 * outcomes * states**2 * (2 * states + size)
    return work


def most_points(model: KOutOfN) -> int:
    """Return the most points of a grid, beside its corners. For each new point, all points are split again."""
    work_of_point = _split_work(model, model.mechanics.state_counts + _MOST_POINTS)
    return min(math.isqrt(_GRID_WORK // work_of_point), _MOST_POINTS)


def _lookup_work(model: KOutOfN, grid_sizes: Sequence[int], kinds_of_work: int) -> int:
    """Return the work of one system's expectations, with a choice among so many kinds of work for each component."""
    reached = np.minimum(grid_sizes, kinds_of_work * (model.mechanics.state_counts + 1))
    entries = math.prod(np.maximum(reached, kinds_of_work).tolist())
    return _LOOKUP_WORK * entries + _split_work(model, grid_sizes) + _DECISION_OVERHEAD


def steps_of_play(model: KOutOfN, grid_sizes: Sequence[int]) -> int:
    """Return the steps from which the habits are learnt."""
    return int(np.clip(_PLAY_WORK // _lookup_work(model, grid_sizes, KINDS_OF_WORK), 200, 4000))


def affordable_decisions(model: KOutOfN, grid_sizes: Sequence[int]) -> int:
    """Return how many decisions of the solver's policy may be worked out to find its cost."""
    return _SIMULATION_WORK // _lookup_work(model, grid_sizes, KINDS_OF_WORK)


def _mean_length(model: KOutOfN) -> int:
    """Return the mean steps of an episode of the solver's own simulation."""
    if model.discount == 1:
        return model.horizon or 0
    length = math.ceil((1 - math.log(LEAST_WEIGHT)) / (1 - model.discount))
    return min(length, model.horizon or length)


def episodes(model: KOutOfN, grid_sizes: Sequence[int]) -> int:
    """Return the episodes of the simulation that finds the cost of the solver's policy."""
    affordable = affordable_decisions(model, grid_sizes) // _mean_length(model)
    return int(np.clip(affordable, _FEWEST_EPISODES, _MOST_EPISODES))


def priced_steps(model: KOutOfN, grid_sizes: Sequence[int]) -> int:
    """Return the usual length of a simulation that scores a policy."""
    affordable = _PRICING_WORK // _lookup_work(model, grid_sizes, 1)
    return max(affordable, _FEWEST_EPISODES * discounting.episode_length(model))


def check_size(model: KOutOfN) -> None:
    """Refuse a system that is past a limit of the solver."""
    sizes = {
        "the number of components": (len(model.components), MAX_COMPONENTS),
        "the number of states of a component": (model.mechanics.state_counts.max(), MAX_STATES),
        "the number of readings": (max(len(component.readings[0]) for component in model.components), MAX_READINGS),
        "horizon": (model.horizon or 0, MAX_HORIZON),
    }
    for name, (size, limit) in sizes.items():
        if size > limit:
            raise TooLargeError(f"{name} is {size:,}, and may be {limit:,} at most for a bound on the optimum")

    entries = _corner_entries(model)
    most_entries = max(_most_entries(model), 0)
    cure = "use fewer components or states, or a shorter horizon or lower discount"
    if entries > most_entries:
        raise TooLargeError(
            f"the components have {entries:,} combinations of states, and with this many components and steps there "
            f"may be {most_entries:,} at most for a bound on the optimum; {cure}"
        )
    decisions = _FEWEST_EPISODES * _mean_length(model)
    work = decisions * _lookup_work(model, model.mechanics.state_counts + 1, KINDS_OF_WORK)
    if work > _MOST_SIMULATION_WORK:
        raise TooLargeError(
            f"simulating the policy would take {work:.1e} operations, and may take {_MOST_SIMULATION_WORK:.0e} at "
            f"most; {cure}"
        )
