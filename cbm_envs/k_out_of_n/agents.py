"""A k-out-of-n system as a PettingZoo parallel environment."""

from typing import Any

import gymnasium as gym
import numpy as np

from cbm_envs.core import checks
from cbm_envs.core.agents import TeamEnv
from cbm_envs.engine.compiled import Array
from cbm_envs.k_out_of_n.dynamics import KINDS_OF_WORK
from cbm_envs.k_out_of_n.env import KOutOfNEnv
from cbm_envs.k_out_of_n.model import KOutOfN


class KOutOfNParallelEnv(TeamEnv):
    """Each component is an agent. `cbm_envs.parallel_env` makes one.

    An agent sees the belief about its own component, and then steps done / `horizon` if there is a horizon. `state()`
    holds all the beliefs. Its action is 0 (nothing), 1 (replace) or 2 (inspect), or one continuous value.

    Attributes:
        model: The frozen parameters.
        state_space: The space of `state()`.
    """

    metadata = {**KOutOfNEnv.metadata, "name": "k_out_of_n_v0"}  # noqa: RUF012
    _reset_options = ("belief", "step")

    def __init__(self, env: KOutOfNEnv, max_cycles: int | None) -> None:
        assert isinstance(env.model, KOutOfN)
        if env.model.joint_actions:
            raise checks.refuse("joint_actions", True, "False where each component is an agent")
        self.model = env.model
        names = [f"component_{c}" for c in range(len(self.model.components))]
        super().__init__(env, names, max_cycles)

    def _new_action_space(self) -> gym.Space[Any]:
        if self.model.continuous:
            return gym.spaces.Box(-1, 1, (1,), np.float32)
        return gym.spaces.Discrete(KINDS_OF_WORK)

    def observations_of(self, state: Array) -> dict[str, Array]:
        """Return what each agent sees in a state. With this, a team of agents can be scored as one policy."""
        *beliefs, time = np.split(np.asarray(state, np.float32), self.model.mechanics.first_fields[1:])
        return {agent: np.append(belief, time) for agent, belief in zip(self.possible_agents, beliefs, strict=True)}
