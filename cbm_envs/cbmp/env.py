"""The environments of CBMP."""

import gymnasium as gym

from cbm_envs.cbmp.model import CBMP
from cbm_envs.cbmp.picture import PICTURE
from cbm_envs.core.env import Env
from cbm_envs.core.vector import VectorEnv


class CBMPEnv(Env, gym.Env):
    """Set a wearing unit's production rate, and schedule its maintenance ahead of time.

    ## Actions
    `schedule * (rate_steps + 1) + i` for the rate `i / rate_steps`. Continuous: [rate from -1 (idle) to 1 (full),
    schedule if above 0]. `adjustable_rate=False` removes the rate, and `block_length` removes the scheduling.

    ## Observations
    [level / failure level, failed, maintenance scheduled, periods left / length of the countdown]

    ## Rewards
    Minus the period's lost revenue and maintenance cost.

    ## Start
    A new unit. Options of `reset`: `level`, `periods_left`.

    ## End
    Never terminates; truncated at 1,000 steps.

    ## Arguments
    The fields of `cbm_envs.CBMP`.
    """

    model_type = CBMP
    picture = PICTURE


class CBMPVectorEnv(VectorEnv, gym.vector.VectorEnv):
    """Many copies of `CBMPEnv`, stepped by one compiled loop."""

    model_type = CBMP
    picture = PICTURE
