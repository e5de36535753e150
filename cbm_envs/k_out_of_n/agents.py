"""A k-out-of-n system as a PettingZoo parallel environment."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from pettingzoo import ParallelEnv

from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array
from cbm_envs.k_out_of_n.dynamics import KINDS_OF_WORK
from cbm_envs.k_out_of_n.env import KOutOfNEnv
from cbm_envs.k_out_of_n.model import KOutOfN

_RESET_OPTIONS = ("belief", "step")


class KOutOfNParallelEnv(ParallelEnv):
    """Each component is an agent. `cbm_envs.parallel_env` makes one.

    An agent sees the belief about its own component, and then steps done / `horizon` if there is a horizon. `state()`
    holds all the beliefs.

    Attributes:
        model: The frozen parameters.
        state_space: The space of `state()`.
    """

    metadata = {**KOutOfNEnv.metadata, "name": "k_out_of_n_v0"}  # noqa: RUF012

    def __init__(self, env: KOutOfNEnv, max_cycles: int | None) -> None:
        assert isinstance(env.model, KOutOfN)
        if env.model.joint_actions:
            raise checks.refuse("joint_actions", True, "False where each component is an agent")
        self._env = env
        self.model = env.model
        self.render_mode = env.render_mode
        self.max_cycles = max_cycles
        self.possible_agents = [f"component_{c}" for c in range(len(self.model.components))]
        self.agents: list[str] = []
        self.state_space = env.observation_space
        self.observation_spaces = {}
        self.action_spaces = {}
        for agent, observation in self.observations_of(self.state()).items():
            self.observation_spaces[agent] = gym.spaces.Box(0, 1, observation.shape, np.float32)
            self.action_spaces[agent] = self._new_action_space()

    def _new_action_space(self) -> gym.Space[Any]:
        """Each agent needs its own, because a space holds the generator that it samples with."""
        if self.model.continuous:
            return gym.spaces.Box(-1, 1, (1,), np.float32)
        return gym.spaces.Discrete(KINDS_OF_WORK)

    def observation_space(self, agent: str) -> gym.Space[Any]:
        """Return an agent's observation space."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gym.Space[Any]:
        """Return an agent's action space: 0 (nothing), 1 (replace) or 2 (inspect), or one continuous value."""
        return self.action_spaces[agent]

    def state(self) -> Array:
        """Return the observation of the Gymnasium environment, for a centralised critic."""
        return self._env.runner.observe()[0]

    def observations_of(self, state: Array) -> dict[str, Array]:
        """Return what each agent sees in a state. With this, a team of agents can be scored as one policy."""
        *beliefs, time = np.split(np.asarray(state, np.float32), self.model.mechanics.first_fields[1:])
        return {agent: np.append(belief, time) for agent, belief in zip(self.possible_agents, beliefs, strict=True)}

    def reset(self, seed: int | None = None, options: Mapping[str, Any] | None = None) -> tuple[Any, Any]:
        """Start an episode. The options are those of the Gymnasium environment; PettingZoo has others ignored."""
        known_options = {name: value for name, value in (options or {}).items() if name in _RESET_OPTIONS}
        state, info = self._env.reset(seed=seed, options=known_options)
        self.agents = list(self.possible_agents)
        self._cycles = 0
        return self.observations_of(state), {agent: dict(info) for agent in self.agents}

    def step(self, actions: Mapping[str, Any]) -> tuple[Any, Any, Any, Any, Any]:
        """Take a step with an action for each agent."""
        agents = self.agents
        if not agents:
            raise gym.error.ResetNeeded("call reset() before the first step and after the end of an episode")
        if not isinstance(actions, Mapping) or actions.keys() != set(agents):
            allowed = f"a dictionary with an action for each of {agents[0]} to {agents[-1]}"
            raise checks.refuse("actions", actions, allowed)
        state, reward, terminated, _, info = self._env.step([np.ravel(actions[agent]) for agent in agents])
        self._cycles += 1
        truncated = self._cycles == self.max_cycles
        if terminated or truncated:
            self.agents = []
        rewards = dict.fromkeys(agents, reward)
        terminations = dict.fromkeys(agents, terminated)
        truncations = dict.fromkeys(agents, truncated)
        infos = {agent: dict(info) for agent in agents}
        return self.observations_of(state), rewards, terminations, truncations, infos

    def render(self) -> Any:
        """Render as the Gymnasium environment does."""
        return self._env.render()

    def close(self) -> None:
        """Close the window, if there is one."""
        self._env.close()
