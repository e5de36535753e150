"""The environments of a fleet."""

import gymnasium as gym

from cbm_envs.core.env import Env
from cbm_envs.core.vector import VectorEnv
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
    The fields of `cbm_envs.Fleet`.
    """

    model_type = Fleet
    picture = PICTURE


class FleetVectorEnv(VectorEnv, gym.vector.VectorEnv):
    """Many copies of `FleetEnv`, stepped by one compiled loop."""

    model_type = Fleet
    picture = PICTURE
