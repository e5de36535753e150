"""What the solvers return."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cbm_envs.compiled import Array
from cbm_envs.model import Model
from exact.policies import Policy


@dataclass(frozen=True, eq=False)
class Solution:
    """The optimum of a model."""

    value: float
    bounds: tuple[float, float]  # around the true optimum
    certified: bool  # False where the value is only the best known
    policy: Policy = field(repr=False)
    details: dict[str, Any]  # the policy's own numbers: a threshold, control limits, a schedule
    _measure: Callable[[], dict[str, float]] = field(repr=False)
    _values: Any = field(repr=False)  # what the model's solver needs to price a wrong decision

    @property
    def model(self) -> Model:
        return self.policy.model

    @cached_property
    def metrics(self) -> dict[str, float]:
        """Named long-run measures of the optimal policy."""
        return self._measure()


class Loss(NamedTuple):
    """Where a gap is lost: the observation of each state, and its share. The shares sum to the gap."""

    observations: Array
    shares: Array


class Measurement(NamedTuple):
    value: float
    metrics: dict[str, float]
    regrets: Callable[[Solution], tuple[Array, Array]]  # observations, and what is lost there in the value's units


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The exact worth of a policy."""

    value: float
    gap: float  # relative distance from the optimum, 0 at best
    optimum: float
    metrics: dict[str, float]
    _regrets: Callable[[], tuple[Array, Array]] | None = field(repr=False)

    @cached_property
    def loss(self) -> Loss | None:
        """Where the gap is lost. None for a policy with `overrides`, whose states are not the environment's."""
        if self._regrets is None:
            return None
        observations, regrets = self._regrets()
        if self.optimum == 0:
            return Loss(observations, np.where(regrets > 1e-12, self.gap, 0.0))
        return Loss(observations, regrets / self.optimum)


class Strategy(NamedTuple):
    """One row of a comparison between classes of policies."""

    name: str
    value: float
    description: str
    metrics: dict[str, float]
