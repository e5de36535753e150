"""Small models with odd parameters."""

from dataclasses import replace

from cbm_envs import Ageing

SMALL = Ageing(failure_level=12, planning_time=2, max_age=14, corrective_cost=80, preventive_cost=6)
CHANGES = [
    {},
    {"unit_spread": 0},
    {"unit_spread": 1e-3, "age_exponent": 0.5},
    {"unit_spread": 4, "age_exponent": 3},
    {"planning_time": 0, "age_exponent": 0.3},
    {"planning_time": 1, "wear_std": 6},
    {"period": 0.25, "planning_time": 0.5, "max_age": 3, "failure_level": 5, "level_step": 0.5},
    {"period": 2, "level_step": 3, "wear_std": 0.1},
    {"max_age": 1},
    {"max_age": 1, "planning_time": 0},
    {"max_age": 3, "planning_time": 5, "age_exponent": 2},
]
ODD = {",".join(f"{name}={value}" for name, value in each.items()): replace(SMALL, **each) for each in CHANGES}
