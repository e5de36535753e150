"""A fleet as a PettingZoo parallel environment."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from pettingzoo import ParallelEnv

from cbm_envs.cbmp.dynamics import Observation
from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array
from cbm_envs.fleet.env import FleetEnv
from cbm_envs.fleet.model import Fleet

_BANDS = 5
_SIZE = len(Observation) + 5 + _BANDS
_OPTIONS = ("level", "periods_left")


class FleetParallelEnv(ParallelEnv):
    """Each unit is an agent. `cbm_envs.parallel_env` makes one.

    An agent sees its own four CBMP numbers, and then ten about the fleet: the mean level, the highest level outside a
    countdown, the share of failed units, the share of busy crews, the share of units outside a countdown that are more
    worn than itself, and the shares of units that are outside a countdown and in each fifth of the levels.

    Attributes:
        model: The frozen parameters.
        state_space: The space of `state()`.
    """

    metadata = {**FleetEnv.metadata, "name": "fleet_v0"}  # noqa: RUF012

    def __init__(self, env: FleetEnv, max_cycles: int) -> None:
        assert isinstance(env.model, Fleet)
        self._env, self.model, self.render_mode, self.max_cycles = env, env.model, env.render_mode, max_cycles
        self.possible_agents = [f"unit_{i}" for i in range(self.model.units)]
        self.agents: list[str] = []
        self.state_space = env.observation_space
        self.observation_spaces = {name: gym.spaces.Box(0, 1, (_SIZE,), np.float32) for name in self.possible_agents}
        self.action_spaces = dict.fromkeys(self.possible_agents, self.model.mechanics.unit.action_space)

    def observation_space(self, agent: str) -> gym.Space[Any]:
        """Return an agent's observation space, whose size does not depend on the number of units."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gym.Space[Any]:
        """Return an agent's action space, which is that of CBMP."""
        return self.action_spaces[agent]

    def state(self) -> Array:
        """Return the observation of the Gymnasium environment, for a centralised critic."""
        return self._env.runner.observe()[0]

    def observations_of(self, state: Array) -> dict[str, Array]:
        """Return what each agent sees in a state. With this, a team of agents can be scored as one policy."""
        units, mechanics = np.reshape(state, (self.model.units, len(Observation))), self.model.mechanics
        (levels,), (lefts,) = mechanics.read(units)
        waiting = np.sort(levels[lefts == 0])
        bands = np.bincount(np.minimum(waiting * _BANDS // mechanics.levels, _BANDS - 1), minlength=_BANDS)
        fleet = [
            levels.mean() / mechanics.levels,
            waiting.max(initial=0) / mechanics.levels,
            units[:, Observation.FAILED].mean(),
            (lefts > 0).sum() / mechanics.crews,
        ]
        more_worn = (len(waiting) - np.searchsorted(waiting, levels, side="right")) / len(units)
        rows = np.column_stack([units, [fleet] * len(units), more_worn, [bands / len(units)] * len(units)])
        return dict(zip(self.possible_agents, rows.astype(np.float32), strict=True))

    def reset(self, seed: int | None = None, options: Mapping[str, Any] | None = None) -> tuple[Any, Any]:
        """Start an episode. The options are those of the Gymnasium environment; PettingZoo has others ignored."""
        known = {name: value for name, value in (options or {}).items() if name in _OPTIONS}
        state, info = self._env.reset(seed=seed, options=known)
        self.agents, self._cycles = list(self.possible_agents), 0
        return self.observations_of(state), {name: dict(info) for name in self.agents}

    def step(self, actions: Mapping[str, Any]) -> tuple[Any, Any, Any, Any, Any]:
        """Take a step with an action for each agent."""
        if not (names := self.agents):
            raise gym.error.ResetNeeded("call reset() before the first step and after the end of an episode")
        if not isinstance(actions, Mapping) or actions.keys() != set(names):
            raise checks.refuse("actions", actions, f"a dictionary with an action for each of unit_0 to {names[-1]}")
        state, reward, _, _, info = self._env.step([np.ravel(actions[name]) for name in names])
        self._cycles += 1
        truncated = self._cycles >= self.max_cycles
        self.agents = [] if truncated else names
        shared = (dict.fromkeys(names, value) for value in (reward, False, truncated))
        return self.observations_of(state), *shared, {name: dict(info) for name in names}  # type: ignore[return-value]

    def render(self) -> Any:
        """Render as the Gymnasium environment does."""
        return self._env.render()

    def close(self) -> None:
        """Close the window, if there is one."""
        self._env.close()
