"""A fleet as a PettingZoo parallel environment."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from cbm_envs.cbmp.dynamics import Observation
from cbm_envs.core.agents import TeamEnv
from cbm_envs.engine.compiled import Array
from cbm_envs.fleet.env import FleetEnv
from cbm_envs.fleet.model import Fleet

_BANDS = 5  # of levels, in which the units are counted


class FleetParallelEnv(TeamEnv):
    """Each unit is an agent. `cbm_envs.parallel_env` makes one.

    An agent sees its own four CBMP numbers, and then ten about the fleet: the mean level, the highest level outside a
    countdown, the share of failed units, the share of busy crews, the share of units outside a countdown that are more
    worn than itself, and the shares of units that are outside a countdown and in each fifth of the levels. Its
    action space is that of CBMP.

    Every agent gets the fleet's reward. With `unit_costs=True` it gets minus its own cost instead, so that the rewards
    sum to the fleet's, and its `info` has its own `unit_cost` and `marginal_cost`.

    Attributes:
        model: The frozen parameters.
        state_space: The space of `state()`.
    """

    metadata = {**FleetEnv.metadata, "name": "fleet_v0"}  # noqa: RUF012
    _reset_options = ("level", "periods_left")

    def __init__(self, env: FleetEnv, max_cycles: int) -> None:
        assert isinstance(env.model, Fleet)
        self.model = env.model
        self._unit_keys = env.unit_keys
        names = [f"unit_{i}" for i in range(self.model.units)]
        super().__init__(env, names, max_cycles)

    def _new_action_space(self) -> gym.Space[Any]:
        return self.model.mechanics.unit.action_space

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

    def _infos(self, info: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
        """Give each agent a copy of the fleet's `info`, with its own numbers in place of those of all units."""
        common = {key: value for key, value in info.items() if key not in self._unit_keys}
        infos = {agent: dict(common) for agent in self.possible_agents}
        if self._unit_keys:
            for i, agent in enumerate(self.possible_agents):
                infos[agent]["unit_cost"] = float(info["unit_costs"][i])
                infos[agent]["marginal_cost"] = float(info["marginal_costs"][i])
        return infos

    def _rewards(self, reward: float, infos: Mapping[str, Any]) -> dict[str, float]:
        if not self._unit_keys:
            return super()._rewards(reward, infos)
        return {agent: 0.0 - info["unit_cost"] for agent, info in infos.items()}
