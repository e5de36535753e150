"""The environments of a fleet."""

from typing import Any

import gymnasium as gym

from cbm_envs.core import checks
from cbm_envs.core.env import Env
from cbm_envs.core.vector import VectorEnv
from cbm_envs.fleet.dynamics import UNIT_KEYS
from cbm_envs.fleet.model import Fleet
from cbm_envs.fleet.picture import PICTURE


class FleetEnv(Env, gym.Env):
    """Set the production rate of each unit in a fleet, and choose which units to maintain together.

    ## Actions
    `MultiDiscrete`, with a CBMP action for each unit. Continuous: each unit's CBMP pair, in one flat `Box`. Free crews
    go to the requests with the highest level, and a refused request is forgotten.

    ## Observations
    Each unit's four CBMP numbers, unit after unit.

    ## Rewards
    Minus the period's lost revenue, shortfall cost, set-up cost and maintenance costs.

    ## Start
    New units. Options of `reset`: `level` and `periods_left`, each one number or a list.

    ## End
    Never terminates; truncated at 1,000 steps.

    ## Arguments
    The fields of `cbm_envs.Fleet`, and `unit_costs`. With `unit_costs=True`, `info` has two arrays with a number for
    each unit:

    - `unit_costs`: its lost revenue and its maintenance, an equal share of the set-up if it starts, and a share of the
      shortfall cost in proportion to the production that it loses. These sum to the fleet's cost.
    - `marginal_costs`: how much less the period would have cost, had this unit alone produced in full, needed no
      maintenance and made no request.
    """

    model_type = Fleet
    picture = PICTURE

    def __init__(self, render_mode: str | None = None, *, unit_costs: bool = False, **keywords: Any) -> None:
        if checks.flag("unit_costs", unit_costs):
            self.unit_keys = UNIT_KEYS
        super().__init__(render_mode, **keywords)


class FleetVectorEnv(VectorEnv, gym.vector.VectorEnv):
    """Many copies of `FleetEnv`, stepped by one compiled loop."""

    model_type = Fleet
    picture = PICTURE

    def __init__(self, *arguments: Any, unit_costs: bool = False, **keywords: Any) -> None:
        if checks.flag("unit_costs", unit_costs):
            self.unit_keys = UNIT_KEYS
        super().__init__(*arguments, **keywords)
