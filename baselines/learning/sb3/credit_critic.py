"""The critic of `unit-credit`, and the credit that it gives to each choice.

The value V of a fleet is a small network of sums over its units. The credit of a choice is the step's reward plus γ·V
of the next state, less the same for an imagined step on which that choice has no bearing. So the policy gradient is
that of the whole fleet's cost, with what a unit does to the others in it, but most of the others' noise is gone.

- For a unit's rate, the imagined step is the real one, except that this unit produces in full and does not wear.
- For the gate and the requests, it is the real one, except that no countdown starts.

A unit's state has the number  periods left · level count + level.
"""

import math

import numpy as np
import torch
from torch import nn

from baselines.learning.sb3.credit_actor import count_states
from cbm_envs.cbmp.dynamics import Observation
from cbm_envs.engine.compiled import Array

_WIDTH = 64
_LEVEL_RAMPS = 24
_LEAST_VARIANCE = 0.25  # of a sum, so that a rare feature is not blown up
_ROWS_AT_A_TIME = 4096  # to stay in the processor's cache
_OUTPUTS = 3  # the value, and then two baselines
_VALUE, _FIRST_BASELINE = range(2)


def _unit_features(observations: Array) -> Array:
    """Summed over a fleet, these count the units above each level, apart for those in a countdown."""
    ramps = (observations[:, [Observation.LEVEL]] * _LEVEL_RAMPS - np.arange(_LEVEL_RAMPS)).clip(0, 1)
    wear = np.column_stack([ramps, observations[:, Observation.FAILED]])
    is_scheduled = observations[:, [Observation.SCHEDULED]]
    columns = [wear * (1 - is_scheduled), wear * is_scheduled, is_scheduled, observations[:, Observation.PERIODS_LEFT]]
    return np.column_stack(columns).astype(np.float32)


class Critic(nn.Module):
    """Gives a fleet's value, and the credit that its requests are expected to get.

    Args:
        observations: A unit's observation in each of its states.
        level_count: The number of its levels, failure included.
        units: The size of the fleet.
    """

    def __init__(self, observations: Array, level_count: int, units: int) -> None:
        super().__init__()
        self._features = torch.tensor(_unit_features(observations))
        self._level_count = level_count
        self._value_scale = math.sqrt(units) / 2
        feature_count = self._features.shape[1]
        self._means = torch.zeros(feature_count)
        self._variances = torch.zeros(feature_count)
        self._rollouts_seen = 0
        self.network = nn.Sequential(
            nn.Linear(feature_count, _WIDTH),
            nn.ReLU(inplace=True),
            nn.Linear(_WIDTH, _WIDTH),
            nn.ReLU(inplace=True),
            nn.Linear(_WIDTH, _OUTPUTS),
        )
        self.linear = nn.Linear(feature_count, 1)  # a plain sum over the units, which is most of the value
        with torch.no_grad():
            self.linear.weight.zero_()
            self.network.get_parameter("4.weight").mul_(0.1)

    def _sums(self, states: torch.Tensor) -> torch.Tensor:
        return count_states(states, len(self._features)) @ self._features

    def _deviations(self) -> torch.Tensor:
        return (self._variances + _LEAST_VARIANCE).sqrt()

    def follow(self, states: torch.Tensor) -> None:
        """Update the running statistics of the sums with a rollout. They move less and less."""
        sums = self._sums(states).flatten(0, -2)
        weight = max(1 / (10 + self._rollouts_seen), 0.002) if self._rollouts_seen else 1.0
        self._means.lerp_(sums.mean(0), weight)
        self._variances.lerp_((sums - self._means).square().mean(0), weight)
        self._rollouts_seen += 1

    def inputs(self, states: torch.Tensor) -> torch.Tensor:
        """Turn states [..., unit] into standardised sums over the units."""
        return (self._sums(states) - self._means) / self._deviations()

    def forward(self, inputs: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """Return the values, and two baselines for the requests' credit: in any case, and if the gate is open."""
        outputs = self.network(inputs)
        values = (outputs[..., _VALUE] + self.linear(inputs)[..., 0]) * self._value_scale
        return values, outputs[..., _FIRST_BASELINE:]

    def values(self, states: torch.Tensor) -> torch.Tensor:
        """Return the value of each fleet."""
        values, _ = self(self.inputs(states))
        return values

    def worth_of_starts(self, states: torch.Tensor, next_states: torch.Tensor) -> torch.Tensor:
        """Return the value of each next state, less its value had no countdown started."""
        has_started = (states < self._level_count) & (next_states >= self._level_count)
        without_starts = torch.where(has_started, next_states % self._level_count, next_states)
        return self.values(next_states) - self.values(without_starts)

    def worth_of_wear(self, states: torch.Tensor, next_states: torch.Tensor) -> torch.Tensor:
        """Return, as [fleet, unit], the value of the next state less its value had that one unit not worn."""
        wear = (next_states % self._level_count - states % self._level_count).clamp(min=0)  # 0 for a renewed unit
        fleets, units = wear.nonzero(as_tuple=True)
        worn_states = next_states[fleets, units]
        unworn_states = worn_states - wear[fleets, units]

        inputs = self.inputs(next_states)
        values, _ = self(inputs)
        unit_inputs = self._features / self._deviations()
        worth = torch.zeros(states.shape)
        for first in range(0, len(fleets), _ROWS_AT_A_TIME):
            rows = slice(first, first + _ROWS_AT_A_TIME)
            imagined_inputs = inputs.index_select(0, fleets[rows])
            imagined_inputs += unit_inputs.index_select(0, unworn_states[rows])
            imagined_inputs -= unit_inputs.index_select(0, worn_states[rows])
            imagined_values, _ = self(imagined_inputs)
            worth[fleets[rows], units[rows]] = values[fleets[rows]] - imagined_values
        return worth
