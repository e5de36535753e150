"""BufferPM as sparse arrays: the full chain, a period a step, which shares no code with the embedded chain."""

import numpy as np
import scipy

from cbm_envs import BufferPM
from cbm_envs.buffer.dynamics import CORRECTIVE, PREVENTIVE, RUNNING
from cbm_envs.engine.compiled import Array
from exact import mdp


def export(model: BufferPM) -> mdp.MDP:
    """Write out every stock level at every age, and in every period of a repair."""
    # For each (mode, clock): the chance that the mode ends in this period, and the clock if it does not.
    phases = {
        (RUNNING, age): (chance, min(age + 1, model.mechanics.max_age)) for age, chance in enumerate(model.hazard)
    }
    for mode, law in zip((PREVENTIVE, CORRECTIVE), model.mechanics.repair_times, strict=True):
        endings = law / np.cumsum(law[::-1])[::-1] if isinstance(law, np.ndarray) else [law]
        phases |= {(mode, clock): (chance, min(clock + 1, len(endings) - 1)) for clock, chance in enumerate(endings)}
    size, level = model.mechanics.levels, np.arange(model.mechanics.levels)
    mdp.check_size(4 * size * len(phases))
    first = {phase: number * size for number, phase in enumerate(phases)}
    states = np.column_stack([np.repeat(list(phases), size, axis=0), np.tile(level - model.max_backlog, len(phases))])
    builder = mdp.Builder(model.mechanics.observe(states))

    def add(sources: Array, action: int, mode: int, clock: int) -> None:
        chance, next_clock = phases[mode, clock]
        unbounded = level - model.demand_rate + (model.production_rate if mode == RUNNING else 0)
        ended, going = first[CORRECTIVE if mode == RUNNING else RUNNING, 0], first[mode, next_clock]
        targets = np.add.outer(unbounded.clip(0, size - 1), [ended, going]).ravel()
        chances = scipy.sparse.csr_matrix((np.tile([chance, 1 - chance], size), (level.repeat(2), targets)))
        builder.add(sources, action, np.minimum(unbounded, 0), chances)

    for (mode, clock), offset in first.items():
        add(offset + level, 0, mode, clock)
        if mode == RUNNING:
            add(offset + level, 1, PREVENTIVE, 0)
    return builder.finish(model.max_backlog)
