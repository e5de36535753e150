"""Ids, small random models, and arbitrary policies."""

import numpy as np
from hypothesis import strategies as st

from cbm_envs import CBMP, CBOM, Ageing, BufferPM, Inspection, Machine, Mission
from cbm_envs.ids import TASKS

IDS = list(TASKS)
SLOW_TO_SOLVE = ["Fleet20-v0", "Fleet100-v0", "CBMPNoisy-v0", "KOutOfN4-v0", "KOutOfN5-v0"]  # their solvers simulate
SOLVED_QUICKLY = [name for name in IDS if name not in SLOW_TO_SOLVE]
SCORED_QUICKLY = [name for name in SOLVED_QUICKLY if name != "Fleet3-v0"]  # its exact values take seconds
ONE_OF_EACH = ["CBMP-v0", "BufferPM-v0", "Inspection-v0", "CBOM-v0"]


def between(low, high):
    return st.integers(0, 40).map(lambda i: low + (high - low) * i / 40)


def shares(most):
    counts = st.lists(st.integers(0, 4), min_size=1, max_size=most).filter(any)
    return counts.map(lambda weights: [weight / sum(weights) for weight in weights])


cbmp_models = st.builds(
    CBMP,
    preventive_cost=between(0, 30),
    corrective_cost=between(0, 200),
    revenue=between(0, 4),
    failure_level=st.integers(1, 12),
    level_step=st.just(1),
    period=st.sampled_from([0.5, 1]),
    planning_time=st.integers(0, 3),
    idle_wear=st.sampled_from([0, 0.4, 0.8]),
    max_wear=between(0.8, 3),
    wear_std=between(0.7, 4),
    wear_exponent=between(0.4, 2),
    rate_steps=st.integers(1, 3),
    adjustable_rate=st.booleans(),
    block_length=st.sampled_from([None, None, None, 1, 4]),
)


@st.composite
def buffer_models(draw):
    demand = draw(st.integers(1, 3))
    repair = st.one_of(st.just(1.0), between(0.15, 1), shares(4))
    return BufferPM(
        capacity=draw(st.integers(0, 7)),
        max_backlog=draw(st.integers(0, 3)),
        demand_rate=demand,
        production_rate=demand + draw(st.integers(1, 3)),
        hazard=[*draw(st.lists(between(0, 1), max_size=6)), 1],
        preventive_repair=draw(repair),
        corrective_repair=draw(repair),
    )


inspection_models = st.builds(
    Inspection,
    defect_mean=between(200, 900),
    defect_cv=between(0.2, 1.4),
    delay_mean=between(30, 400),
    delay_cv=between(0.2, 1.4),
    inspection_cost=between(0, 150),
    corrective_cost=between(800, 8000),
    false_positive_base=between(0, 0.2),
    false_positive_growth=between(0, 0.6),
    false_negative_base=between(0, 0.4),
    detection_slope=between(0, 3),
    period=between(40, 150),
    max_periods=st.integers(1, 7),
    failure_penalty=between(0, 30_000),
)


@st.composite
def machines(draw):
    size = draw(st.integers(2, 4))
    rates = [[draw(between(0, 0.3)) if j < i else 0 for j in range(size)] for i in range(size)]
    return Machine(
        capacities=sorted(draw(st.lists(between(0, 80), min_size=size, max_size=size))),
        intensities=rates,
        repair_factor=draw(between(0.5, 1)),
        good_fraction=draw(between(0.8, 1)),
        routing_share=draw(between(0.8, 1)),
        repair_cost=draw(st.integers(0, 8)),
        repair_time=draw(st.integers(0, 3)),
        replacement_cost=draw(st.integers(0, 15)),
        replacement_time=draw(st.integers(0, 4)),
    )


cbom_models = st.builds(
    CBOM,
    machines=st.lists(machines(), min_size=1, max_size=3),
    missions=st.lists(st.builds(Mission, between(1, 30), between(0.1, 1)), min_size=1, max_size=3),
    batches=st.integers(1, 3),
    budget=st.integers(0, 25),
    break_length=st.integers(0, 7),
)
ageing_models = st.builds(
    Ageing,
    preventive_cost=between(0, 30),
    corrective_cost=between(0, 200),
    revenue=between(0, 4),
    failure_level=st.integers(1, 12),
    period=st.sampled_from([0.5, 1]),
    planning_time=st.integers(0, 3),
    max_wear=between(0.8, 3),
    wear_std=between(0.7, 4),
    unit_spread=between(0, 2),
    age_exponent=between(0.4, 2.4),
    max_age=st.integers(1, 12),
)
small_models = {
    "CBMP": cbmp_models,
    "BufferPM": buffer_models(),
    "Inspection": inspection_models,
    "CBOM": cbom_models,
    "Ageing": ageing_models,
}


def arbitrary_policy(model, seed):
    """A fixed but patternless action for each observation."""
    shape = model.action_space.shape
    columns = shape[0] if shape else 1
    weights = np.random.default_rng(seed).integers(1, 1000, (model.observation_space.shape[0] + 1, columns))

    def policy(observations):
        codes = np.rint(observations * 1009).astype(np.int64) @ weights[1:] + weights[0]
        mixed = codes * codes % 1021
        return mixed / 510 - 1 if model.continuous else mixed.reshape(-1, *shape) % len(model.mechanics.decisions)

    return policy


def constant_policy(action):
    return lambda observations: np.array([action] * len(observations))
