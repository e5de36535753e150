"""Arrays over a line's states, with an axis for each machine.

A machine's *place* on its axis is  repairs · N + wear,  where wear counts its N states from the best. So place 0 is a
new machine, and the places that it can reach in some batches are the start of the axis. An array of `places` has a row
for each state of the line, and a column for each machine.
"""

import math
from collections import Counter
from decimal import Decimal

import numpy as np

from cbm_envs import CBOM
from cbm_envs.cbom.dynamics import NOTHING, REPAIR
from cbm_envs.core.checks import TooLargeError
from cbm_envs.engine.compiled import Array, jit

MAX_BYTES = 8 * 10**9
MAX_WORK = 10**12


def shape_before_break(model: CBOM, batch: int) -> tuple[int, ...]:
    """Return how many places each machine has before the break of this batch."""
    return tuple(int(states) * (batch + 1) for states in model.mechanics.state_counts)


def shape_after_break(model: CBOM, batch: int) -> tuple[int, ...]:
    """Do the same after the break. One more place holds a machine that has been repaired yet again."""
    return tuple(size + 1 for size in shape_before_break(model, batch))


def strides_of(table: Array) -> Array:
    """Return how far one place along each axis moves in the flattened table."""
    return np.array(table.strides) // table.itemsize


def check_size(model: CBOM) -> None:
    """Refuse a line whose tables would take too much memory or time."""
    machines_by_states = Counter(model.mechanics.state_counts.tolist())
    table_sizes = []
    for batch in range(model.batches):
        # In decimals, as the size of a long line's table overflows a float.
        factors = [Decimal(states * (batch + 1) + 1) ** count for states, count in machines_by_states.items()]
        table_sizes.append(math.prod(factors))
    needed_bytes = 8 * (sum(table_sizes) + 2 * table_sizes[-1])  # a table for each batch, and two to work in

    line = f"a line of {len(model.machines)} machines by {model.batches} batches"
    need = f"it would need {needed_bytes / 10**9:.3g} GB of memory"
    way_out = "it can still be trained, and scored by simulation"
    if needed_bytes > MAX_BYTES:
        raise TooLargeError(f"{line} is too large to solve: {need}, and the limit is {MAX_BYTES / 1e9:g} GB; {way_out}")
    plan_count = len(model.mechanics.plans)
    if sum(table_sizes) * plan_count > MAX_WORK:
        raise TooLargeError(
            f"{line} with {plan_count:,} plans is too large to solve: "
            f"{need} and more than {MAX_WORK:.0e} comparisons; {way_out}"
        )


def read(model: CBOM, observations: Array) -> tuple[Array, Array]:
    """Return the places and the batches. Observations from a longer horizon go to the nearest state of this one."""
    state_counts = model.mechanics.state_counts
    states, repairs, batches = model.mechanics.read(observations)
    batches = np.minimum(batches, model.batches - 1)
    # Built in place, as an evaluation reads millions of rows.
    places = np.minimum(repairs, batches[:, None])
    places *= state_counts
    places += state_counts - 1  # the place of the worst state, which is state 0
    places -= states
    return places, batches


@jit
def _environment_states(places: Array, state_counts: Array, batch: int) -> Array:
    machines = len(state_counts)
    rows = np.empty((len(places), 2 * machines + 1))
    for i in range(len(places)):
        for machine in range(machines):
            states = state_counts[machine]
            repairs = np.uint32(places[i, machine]) // np.uint32(states)  # unsigned division is the faster one
            wear = places[i, machine] - repairs * states
            rows[i, machine] = states - 1 - wear
            rows[i, machines + machine] = repairs
        rows[i, 2 * machines] = batch
    return rows


def observe(model: CBOM, places: Array, batch: int) -> Array:
    """Return the observations of these places before a batch."""
    places = np.ascontiguousarray(places, np.int32)
    return model.mechanics.observe(_environment_states(places, model.mechanics.state_counts, batch))


def after_work(model: CBOM, places: Array, plans: Array) -> Array:
    """Return the places after the work of these plans."""
    state_counts = model.mechanics.state_counts
    # A replacement leads to place 0. On millions of rows, this product is faster than a second `where`.
    if_worked_on = (plans == REPAIR) * (places // state_counts + 1) * state_counts
    return np.where(plans == NOTHING, places, if_worked_on)


def by_place(table: Array) -> Array:
    """Turn a machine's table [repairs, state, ...] into [place, ...]."""
    return table[:, ::-1].reshape(-1, *table.shape[2:])


def wear_transitions(model: CBOM, machine: int) -> Array:
    """Return a machine's probabilities [repairs, wear, wear after a batch]."""
    return model.mechanics.transitions[machine][:, ::-1, ::-1]


def completion_table(model: CBOM) -> Array:
    """Return the probabilities [machine, place, mission] that a machine carries a mission."""
    most_places = (model.batches + 1) * model.mechanics.state_counts.max()
    table = np.zeros((len(model.machines), most_places, len(model.missions)))
    for machine, completion in enumerate(model.mechanics.completion):
        probabilities = by_place(completion)
        table[machine, : len(probabilities)] = probabilities
    return table


def weights(model: CBOM) -> Array:
    """Return each mission's reward when it is certain to be completed."""
    return np.array([mission.weight for mission in model.missions]) / model.batches


@jit
def _p_complete(table: Array, places: Array) -> Array:
    """A mission is completed if every machine carries it."""
    machines, _, missions = table.shape
    probabilities = np.ones((len(places), missions))
    for i in range(len(places)):
        for machine in range(machines):
            for mission in range(missions):
                probabilities[i, mission] *= table[machine, places[i, machine], mission]
    return probabilities


def mission_rewards(model: CBOM, places: Array) -> Array:
    """Return the rewards [row, mission] of a batch that starts from these places."""
    p_complete = _p_complete(completion_table(model), np.ascontiguousarray(places, np.int32))
    return np.asarray(p_complete * weights(model))


def act(model: CBOM, places: Array, plans: Array) -> Array:
    """Return the actions for these plans, each with its best mission. A mission has no effect beyond its batch."""
    rewards = mission_rewards(model, after_work(model, places, plans))
    return model.action(plans, rewards.argmax(axis=1))
