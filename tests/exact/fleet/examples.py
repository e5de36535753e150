"""Fleets that are small enough for brute force."""

from hypothesis import strategies as st

from cbm_envs import Fleet
from tests.examples import between

# With these, the units of a fleet are independent CBMP units.
INDEPENDENT = {"preventive_cost": 20, "setup_cost": 0, "production_target": 0}
TINY = {
    "failure_level": 3,
    "level_step": 1,
    "period": 1,
    "planning_time": 2,
    "rate_steps": 1,
    "max_wear": 0.8,
    "wear_std": 1,
}

small_fleets = st.builds(
    Fleet,
    units=st.integers(1, 3),
    crews=st.integers(1, 3),
    setup_cost=between(0, 40),
    production_target=between(0, 1),
    shortfall_cost=between(0, 10),
    preventive_cost=between(0, 30),
    corrective_cost=between(0, 200),
    revenue=between(0, 4),
    failure_level=st.integers(1, 6),
    level_step=st.just(1),
    period=st.just(1),
    planning_time=st.integers(1, 3),
    idle_wear=st.sampled_from([0, 0.3]),
    max_wear=between(0.5, 2),
    wear_std=between(0.7, 3),
    wear_exponent=between(0.5, 2),
    rate_steps=st.integers(1, 2),
    adjustable_rate=st.booleans(),
)
