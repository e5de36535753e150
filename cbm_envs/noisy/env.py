"""The environments of CBMP with noisy readings."""

import gymnasium as gym

from cbm_envs.core.env import Env
from cbm_envs.core.vector import VectorEnv
from cbm_envs.noisy.model import CBMPNoisy
from cbm_envs.noisy.picture import PICTURE


class CBMPNoisyEnv(Env, gym.Env):
    """Run and maintain a wearing unit whose level is known only through a noisy gauge.

    ## Actions
    As in CBMP.

    ## Observations
    [reading / failure level, failed, maintenance scheduled, periods left / length of the countdown]. A failure is seen
    for certain. With `observe_belief=True`, the probability of each level from new to failed follows.

    ## Rewards
    As in CBMP.

    ## Start
    A new unit, with a fresh reading. Options of `reset`: `level`, `periods_left`.

    ## End
    Never terminates; truncated at 1,000 steps.

    ## Arguments
    The fields of `cbm_envs.CBMPNoisy`.
    """

    model_type = CBMPNoisy
    picture = PICTURE


class CBMPNoisyVectorEnv(VectorEnv, gym.vector.VectorEnv):
    """Many copies of `CBMPNoisyEnv`, stepped by one compiled loop."""

    model_type = CBMPNoisy
    picture = PICTURE
