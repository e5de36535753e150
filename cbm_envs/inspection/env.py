"""The environments of Inspection."""

import gymnasium as gym

from cbm_envs.core.env import Env
from cbm_envs.core.vector import VectorEnv
from cbm_envs.inspection.model import Inspection
from cbm_envs.inspection.picture import PICTURE


class InspectionEnv(Env, gym.Env):
    """Find a hidden defect before it becomes a failure, with inspections that can be wrong either way.

    ## Actions
    At the end of the coming period: 0 nothing, 1 inspect (a positive result replaces the unit), 2 replace.
    Continuous: [what: below -1/3 nothing, above 1/3 replace, else inspect; when: from just after the start of the
    period (-1) to its end (1)].

    ## Observations
    [age, time since the last inspection or renewal] / (period * max_periods), then inspections / max_periods

    ## Rewards
    Minus the step's costs and failure penalty. A renewal cuts a step short, so a policy's value is per time unit:
    `info["duration"]` is the time that passed, and `info["failure"]` the constraint signal.

    ## Start
    A new unit. Options of `reset`: `age`, `inspected_at`.

    ## End
    Never terminates; truncated at 1,000 steps.

    ## Arguments
    The fields of `cbm_envs.Inspection`.
    """

    model_type = Inspection
    picture = PICTURE


class InspectionVectorEnv(VectorEnv, gym.vector.VectorEnv):
    """Many copies of `InspectionEnv`, stepped by one compiled loop."""

    model_type = Inspection
    picture = PICTURE
