"""Parameters and encodings of CBMP with noisy readings."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from cbm_envs.cbmp.dynamics import Observation
from cbm_envs.cbmp.model import CBMP, CBMPMechanics
from cbm_envs.core import checks
from cbm_envs.core.model import Sizes
from cbm_envs.engine.compiled import Array
from cbm_envs.noisy.dynamics import DYNAMICS, Constants, State

MAX_LEVELS = 2000  # a step's time grows with the square of this


@dataclass(frozen=True, kw_only=True)
class CBMPNoisy(CBMP):
    """CBMP in which the level is hidden, and the agent gets a noisy reading of it at every step.

    It has the keywords of `CBMP`. The defaults of `period`, `level_step` and `rate_steps` differ.

    Args:
        reading_std: The standard deviation of a reading's normal error, in the units of `failure_level`.
        observe_belief: Whether the observation also holds the exact chance of each level, given the history.

    Raises:
        ValueError: If a value is not allowed. The message names the parameter.

    Examples:
        >>> CBMPNoisy(reading_std=12, observe_belief=True).observation_space.shape
        (30,)
    """

    period: float = 2
    rate_steps: int = 4
    level_step: float = 4
    reading_std: float = 24
    observe_belief: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self.validate(checks.number, "reading_std")
        self.validate(checks.flag, "observe_belief")
        checks.multiple("failure_level", self.failure_level, "level_step", self.level_step, MAX_LEVELS)

    @cached_property
    def mechanics(self) -> "NoisyMechanics":
        """The model's inner workings, for the authors of solvers."""
        return NoisyMechanics(self)


class NoisyMechanics(CBMPMechanics):
    """The encodings of CBMP with the reading in the place of the level, and the law of the readings."""

    model: CBMPNoisy
    dynamics = DYNAMICS
    observation_parameters = ("observe_belief",)

    def with_belief(self) -> CBMPNoisy:
        """Return the model with `observe_belief=True`."""
        return replace(self.model, observe_belief=True)

    @cached_property
    def likelihoods(self) -> Array:
        """The chance of each [reading, level]. The last reading, like the last level, means failure."""
        noise, working = max(self.model.reading_std / self.model.level_step, 1e-100), np.arange(self.levels)
        edges = (np.concatenate([[-np.inf], working[1:] - 0.5, [np.inf]])[:, None] - working) / noise
        side = np.where(edges[:-1] > 0, -1, 1)  # the nearer tail keeps the digits of a small chance
        chances = np.eye(self.levels + 1)
        chances[:-1, :-1] = np.abs(scipy.special.ndtr(side * edges[1:]) - scipy.special.ndtr(side * edges[:-1]))
        return chances

    @cached_property
    def constants(self) -> Constants:
        """The parameters, as a step reads them."""
        free = self.model.continuous and self.model.adjustable_rate
        scales = np.maximum(self.mean_steps(np.empty(0) if free else self.rates), 1e-100) / self.wear_shape
        exceeding = scipy.special.gammaincc(self.wear_shape, (np.arange(self.levels) + 0.5) / scales[:, None])
        return Constants(
            unit=self.model.as_cbmp().mechanics.constants,
            noise=self.model.reading_std / self.model.level_step,
            likelihoods=self.likelihoods,
            listed_wear=-np.diff(exceeding, prepend=1),
        )

    @cached_property
    def sizes(self) -> Sizes:
        """A reading takes two more draws."""
        sizes, belief = self.model.as_cbmp().mechanics.sizes, (self.levels + 1) * self.model.observe_belief
        return sizes._replace(observation=len(Observation) + belief, draws=3)

    def start(self, rng: np.random.Generator, level: float = 0, periods_left: int | None = None) -> list[float]:
        """Start as CBMP does. The belief is sure of that level, and the first reading is drawn afterwards."""
        steps, left = super().start(rng, level, periods_left)
        return [steps, left, steps, *(np.arange(self.levels + 1) == steps)]

    def redraw(self, states: Array, notes: Array, rng: np.random.Generator) -> Array:
        """Draw each level from its belief."""
        cumulative, states = states[:, State.BELIEF :].cumsum(axis=1), states.copy()
        states[:, State.LEVEL] = (cumulative <= rng.random((len(states), 1)) * cumulative[:, -1:]).sum(axis=1)
        return states

    def machine_state(self, states: Array) -> Array:
        """The true level and the countdown, without the reading and the belief."""
        return states[..., : State.READING]

    def hidden(self, state: Array) -> dict[str, float]:
        """A frame shows the true level beside the readings."""
        return {"level": float(state[State.LEVEL] * self.model.level_step)}

    def state_indices(self, observations: Array) -> Array:
        """Number the observations as CBMP numbers its states. That is not possible with the belief in them."""
        if self.model.observe_belief:
            raise checks.InputError("observations that hold the belief have no numbers")
        return super().state_indices(observations)

    def all_observations(self) -> Array:
        """List every reading in each layer, with a belief, if one is observed, that trusts the reading."""
        seen = self.model.as_cbmp().mechanics.all_observations()
        beliefs = np.eye(self.levels + 1, dtype=np.float32)[self.read(seen)[0]]
        return np.hstack([seen, beliefs]) if self.model.observe_belief else seen
