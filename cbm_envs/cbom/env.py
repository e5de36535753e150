"""The environments of CBOM."""

import gymnasium as gym

from cbm_envs.cbom.model import CBOM
from cbm_envs.cbom.picture import PICTURE
from cbm_envs.core.env import Env
from cbm_envs.core.vector import VectorEnv


class CBOMEnv(Env, gym.Env):
    """Before each batch, repair or replace machines within a budget, and choose the batch's mission.

    ## Actions
    An index into the list of (feasible plan, mission); 0 is no maintenance with the first mission.
    `model.action(plan, mission)` builds one, and `model.describe_action(action)` puts it in words.
    Continuous: a value a machine (below -1/3 nothing, above 1/3 replace, else repair), then one for the mission.
    A plan that does not fit drops the work with the lowest value until it does.

    ## Observations
    [each machine's state / its best state, each repair count / batches, batches done / batches]

    ## Rewards
    The mission's weight, times the chance that every machine ends the batch with enough capacity, over `batches`.
    `info["completed"]` is the realised outcome.

    ## Start
    New machines. Options of `reset`: `states`, `repairs`, `batch`.

    ## End
    Terminates after the last batch.

    ## Arguments
    The fields of `cbm_envs.CBOM`.
    """

    model_type = CBOM
    picture = PICTURE


class CBOMVectorEnv(VectorEnv, gym.vector.VectorEnv):
    """Many copies of `CBOMEnv`, stepped by one compiled loop."""

    model_type = CBOM
    picture = PICTURE
