"""What the PettingZoo parallel environments have in common. It needs the `multiagent` extra."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from pettingzoo import ParallelEnv

from cbm_envs.core import checks
from cbm_envs.core.env import Env
from cbm_envs.engine.compiled import Array


class TeamEnv(ParallelEnv, ABC):
    """A Gymnasium environment of several machines, in which each machine is an agent.

    Args:
        env: The environment, whose action has a part for each agent.
        names: The agents, in the order of those parts.
        max_cycles: The steps after which an episode is truncated, or None for no limit.

    Attributes:
        state_space: The space of `state()`.
    """

    _reset_options: ClassVar[tuple[str, ...]]

    def __init__(self, env: Env, names: list[str], max_cycles: int | None) -> None:
        self._env = env
        self.render_mode = env.render_mode
        self.max_cycles = max_cycles
        self.possible_agents = names
        self.agents: list[str] = []
        self.state_space = env.observation_space
        # Each agent has spaces of its own, because a space holds the generator that it samples with.
        self.observation_spaces = {}
        self.action_spaces = {}
        for agent, observation in self.observations_of(self.state()).items():
            self.observation_spaces[agent] = gym.spaces.Box(0, 1, observation.shape, np.float32)
            self.action_spaces[agent] = self._new_action_space()

    @abstractmethod
    def observations_of(self, state: Array) -> dict[str, Array]:
        """Return what each agent sees in a state. With this, a team of agents can be scored as one policy."""

    @abstractmethod
    def _new_action_space(self) -> gym.Space[Any]:
        """Return one agent's action space, as a new object."""

    def _infos(self, info: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
        """Give each agent a copy of the whole system's `info`."""
        return {agent: dict(info) for agent in self.possible_agents}

    def _rewards(self, reward: float, infos: Mapping[str, Any]) -> dict[str, float]:
        """Give each agent the whole system's reward."""
        return dict.fromkeys(self.possible_agents, reward)

    def observation_space(self, agent: str) -> gym.Space[Any]:
        """Return an agent's observation space."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gym.Space[Any]:
        """Return an agent's action space."""
        return self.action_spaces[agent]

    def state(self) -> Array:
        """Return the observation of the Gymnasium environment, for a centralised critic."""
        return self._env.runner.observe()[0]

    def reset(self, seed: int | None = None, options: Mapping[str, Any] | None = None) -> tuple[Any, Any]:
        """Start an episode. The options are those of the Gymnasium environment; PettingZoo has others ignored."""
        known_options = {name: value for name, value in (options or {}).items() if name in self._reset_options}
        state, info = self._env.reset(seed=seed, options=known_options)
        self.agents = list(self.possible_agents)
        self._cycles = 0
        return self.observations_of(state), self._infos(info)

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
        truncated = self.max_cycles is not None and self._cycles >= self.max_cycles
        if terminated or truncated:
            self.agents = []
        infos = self._infos(info)
        terminations = dict.fromkeys(agents, terminated)
        truncations = dict.fromkeys(agents, truncated)
        return self.observations_of(state), self._rewards(reward, infos), terminations, truncations, infos

    def render(self) -> Any:
        """Render as the Gymnasium environment does."""
        return self._env.render()

    def close(self) -> None:
        """Close the window, if there is one."""
        self._env.close()
