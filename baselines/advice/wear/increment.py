"""The distribution of the wear over a stretch of time."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from cbm_envs.engine.compiled import Array

_KNOWN_SCALE = 1e-10  # with less dispersion than this, the scale counts as known
_TAIL = 24.0  # minus the logarithm of a probability that does not matter


class Increment(NamedTuple):
    """Gamma wear whose scale may be uncertain. The fields are numbers, or arrays that broadcast.

    An uncertain scale has an inverse gamma distribution with the shape k = 2 + 1 / dispersion. With
    c = (k − 1) · scale, the wear W then has W / (W + c) ~ Beta(shape, k).

    Attributes:
        shape: The shape of the gamma distribution.
        scale: The mean of its scale.
        dispersion: The scale's squared coefficient of variation, which is 0 if it is known.
    """

    shape: Any
    scale: Any
    dispersion: Any

    @property
    def mean(self) -> Any:
        """The mean wear."""
        return self.shape * self.scale

    @property
    def variance(self) -> Any:
        """The variance of the wear."""
        from_the_process = self.shape * self.scale**2 * (1 + self.dispersion)
        from_the_scale = self.mean**2 * self.dispersion
        return from_the_process + from_the_scale

    def exceeds(self, amount: Any) -> Array:
        """Return the probability that the wear is at least this much."""
        shape, scale, dispersion, amount = np.broadcast_arrays(*self, amount)
        probability = np.where(amount <= 0, 1.0, 0.0)
        in_doubt = (amount > 0) & (shape > 0)

        known = in_doubt & (dispersion < _KNOWN_SCALE)
        probability[known] = special.gammaincc(shape[known], amount[known] / scale[known])

        uncertain = in_doubt & ~known
        k = 2 + 1 / dispersion[uncertain]
        c = (k - 1) * scale[uncertain]
        probability[uncertain] = special.betainc(k, shape[uncertain], c / (c + amount[uncertain]))
        return probability

    def out_of_reach(self, amount: Any) -> Array:
        """Say cheaply where the wear reaches this much with a probability below 1e-10, by Chernoff's bounds."""
        in_scales = self.shape + np.sqrt(2 * _TAIL * self.shape) + _TAIL
        lowest_inverse_scale = (1 - np.sqrt(2 * _TAIL * self.dispersion)) / self.scale
        return np.asarray(amount * lowest_inverse_scale > in_scales)

    def quantile(self, probability: float) -> Array:
        """Return the wear that is not exceeded with this probability."""
        if np.all(self.dispersion < _KNOWN_SCALE):
            return np.asarray(self.scale * special.gammaincinv(self.shape, probability))
        k = 2 + 1 / np.maximum(self.dispersion, _KNOWN_SCALE)
        fraction = special.betaincinv(self.shape, k, probability)
        return np.asarray((k - 1) * self.scale * fraction / (1 - fraction))

    def gamma_log_density(self, amount: Array) -> Array:
        """Return the log density of the wear, if the scale is known."""
        power = (self.shape - 1) * np.log(amount)
        return np.asarray(power - amount / self.scale - self.shape * np.log(self.scale) - special.gammaln(self.shape))

    def sample(self, rng: np.random.Generator) -> Array:
        """Draw the wear, once for each entry."""
        shape, scale, dispersion = np.broadcast_arrays(*self)
        k = 2 + 1 / np.maximum(dispersion, _KNOWN_SCALE)
        true_scale = scale * (k - 1) / rng.standard_gamma(k)
        return np.asarray(true_scale * rng.standard_gamma(shape))
