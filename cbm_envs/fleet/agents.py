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

_BANDS = 5  # of levels, in which the units are counted
_SUMMARY_LENGTH = 5 + _BANDS  # see `FleetParallelEnv`
_RESET_OPTIONS = ("level", "periods_left")


class FleetParallelEnv(ParallelEnv):
    """Each unit is an agent. `cbm_envs.parallel_env` makes one.

    An agent sees its own four CBMP numbers, and then ten about the fleet: the mean level, the highest level outside a
    countdown, the share of failed units, the share of busy crews, the share of units outside a countdown that are more
    worn than itself, and the shares of units that are outside a countdown and in each fifth of the levels.

    Every agent gets the fleet's reward. With `unit_costs=True` it gets minus its own cost instead, so that the rewards
    sum to the fleet's, and its `info` has its own `unit_cost` and `marginal_cost`.

    Attributes:
        model: The frozen parameters.
        state_space: The space of `state()`.
    """

    metadata = {**FleetEnv.metadata, "name": "fleet_v0"}  # noqa: RUF012

    def __init__(self, env: FleetEnv, max_cycles: int) -> None:
        assert isinstance(env.model, Fleet)
        self._env = env
        self.model = env.model
        self.render_mode = env.render_mode
        self.max_cycles = max_cycles
        self.possible_agents = [f"unit_{i}" for i in range(self.model.units)]
        self.agents: list[str] = []
        self.state_space = env.observation_space
        # Each agent has spaces of its own, because a space holds the generator that it samples with.
        self.observation_spaces = {}
        self.action_spaces = {}
        for agent in self.possible_agents:
            self.observation_spaces[agent] = gym.spaces.Box(0, 1, (len(Observation) + _SUMMARY_LENGTH,), np.float32)
            self.action_spaces[agent] = self.model.mechanics.unit.action_space  # a new object each time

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
        mechanics = self.model.mechanics
        units = self.model.units
        unit_observations = np.reshape(state, (units, len(Observation)))
        (levels,), (periods_left,) = mechanics.read(unit_observations)
        unscheduled_levels = np.sort(levels[periods_left == 0])

        fleet_summary = [
            levels.mean() / mechanics.levels,
            unscheduled_levels.max(initial=0) / mechanics.levels,
            unit_observations[:, Observation.FAILED].mean(),
            np.count_nonzero(periods_left) / mechanics.crews,
        ]
        more_worn_counts = len(unscheduled_levels) - np.searchsorted(unscheduled_levels, levels, side="right")
        bands = np.minimum(unscheduled_levels * _BANDS // mechanics.levels, _BANDS - 1)
        band_shares = np.bincount(bands, minlength=_BANDS) / units

        columns = [
            unit_observations,
            np.tile(fleet_summary, (units, 1)),
            more_worn_counts / units,
            np.tile(band_shares, (units, 1)),
        ]
        rows = np.column_stack(columns).astype(np.float32)
        return dict(zip(self.possible_agents, rows, strict=True))

    def reset(self, seed: int | None = None, options: Mapping[str, Any] | None = None) -> tuple[Any, Any]:
        """Start an episode. The options are those of the Gymnasium environment; PettingZoo has others ignored."""
        known_options = {name: value for name, value in (options or {}).items() if name in _RESET_OPTIONS}
        state, info = self._env.reset(seed=seed, options=known_options)
        self.agents = list(self.possible_agents)
        self._cycles = 0
        return self.observations_of(state), self._infos(info)

    def _infos(self, fleet_info: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
        """Give each agent a copy of the fleet's `info`, with its own numbers in place of those of all units."""
        common = {key: value for key, value in fleet_info.items() if key not in self._env.unit_keys}
        infos = {agent: dict(common) for agent in self.possible_agents}
        if self._env.unit_keys:
            for i, agent in enumerate(self.possible_agents):
                infos[agent]["unit_cost"] = float(fleet_info["unit_costs"][i])
                infos[agent]["marginal_cost"] = float(fleet_info["marginal_costs"][i])
        return infos

    def step(self, actions: Mapping[str, Any]) -> tuple[Any, Any, Any, Any, Any]:
        """Take a step with an action for each agent."""
        agents = self.agents
        if not agents:
            raise gym.error.ResetNeeded("call reset() before the first step and after the end of an episode")
        if not isinstance(actions, Mapping) or actions.keys() != set(agents):
            raise checks.refuse("actions", actions, f"a dictionary with an action for each of unit_0 to {agents[-1]}")
        state, reward, _, _, info = self._env.step([np.ravel(actions[agent]) for agent in agents])
        self._cycles += 1
        truncated = self._cycles >= self.max_cycles
        if truncated:
            self.agents = []
        infos = self._infos(info)
        if self._env.unit_keys:
            rewards = {agent: 0.0 - infos[agent]["unit_cost"] for agent in agents}
        else:
            rewards = dict.fromkeys(agents, reward)
        terminations = dict.fromkeys(agents, False)
        truncations = dict.fromkeys(agents, truncated)
        return self.observations_of(state), rewards, terminations, truncations, infos

    def render(self) -> Any:
        """Render as the Gymnasium environment does."""
        return self._env.render()

    def close(self) -> None:
        """Close the window, if there is one."""
        self._env.close()
