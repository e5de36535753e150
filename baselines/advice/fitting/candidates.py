"""Fitting one candidate for the wear model, by the likelihood that the filter gives.

The optimiser works on the logarithms of the parameters. A weak normal prior on each keeps a parameter finite where the
readings say little about it. Its steps are those of Berndt, Hall, Hall and Hausman: the sum of the outer products of
the readings' scores stands in for the Hessian.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from baselines.advice.fitting import plain
from baselines.advice.wear import tracking
from baselines.advice.wear.model import WearModel, bend_speed_name
from cbm_envs.engine.compiled import Array

_PRIOR_STDS = {"unit_spread": 1.5, "memory": 1.5, "age_exponent": 1.0, "wear_exponent": 1.0}
_WIDE_PRIOR_STD = 3.0
_SLOPE_STD = 10.0  # of the log speed on a bent scale, per the whole way from new to failed
# Of the change of the log speed over one standard deviation of a reading. The readings could not show a faster change,
# and the filter, which takes the scale as straight over that distance, would misjudge it.
_CHANGE_WITHIN_NOISE_STD = 0.15
_DIFFERENCE = 1e-4
_MOST_STEPS = 40
_LONGEST_STEP = 1.5
_NEGLIGIBLE_GAIN = 0.03  # in the log likelihood
_AS_PROMISED = 0.3  # within this share of its promised gain, a step is nearly the best along its line
_STEPS_OF_HOPE = 8  # a fit gives up if so many more steps like its last would not bring it where it must get
_CURVATURE_STEP = 0.3  # standard errors
_ENOUGH_SERIES = 8  # to judge by them how much their readings depend on each other


class Candidate(NamedTuple):
    """A wear model and its free parameters.

    Attributes:
        model: The model.
        priors: The names of the free parameters, each with the median of its prior.
        log_likelihood: That of the readings, once the model has been fitted to them.
    """

    model: WearModel
    priors: dict[str, float]
    log_likelihood: float = -math.inf

    def freeing(self, **starts: float) -> "Candidate":
        """Return a candidate with more free parameters, which start at these values."""
        return Candidate(self.model.with_values(starts), self.priors | starts)

    def fixing(self, **values: float) -> "Candidate":
        """Return a candidate in which these parameters are no longer free."""
        priors = {name: median for name, median in self.priors.items() if name not in values}
        return Candidate(self.model.with_values(values), priors)


class Sample(NamedTuple):
    """Readings to fit to. Each counts with `weight`, which is below 1 if several series cover the same wear."""

    paths: tracking.Paths
    weight: float = 1.0

    @property
    def increments(self) -> int:
        """The number of independent increments that the sample is worth."""
        return max(round(self.weight * (~self.paths.is_first).sum()), 1)


def _roughness_precision(candidate: Candidate) -> Array:
    """Return the precision of the prior on the slopes of a bent scale, over all of the candidate's log parameters."""
    model = candidate.model
    names = list(candidate.priors)
    precision = np.zeros((len(names), len(names)))
    for knot, (start, end) in enumerate(itertools.pairwise(model.bend_wear)):
        slope = np.zeros(len(names))
        slope[names.index(bend_speed_name(knot + 1))] = 1 / (end - start)
        if knot > 0:  # the speed at the first knot is fixed
            slope[names.index(bend_speed_name(knot))] = -1 / (end - start)
        over_a_life = (model.failure_wear / _SLOPE_STD) ** 2
        within_the_noise = model.reading_variance((start + end) / 2) / _CHANGE_WITHIN_NOISE_STD**2
        precision += (over_a_life + within_the_noise) * np.outer(slope, slope)
    return precision


class _Posterior:
    """The likelihood and the prior of a candidate, as functions of its log parameters."""

    def __init__(self, candidate: Candidate, sample: Sample) -> None:
        self._candidate = candidate
        self._sample = sample
        self._prior_means = np.log(list(candidate.priors.values()))
        self._roughness = _roughness_precision(candidate)
        self.prior_precisions = np.array([_PRIOR_STDS.get(name, _WIDE_PRIOR_STD) ** -2 for name in candidate.priors])
        self.start = np.log([candidate.model.value_of(name) for name in candidate.priors])

    def model_at(self, point: Array) -> WearModel:
        values = dict(zip(self._candidate.priors, np.exp(point).tolist(), strict=True))
        return self._candidate.model.with_values(values)

    def log_densities(self, point: Array) -> Array:
        with np.errstate(all="ignore"):  # a trial step may overflow, and is then rejected
            return tracking.follow(self.model_at(point), self._sample.paths, rough=True).log_density

    def log_likelihood(self, point: Array, log_densities: Array) -> float:
        """Return the log likelihood, less the penalty on a rough bend."""
        value = self._sample.weight * log_densities.sum() - point @ self._roughness @ point / 2
        return float(value) if np.isfinite(value) else -math.inf

    def log_posterior(self, point: Array, log_densities: Array) -> float:
        log_prior = -self.prior_precisions @ (point - self._prior_means) ** 2 / 2
        return self.log_likelihood(point, log_densities) + float(log_prior)

    def scores(self, point: Array, log_densities: Array) -> Array:
        """Return the derivatives of each reading's log density, with a column for each parameter."""
        steps = np.eye(len(point)) * _DIFFERENCE
        differences = [self.log_densities(point + step) - log_densities for step in steps]
        return np.nan_to_num(np.array(differences).T / _DIFFERENCE, posinf=0, neginf=0)

    def gradient(self, point: Array, scores: Array) -> Array:
        from_the_prior = self.prior_precisions * (point - self._prior_means) + self._roughness @ point
        return np.asarray(self._sample.weight * scores.sum(axis=0) - from_the_prior)

    def information(self, scores: Array) -> Array:
        return np.asarray(self._sample.weight * scores.T @ scores + np.diag(self.prior_precisions) + self._roughness)


class _Position(NamedTuple):
    point: Array
    log_densities: Array
    value: float


def _position(posterior: _Posterior, point: Array) -> _Position:
    log_densities = posterior.log_densities(point)
    return _Position(point, log_densities, posterior.log_posterior(point, log_densities))


def fitted(candidate: Candidate, sample: Sample, needed: float = -math.inf) -> Candidate:
    """Return the candidate with its most probable parameters, or give up once a `needed` log likelihood is hopeless."""
    posterior = _Posterior(candidate, sample)
    here = _position(posterior, posterior.start)
    for _ in range(_MOST_STEPS):
        scores = posterior.scores(here.point, here.log_densities)
        gradient = posterior.gradient(here.point, scores)
        step = np.linalg.lstsq(posterior.information(scores), gradient)[0]
        promised_gain = float(gradient @ step) / 2
        if promised_gain < _NEGLIGIBLE_GAIN:  # this last step needs no search
            here = max(here, _position(posterior, here.point + step), key=lambda position: position.value)
            break
        better = _line_search(posterior, here, step, promised_gain)
        gain = better.value - here.value
        here = better
        shortfall = needed - posterior.log_likelihood(here.point, here.log_densities)
        if not gain >= max(_NEGLIGIBLE_GAIN, shortfall / _STEPS_OF_HOPE):
            break
    log_likelihood = posterior.log_likelihood(here.point, here.log_densities)
    return Candidate(posterior.model_at(here.point), candidate.priors, log_likelihood)


def _line_search(posterior: _Posterior, here: _Position, step: Array, promised: float) -> _Position:
    """Unless the step gains about what it promised, double it while that helps, or else halve it while that helps."""
    longest = _LONGEST_STEP / max(np.abs(step).max(), 1e-300)
    length = min(1.0, longest)
    best = _position(posterior, here.point + length * step)
    if length == 1 and abs(best.value - here.value - promised) < _AS_PROMISED * promised:
        return best
    for factor in (2.0, 0.5):
        has_moved = False
        while 1e-4 < length * factor <= longest:
            is_worse_than_start = best.value <= here.value
            if is_worse_than_start and factor > 1:
                break
            trial = _position(posterior, here.point + length * factor * step)
            if trial.value <= best.value and not is_worse_than_start:
                break
            best = trial
            length *= factor
            has_moved = True
        if has_moved:
            break
    return best if best.value > here.value else here


def score_tests(candidate: Candidate, others: list[Candidate], new_names: list[str], sample: Sample) -> list[float]:
    """Return a score test's statistic for each of the others, which is the fitted candidate with one new parameter."""
    posterior = _Posterior(candidate, sample)
    log_densities = posterior.log_densities(posterior.start)
    old_scores = posterior.scores(posterior.start, log_densities)
    ones = np.ones(len(log_densities))
    statistics = []
    for other, name in zip(others, new_names, strict=True):
        moved = other.model.with_values({name: other.model.value_of(name) * math.exp(_DIFFERENCE)})
        new_scores = (tracking.follow(moved, sample.paths, rough=True).log_density - log_densities) / _DIFFERENCE
        scores = np.column_stack([old_scores, np.nan_to_num(new_scores, posinf=0, neginf=0)])
        statistics.append(float(ones @ scores @ np.linalg.lstsq(scores, ones)[0]))
    return statistics


def log_covariance(candidate: Candidate, sample: Sample) -> Array:
    """Return the covariance of a fitted candidate's log parameters.

    It is the inverse of the Hessian, widened in each direction in which the scores vary more than the model says they
    should (the sandwich estimate), and widened as Student's t is where there are few readings.
    """
    posterior = _Posterior(candidate, sample)
    here = _position(posterior, posterior.start)
    scores = posterior.scores(here.point, here.log_densities)

    # Work in units of about one standard error, in which one step size suits every direction.
    precisions, directions = np.linalg.eigh(posterior.information(scores))
    units = directions / np.sqrt(precisions.clip(posterior.prior_precisions.min()))
    curvatures, directions = np.linalg.eigh(_curvature(posterior, here, units))
    units = units @ directions / np.sqrt(curvatures.clip(0.1))

    series_starts = np.flatnonzero(sample.paths.is_first)
    if sample.weight * len(series_starts) >= _ENOUGH_SERIES:
        scores = np.add.reduceat(scores, series_starts)
    standardised = math.sqrt(sample.weight) * scores @ units
    variances, directions = np.linalg.eigh(standardised.T @ standardised)
    units = units @ directions * np.sqrt(variances.clip(1))

    small_sample = plain.t_quantile(max(sample.increments - len(here.point), 3)) / plain.NORMAL_QUANTILE
    return np.asarray(units @ units.T * small_sample**2)


def _curvature(posterior: _Posterior, here: _Position, units: Array) -> Array:
    """Return minus the Hessian of the log posterior, along the columns of `units`."""
    steps = units.T * _CURVATURE_STEP

    def loss(step: Array) -> float:
        return here.value - _position(posterior, here.point + step).value

    ahead = [loss(step) for step in steps]
    behind = [loss(-step) for step in steps]
    curvature = np.diag(np.add(ahead, behind))
    for i, j in itertools.combinations(range(len(steps)), 2):
        curvature[i, j] = curvature[j, i] = loss(steps[i] + steps[j]) - ahead[i] - ahead[j]
    if not np.isfinite(curvature).all():
        return np.eye(len(steps))
    return np.asarray(curvature / _CURVATURE_STEP**2)
