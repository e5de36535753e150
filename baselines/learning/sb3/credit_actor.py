"""The policy of `unit-credit`: the network of `units`, with a gate through which all requests must pass.

In each period the gate opens or stays shut for the whole fleet, and each unit chooses a rate and whether to ask.
Without the gate, a fleet could not try out waiting for a larger group: if many ask, no single unit can stop the set-up.

A unit has few states, so the networks take a fleet as the numbers of its units' states, and work out a unit's
description once for each state.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import nn

from baselines.agents.networks import Layer
from cbm_envs.engine.compiled import Array, jit

_SHUT_GATE_PENALTY = 1e4  # on the score of asking in a saved agent, for each unit of the gate's log odds below 0
_ASK, _BASELINE, _FIRST_RATE = range(3)  # the outputs for a unit


class Outputs(NamedTuple):
    """What the actor gives for some fleets."""

    gate_logits: torch.Tensor  # [fleet]
    ask_logits: torch.Tensor  # [fleet, unit]
    rate_log_probabilities: torch.Tensor  # [rate, fleet, unit]; a softmax is far quicker along the first axis
    baselines: torch.Tensor  # [fleet, unit]: the credit that each unit's rate is expected to get


class Choices(NamedTuple):
    """The three kinds of choice, or a number for each of them."""

    gate: torch.Tensor  # [fleet]
    asks: torch.Tensor  # [fleet, unit]
    rates: torch.Tensor  # [fleet, unit]


def count_states(states: torch.Tensor, state_count: int) -> torch.Tensor:
    """Turn states [..., unit] into the number of units [..., state] in each state."""
    counts = torch.zeros(*states.shape[:-1], state_count)
    return counts.scatter_add_(-1, states, torch.ones(states.shape))


@jit
def _states_with_maximum(descriptions: Array, states: Array) -> Array:
    """Return, for each fleet and each entry of a description, the state of the unit in which that entry is largest."""
    width = descriptions.shape[1]
    best_states = np.zeros((len(states), width), np.int32)
    maxima = np.empty(width, np.float32)
    for fleet in range(len(states)):
        maxima[:] = -1
        fleet_best = best_states[fleet]
        for state in states[fleet]:
            description = descriptions[state]
            for entry in range(width):
                fleet_best[entry] = np.int32(state) if description[entry] > maxima[entry] else fleet_best[entry]
                maxima[entry] = max(maxima[entry], description[entry])
    return best_states


class Actor(nn.Module):
    """Describes each unit, and then joins that with the mean and the maximum over the fleet.

    Args:
        features: A row for each state of a unit, the new unit's first.
        widths: Those of a description, and of the joined layer.
        units: The size of the fleet.
        rate_count: The number of rates.
        leaning: The log odds of the full rate against the lowest, at the start.
    """

    def __init__(self, features: Array, widths: Sequence[int], units: int, rate_count: int, leaning: float) -> None:
        super().__init__()
        description_width, joined_width = widths
        self._features = torch.tensor(features)
        self.describe = nn.Linear(features.shape[1], description_width)
        self.from_fleet = nn.Linear(2 * description_width, joined_width)
        self.from_unit = nn.Linear(description_width, joined_width)
        self.head = nn.Linear(joined_width, _FIRST_RATE + rate_count)
        self.gate = nn.Linear(2 * description_width, 1)
        with torch.no_grad():
            # The first policy is nearly the same in all states. The baseline keeps its weights, so that fitting it
            # trains the earlier layers from the start.
            self.head.weight[_ASK] *= 0.01
            self.head.weight[_FIRST_RATE:] *= 0.01
            self.head.bias[_ASK] = 0
            self.head.bias[_FIRST_RATE:] = leaning * torch.linspace(-1, 0, rate_count)
            self.gate.weight.zero_()
            self.gate.bias.zero_()
            self._centre = self.describe(self._features[0]).relu().repeat(2)
        # A mean over many units hardly varies, so the summary is centred, and the mean is magnified.
        self._gains = torch.tensor([math.sqrt(units), 1.0]).repeat_interleave(description_width)

    def forward(self, states: torch.Tensor, is_update: bool = False) -> Outputs:
        """Take states [fleet, unit]. An update centres the summary on its own batch, and later calls follow that."""
        fleets, units = states.shape
        descriptions = self.describe(self._features).relu()
        means = count_states(states, len(descriptions)) @ descriptions / units
        best_states = _states_with_maximum(descriptions.detach().numpy(), states.numpy())
        maxima = descriptions.gather(0, torch.from_numpy(best_states).long())
        summary = torch.cat([means, maxima], dim=1)
        centre = self._centre
        if is_update:
            centre = summary.mean(0)
            self._centre = self._centre.lerp(centre.detach(), 0.5)
        summary = (summary - centre) * self._gains

        from_units = self.from_unit(descriptions).index_select(0, states.reshape(-1)).view(fleets, units, -1)
        joined = (from_units + self.from_fleet(summary)[:, None]).relu_().view(fleets * units, -1)
        outputs = torch.addmm(self.head.bias[:, None], self.head.weight, joined.T).view(-1, fleets, units)
        return Outputs(
            self.gate(summary)[:, 0], outputs[_ASK], outputs[_FIRST_RATE:].log_softmax(0), outputs[_BASELINE]
        )

    @torch.no_grad()
    def as_layers(self) -> list[Layer]:
        """Return the greedy policy as the layers of `networks.shared_scores`.

        The gate becomes one more joined unit, which is above 0 when the gate is shut, and then rules out asking.
        """
        fleet_weights = torch.cat([self.from_fleet.weight, -self.gate.weight]) * self._gains
        fleet_biases = torch.cat([self.from_fleet.bias, -self.gate.bias]) - fleet_weights @ self._centre
        unit_weights = nn.functional.pad(self.from_unit.weight, (0, 0, 0, 1))
        unit_biases = nn.functional.pad(self.from_unit.bias, (0, 1))

        head_weights = nn.functional.pad(self.head.weight, (0, 1))
        head_weights[_ASK, -1] = -_SHUT_GATE_PENALTY
        layers = [
            (self.describe.weight, self.describe.bias),
            (fleet_weights, fleet_biases),
            (unit_weights, unit_biases),
            (_by_action(head_weights), _by_action(self.head.bias)),
        ]
        return [(weights.detach().numpy().T.copy(), biases.detach().numpy().copy()) for weights, biases in layers]


def _by_action(outputs: torch.Tensor) -> torch.Tensor:
    """A unit's actions are every rate without a request, and then every rate with one."""
    rates = outputs[_FIRST_RATE:]
    return torch.cat([rates, rates + outputs[_ASK]])


def sample(outputs: Outputs) -> Choices:
    """Draw whether each gate opens, whether each unit asks, and the index of each unit's rate."""
    gate = torch.rand(outputs.gate_logits.shape) < outputs.gate_logits.sigmoid()
    asks = torch.rand(outputs.ask_logits.shape) < outputs.ask_logits.sigmoid()
    cumulative = outputs.rate_log_probabilities[:-1].exp().cumsum(0)
    rates = (cumulative < torch.rand(outputs.ask_logits.shape)).sum(0)
    return Choices(gate, asks, rates)


def log_probabilities(outputs: Outputs, choices: Choices) -> Choices:
    """Return the log-probability of each single choice."""
    gate = nn.functional.logsigmoid(torch.where(choices.gate, outputs.gate_logits, -outputs.gate_logits))
    asks = nn.functional.logsigmoid(torch.where(choices.asks, outputs.ask_logits, -outputs.ask_logits))
    rates = outputs.rate_log_probabilities.gather(0, choices.rates[None])[0]
    return Choices(gate, asks, rates)
