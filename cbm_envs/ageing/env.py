"""The environments of units that differ and age."""

import gymnasium as gym

from cbm_envs.ageing.model import Ageing
from cbm_envs.ageing.picture import PICTURE
from cbm_envs.core.env import Env
from cbm_envs.core.vector import VectorEnv


class AgeingEnv(Env, gym.Env):
    """Schedule maintenance ahead of time, for units that each wear at their own hidden rate.

    ## Actions
    0 runs on, and 1 schedules maintenance. Continuous: [schedule if above 0].

    ## Observations
    [level / failure level, failed, maintenance scheduled, periods left / length of the countdown, age / highest age].
    `observe_age=False` leaves out the last.

    ## Rewards
    Minus the period's lost revenue and maintenance cost.

    ## Start
    A new unit. Options of `reset`: `level`, `periods_left`, `age`.

    ## End
    Never terminates; truncated at 1,000 steps.

    ## Arguments
    The fields of `cbm_envs.Ageing`.
    """

    model_type = Ageing
    picture = PICTURE


class AgeingVectorEnv(VectorEnv, gym.vector.VectorEnv):
    """Many copies of `AgeingEnv`, stepped by one compiled loop."""

    model_type = Ageing
    picture = PICTURE
