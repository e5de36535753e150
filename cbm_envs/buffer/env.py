"""The environments of BufferPM."""

import gymnasium as gym

from cbm_envs.buffer.model import BufferPM
from cbm_envs.buffer.picture import PICTURE
from cbm_envs.core.env import Env
from cbm_envs.core.vector import VectorEnv


class BufferPMEnv(Env, gym.Env):
    """Stop an ageing machine for maintenance when its buffer can cover the demand.

    ## Actions
    0 runs on, 1 starts preventive maintenance in this very period. Continuous: [maintain if above 0].
    During a repair the action has no effect.

    ## Observations
    [age / highest age (0 in repair), stock from the deepest backlog (0) to full (1), in preventive repair,
    in corrective repair, periods in repair / longest repair (0 when the repair time is geometric)]

    ## Rewards
    Minus the demand lost in the period.

    ## Start
    Age 0, stock 0. Options of `reset`: `age`, `stock`.

    ## End
    Never terminates; truncated at 1,000 steps.

    ## Arguments
    The fields of `cbm_envs.BufferPM`.
    """

    model_type = BufferPM
    picture = PICTURE


class BufferPMVectorEnv(VectorEnv, gym.vector.VectorEnv):
    """Many copies of `BufferPMEnv`, stepped by one compiled loop."""

    model_type = BufferPM
    picture = PICTURE
