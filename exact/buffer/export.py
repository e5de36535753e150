"""BufferPM as sparse arrays: the full chain, with a step for each period. It shares no code with the solver.

A state is a *phase* and a stock level. A phase is the machine's mode with its clock: the age, or the periods in repair.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy

from cbm_envs import BufferPM
from cbm_envs.buffer.dynamics import CORRECTIVE, PREVENTIVE, RUNNING
from cbm_envs.engine.compiled import Array
from exact import mdp

_RUN_ON = 0
_MAINTAIN = 1


class _Phase(NamedTuple):
    mode: int
    clock: int


def _ending_probabilities(model: BufferPM) -> dict[_Phase, float]:
    """For each phase, in the order of the states: the probability that its mode ends in this period."""
    p_end = {_Phase(RUNNING, age): hazard for age, hazard in enumerate(model.hazard)}
    for mode, repair_time in zip((PREVENTIVE, CORRECTIVE), model.mechanics.repair_times, strict=True):
        if isinstance(repair_time, np.ndarray):
            p_at_least = np.cumsum(repair_time[::-1])[::-1]
            for clock, probability in enumerate(repair_time / p_at_least):
                p_end[_Phase(mode, clock)] = probability
        else:  # a geometric repair needs no clock
            p_end[_Phase(mode, 0)] = repair_time
    return p_end


def export(model: BufferPM) -> mdp.MDP:
    """Write out every stock level at every age, and in every period of a repair."""
    p_end = _ending_probabilities(model)
    size = model.mechanics.levels
    mdp.check_size(4 * size * len(p_end))  # two actions, with two outcomes each
    levels = np.arange(size)
    first_state = {phase: number * size for number, phase in enumerate(p_end)}

    def period_in(phase: _Phase) -> tuple[Array, Any]:
        """Return the rewards and the transitions of a period in this phase, from every level."""
        if phase.mode == RUNNING:
            new_levels = levels + model.production_rate - model.demand_rate
            if_ended = _Phase(CORRECTIVE, 0)
        else:
            new_levels = levels - model.demand_rate
            if_ended = _Phase(RUNNING, 0)
        if_not_ended = _Phase(phase.mode, phase.clock + 1)
        if if_not_ended not in p_end:
            if_not_ended = phase
        rewards = np.minimum(new_levels, 0)  # what would fall below level 0 is lost

        # Two entries in each row.
        targets = np.add.outer(new_levels.clip(0, size - 1), [first_state[if_ended], first_state[if_not_ended]])
        probabilities = np.tile([p_end[phase], 1 - p_end[phase]], size)
        return rewards, scipy.sparse.csr_matrix((probabilities, (levels.repeat(2), targets.ravel())))

    modes_and_clocks = np.repeat(list(p_end), size, axis=0)
    stock = np.tile(levels - model.max_backlog, len(p_end))
    builder = mdp.Builder(model.mechanics.observe(np.column_stack([modes_and_clocks, stock])))
    first_period_of_maintenance = period_in(_Phase(PREVENTIVE, 0))
    for phase in p_end:
        states = first_state[phase] + levels
        builder.add(states, _RUN_ON, *period_in(phase))
        if phase.mode == RUNNING:
            builder.add(states, _MAINTAIN, *first_period_of_maintenance)
    return builder.finish(start=model.max_backlog)
