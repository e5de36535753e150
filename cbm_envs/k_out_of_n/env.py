"""The environments of a k-out-of-n system."""

import gymnasium as gym

from cbm_envs.core.env import Env
from cbm_envs.core.vector import VectorEnv
from cbm_envs.k_out_of_n.model import KOutOfN
from cbm_envs.k_out_of_n.picture import PICTURE


class KOutOfNEnv(Env, gym.Env):
    """Inspect and replace components that wear unseen, so that at least k of them work.

    ## Actions
    `MultiDiscrete`, with 0 (nothing), 1 (replace) or 2 (inspect) for each component. With `joint_actions=True`, one
    `Discrete`: those numbers as digits in base 3, the first component's first. Continuous: a value a component (below
    -1/3 nothing, above 1/3 inspect, else replace). `model.action(work)` builds any of the three.

    ## Observations
    Each component's belief, which is the probability of each of its states; then steps done / `horizon`, if there is
    a horizon.

    ## Rewards
    Minus the step's cost: `failure_cost` times the chance that fewer than k components work as the step begins, the
    cost of each action, and `mobilisation_cost` if there is any. Rewards are not discounted; in the objective, step t
    counts `discount`ᵗ.

    ## Start
    `initial_belief`. Options of `reset`: `belief`, in the same forms, and `step`.

    ## End
    Terminates at the horizon. Without one, it is truncated at 50 steps.

    ## Arguments
    The fields of `cbm_envs.KOutOfN`.
    """

    model_type = KOutOfN
    picture = PICTURE


class KOutOfNVectorEnv(VectorEnv, gym.vector.VectorEnv):
    """Many copies of `KOutOfNEnv`, stepped by one compiled loop."""

    model_type = KOutOfN
    picture = PICTURE
