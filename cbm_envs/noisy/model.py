"""Parameters and encodings of CBMP with noisy readings."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from cbm_envs.cbmp.dynamics import Observation
from cbm_envs.cbmp.model import CBMP, CBMPMechanics
from cbm_envs.core import checks
from cbm_envs.core.model import Sizes
from cbm_envs.engine.batch import Dynamics
from cbm_envs.engine.compiled import Array
from cbm_envs.noisy import belief
from cbm_envs.noisy.dynamics import WITH_BELIEF, WITHOUT_BELIEF, Constants, History, Sample, State

MAX_LEVELS = 2000  # the time of a belief's update grows with the square of this


@dataclass(frozen=True, kw_only=True)
class CBMPNoisy(CBMP):
    """CBMP in which the level is hidden, and the agent gets a noisy reading of it at every step.

    It has the keywords of `CBMP`. The defaults of `period`, `level_step` and `rate_steps` differ.

    Args:
        reading_std: The standard deviation of a reading's normal error, in the units of `failure_level`.
        observe_belief: Whether the observation also holds the exact probability of each level, given the history.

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
    """The encodings of CBMP with the reading in the place of the level, and the distribution of the readings."""

    model: CBMPNoisy
    observation_parameters = ("observe_belief",)

    def __init__(self, model: CBMPNoisy) -> None:
        super().__init__(model)
        self.dynamics: Dynamics[Any] = WITH_BELIEF if model.observe_belief else WITHOUT_BELIEF

    def with_belief(self) -> CBMPNoisy:
        """Return the model with `observe_belief=True`."""
        return replace(self.model, observe_belief=True)

    @cached_property
    def likelihoods(self) -> Array:
        """The probability of each [reading, level]. The last reading, like the last level, means failure."""
        noise = max(self.model.reading_std / self.model.level_step, 1e-100)
        working_levels = np.arange(self.levels)
        # A reading is rounded, and the lowest and the highest take the tails.
        edges = np.concatenate([[-np.inf], working_levels[1:] - 0.5, [np.inf]])
        z_scores = (edges[:, None] - working_levels) / noise
        # Above the level, the upper tail keeps the digits of a small probability.
        sign = np.where(z_scores[:-1] > 0, -1, 1)
        at_lower_edge = scipy.special.ndtr(sign * z_scores[:-1])
        at_upper_edge = scipy.special.ndtr(sign * z_scores[1:])
        likelihoods = np.eye(self.levels + 1)
        likelihoods[:-1, :-1] = np.abs(at_upper_edge - at_lower_edge)
        return likelihoods

    @cached_property
    def constants(self) -> Constants:
        """The parameters, as a step reads them."""
        return Constants(
            unit=self.model.as_cbmp().mechanics.constants,
            noise=self.model.reading_std / self.model.level_step,
            bayes=belief.Filter(self.likelihoods, self._listed_wear(), float(self.wear_shape)),
        )

    def _listed_wear(self) -> Array:
        """Return the probabilities of a period's wear as [rate, grid steps]; no rows if any rate can be chosen."""
        if self.model.continuous and self.model.adjustable_rate:
            return np.empty((0, self.levels))
        scales = np.maximum(self.mean_steps(self.rates), 1e-100) / self.wear_shape
        upper_edges = np.arange(self.levels) + 0.5
        exceeding = scipy.special.gammaincc(self.wear_shape, upper_edges / scales[:, None])
        return -np.diff(exceeding, prepend=1)

    @cached_property
    def sizes(self) -> Sizes:
        """Those of CBMP, with the draws of a reading, and with the belief in the observation or in the notes."""
        sizes = self.model.as_cbmp().mechanics.sizes._replace(draws=len(Sample))
        if self.model.observe_belief:
            return sizes._replace(observation=len(Observation) + self.levels + 1)
        return sizes._replace(notes=belief.notes_length(self.constants.bayes))

    def start(self, rng: np.random.Generator, level: float = 0, periods_left: int | None = None) -> list[float]:
        """Start as CBMP does. The belief is sure of that level, and the first reading is drawn afterwards."""
        level_in_steps, countdown = super().start(rng, level, periods_left)
        reading = level_in_steps
        if self.model.observe_belief:
            probabilities = np.arange(self.levels + 1) == level_in_steps
            return [level_in_steps, countdown, reading, *probabilities]
        history = {History.KNOWN_LEVEL: level_in_steps, History.PERIODS: 0, History.PACE: 0}
        return [level_in_steps, countdown, reading, *history.values()]

    def condensed_notes(self, states: Array, notes: Array) -> Array:
        """Let the filter catch up in these notes, and return a copy of them without the log."""
        if self.model.observe_belief:
            return notes.copy()
        bayes = self.constants.bayes
        belief.catch_up(bayes, states[:, History.KNOWN_LEVEL].copy(), states[:, History.PERIODS].copy(), notes)
        return notes[:, : belief.length_without_log(bayes)].copy()

    def beliefs(self, states: Array, notes: Array) -> Array:
        """Return the probability of each level, given all readings and rates, as a row for each environment."""
        if self.model.observe_belief:
            return states[:, State.BELIEF :]
        return self.condensed_notes(states, notes)[:, : self.levels + 1]

    def redraw(self, states: Array, notes: Array, rng: np.random.Generator) -> Array:
        """Draw each level from its belief."""
        cumulative = self.beliefs(states, notes).cumsum(axis=1)
        draws = rng.random((len(states), 1)) * cumulative[:, -1:]  # a belief sums to 1 only within rounding
        redrawn = states.copy()
        redrawn[:, State.LEVEL] = (cumulative <= draws).sum(axis=1)
        return redrawn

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
        observations = self.model.as_cbmp().mechanics.all_observations()
        if not self.model.observe_belief:
            return observations
        readings, _ = self.read(observations)
        beliefs = np.eye(self.levels + 1, dtype=np.float32)[readings]
        return np.hstack([observations, beliefs])
