"""Turns what a policy puts out into actions, or into their probabilities.

Throughout, `count` is the number of observations in a call, or None if the policy got one and not a batch.
"""

import math
import reprlib
from typing import Any

import gymnasium as gym
import numpy as np
from scipy import special

from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array
from exact.probing.adapter import Output


class MisfitError(checks.InputError):
    """An answer has another shape than this way of calling the policy should give. Another way may still work.

    Attributes:
        cure: How to say what the answer means, if it looks like one that can be used.
    """

    cure = ""


def as_array(value: Any) -> Array:
    """Convert a tensor or nested lists. What is no block of numbers becomes an array of objects."""
    if isinstance(value, np.ndarray):
        return value
    if hasattr(value, "detach"):
        return np.asarray(value.detach().cpu())
    if isinstance(value, list | tuple) and value and hasattr(value[0], "detach"):
        value = [as_array(item) for item in value]
    try:
        return np.asarray(value)
    except (ValueError, RuntimeError, TypeError):
        return np.asarray(None)


def is_numeric(array: Array) -> bool:
    """Say whether an array holds booleans, integers or floats."""
    return array.dtype.kind in "biuf"


def is_distribution(value: Any) -> bool:
    """Say whether a value is a distribution, torch's or SB3's."""
    return hasattr(value, "log_prob") and hasattr(value, "sample")


def describe(value: Any) -> str:
    """Name a result in a message."""
    if isinstance(value, tuple):
        return f"({', '.join(describe(item) for item in value[:6])})"
    if isinstance(value, dict):
        return f"a dictionary with the keys {reprlib.repr(list(value))}"
    if is_distribution(value):
        return "a distribution"
    array = as_array(value)
    if is_numeric(array):
        return f"shape {array.shape}"
    return " ".join(reprlib.repr(value).split())


def refuse_nan(array: Array) -> None:
    """Refuse NaN, which a later argmax or comparison would turn into an ordinary action."""
    if array.dtype.kind == "f" and np.isnan(array).any():
        raise checks.InputError("the policy answers NaN, so it has no value; its training may have diverged")


def has_shape(array: Array, shape: tuple[int, ...], count: int | None) -> bool:
    """Say whether an array holds numbers of this shape for each observation, give or take axes of length 1."""
    if not is_numeric(array):
        return False
    if count is None:
        return array.size == math.prod(shape)
    return array.shape[:1] == (count,) and array.size == count * math.prod(shape)


def reshaped(value: Any, shape: tuple[int, ...], count: int | None) -> Array:
    """Return a result with this shape for each observation, or raise MisfitError."""
    array = as_array(value)
    wanted = shape if count is None else (count, *shape)
    if not has_shape(array, shape, count):
        raise MisfitError(f"it returned {describe(value)}, where shape {wanted} is wanted")
    refuse_nan(array)
    return array.reshape(wanted)


def normalised(probabilities: Array) -> Array:
    """Check rows of probabilities, and remove their rounding errors."""
    probabilities = probabilities.astype(float)
    totals = probabilities.sum(axis=-1, keepdims=True)
    if (probabilities < 0).any() or not np.allclose(totals, 1, atol=1e-4):
        raise checks.refuse("the policy's probabilities", probabilities, "rows of numbers from 0 to 1 that sum to 1")
    return np.asarray(probabilities / totals)


def sample(probabilities: Array) -> Array:
    """Draw an action from each row of probabilities. The global generator is seeded while a policy is scored."""
    cumulative = probabilities.cumsum(axis=-1)
    uniform = np.random.random((*cumulative.shape[:-1], 1))  # noqa: NPY002
    return np.asarray((cumulative[..., :-1] <= uniform).sum(axis=-1))


def _mode(distribution: Any) -> Any:
    """Return the usual deterministic action. That of a squashed Gaussian is its squashed mean."""
    if hasattr(distribution, "transforms"):
        action = _mode(distribution.base_dist)
        for transform in distribution.transforms:
            action = transform(action)
        return action
    mode = distribution.mode
    return mode() if callable(mode) else mode  # SB3's distributions have a method, and torch's a property


class OutputReader:
    """Reads outputs for one action space.

    Attributes:
        shape: That of one action.
        scores_shape: That of the scores for one observation, or None if the actions have no scores.
        remarks: How outputs were turned into actions, as phrases that follow "its action is".
        met_probabilities: Whether an output has given the probabilities of all the actions.
    """

    def __init__(self, space: Any, deterministic: bool) -> None:
        self.space = space
        self.deterministic = deterministic
        self.shape: tuple[int, ...] = space.shape
        self.is_continuous = isinstance(space, gym.spaces.Box)
        self.scores_shape: tuple[int, ...] | None = None
        if isinstance(space, gym.spaces.Discrete):
            self.scores_shape = (int(space.n),)
        elif isinstance(space, gym.spaces.MultiDiscrete) and np.ptp(space.nvec) == 0:
            self.scores_shape = (*space.shape, int(space.nvec.max()))
        self.remarks: set[str] = set()
        self.met_probabilities = False

    def kind_of(self, value: Any, count: int | None) -> Output | None:
        """Return the only thing that a result can be by its type and shape, or None if it cannot decide an action."""
        if is_distribution(value):
            return Output.DISTRIBUTION
        array = as_array(value)
        if has_shape(array, self.shape, count):
            return Output.ACTION
        if self.scores_shape is None or array.dtype.kind != "f" or not has_shape(array, self.scores_shape, count):
            return None
        if (array >= 0).all() and np.allclose(array.reshape(-1, self.scores_shape[-1]).sum(axis=1), 1):
            return Output.PROBABILITIES
        return Output.SCORES

    def actions(self, value: Any, output: str, count: int | None) -> Array:
        """Return the actions that a result of this kind stands for."""
        if output == Output.ACTION:
            return reshaped(value, self.shape, count)
        if output == Output.DISTRIBUTION:
            return self._from_distribution(value, count)
        if output == Output.SCORES or self.deterministic:
            scores = self._scores(value, count)
            self.remarks.add("the highest of its outputs")
            return np.asarray(scores.argmax(axis=-1))
        probabilities = self.probabilities(value, output, count)
        self.met_probabilities = True
        self.remarks.add("a draw from its distribution")
        return sample(probabilities)

    def probabilities(self, value: Any, output: str, count: int | None) -> Array:
        """Return the probabilities that logits, probabilities or a categorical distribution give to the actions."""
        if output == Output.DISTRIBUTION:
            value = value.probs
        scores = self._scores(value, count)
        if output == Output.LOGITS:
            scores = special.softmax(scores.astype(float), axis=-1)
        return normalised(scores)

    def is_within_bounds(self, actions: Array) -> bool:
        """Say whether continuous actions lie in the action space."""
        return bool(((self.space.low <= actions) & (actions <= self.space.high)).all())

    def squashed(self, actions: Array) -> Array:
        """Put unbounded actions through tanh, and scale them to the action space."""
        self.remarks.add("squashed by tanh")
        centre = (self.space.high + self.space.low) / 2
        half_width = (self.space.high - self.space.low) / 2
        return np.asarray(centre + half_width * np.tanh(actions))

    def _scores(self, value: Any, count: int | None) -> Array:
        assert self.scores_shape is not None
        return reshaped(value, self.scores_shape, count)

    def _from_distribution(self, distribution: Any, count: int | None) -> Array:
        if not is_distribution(distribution):
            raise MisfitError(f"it returned {describe(distribution)}, where a distribution is wanted")
        if hasattr(distribution, "probs"):
            probabilities = as_array(distribution.probs)
            refuse_nan(probabilities)
            self.met_probabilities = probabilities.shape[-1:] == self.scores_shape
        if self.deterministic:
            self.remarks.add("the mode of its distribution")
            return reshaped(_mode(distribution), self.shape, count)
        self.remarks.add("a draw from its distribution")
        return reshaped(distribution.sample(), self.shape, count)
