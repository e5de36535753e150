"""Choosing a wear model from the readings, by the Bayesian information criterion (BIC).

The search starts from the plain model and adds one feature at a time. The plain model stays unless the evidence against
it is strong, because it is the one that the environments and the exact solvers know.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from baselines.advice.choice import Kind
from baselines.advice.fitting import candidates, samples, series
from baselines.advice.fitting.candidates import Candidate, Sample
from baselines.advice.wear.model import MAX_KNOTS, WearModel, bend_speed_name
from baselines.advice.wear.tracking import Paths
from baselines.advice.wear.uncertainty import SpeedUp
from cbm_envs.core import checks
from exact import progress

STRONG_EVIDENCE = 6.0  # a difference in BIC
FEWEST_BETWEEN_KNOTS = 4  # increments
_FEWEST_INCREMENTS = 8  # for any choice by the data
_FEWEST_FOR_HIDDEN_NOISE = 20  # increments
_FEWEST_SERIES = 3  # to tell whether units differ
_SEARCH_READINGS = 2000  # a larger file is searched on some of its series
_KNOT_PLACES = 12  # a knot divides the range of the readings at a multiple of one in this many
_KNOT_PENALTY = 2.0  # in BIC, for choosing its place
_AGE_PENALTY = 2.0  # in a near tie the bent scale wins, as it needs no age
_FAR_BEHIND = 50.0  # in BIC
_NEGLIGIBLE_PROBABILITY = 0.05
_MOST_UNKNOWN_AGES = 0.2  # of the series


class Request(NamedTuple):
    """What the user has settled. None leaves the choice to the data."""

    kind: Kind | None
    units_differ: bool | None
    noise: bool | None


class Selection(NamedTuple):
    """The outcome of the search.

    Attributes:
        kind: The kind of model that was chosen.
        candidate: The model, fitted to `sample`. If the kind is plain, the plain fit's own estimates are the better.
        sample: The readings that count.
        bics: The BIC of the best model of each kind that was tried.
        speed_ups: A trend that the readings hint at, although it was not chosen.
    """

    kind: Kind
    candidate: Candidate
    sample: Sample
    bics: dict[Kind, float]
    speed_ups: tuple[SpeedUp, ...] = ()


def select(plain_model: WearModel, names: list[str], paths: Paths, request: Request, least_noise: float) -> Selection:
    """Choose a wear model, starting from the plain fit and the names of its parameters.

    `least_noise` is the standard deviation of a reading that repeated readings show.
    """
    paths = samples.until_far_past_failure(paths, plain_model.failure_wear)
    stride = samples.stride_for(paths, life=plain_model.failure_wear / plain_model.max_wear)
    sample = samples.interleaved(paths, stride)
    floors = {"idle_wear": 0.05 * plain_model.max_wear, "reading_std": 1e-4 * plain_model.failure_wear}
    starts = {name: max(plain_model.value_of(name), floors.get(name, 0)) for name in names}
    oldest_age = float(np.max(np.nan_to_num(paths.start_age) + paths.elapsed))
    start = Candidate(plain_model, {}).fixing(oldest_age=oldest_age).freeing(**starts)

    is_free = request.kind is None and not request.units_differ
    too_few = (~paths.is_first).sum() < _FEWEST_INCREMENTS
    if (request.kind is Kind.PLAIN and not request.units_differ) or (is_free and too_few):
        return Selection(Kind.PLAIN, start, sample, {})

    search = _Search(samples.reduced(paths, stride, _SEARCH_READINGS), request)
    finalists = search.finalists(start)
    bics = {kind: search.bic(candidate) for kind, candidate in finalists.items()}
    kind = _best_kind(bics, request)
    chosen = finalists[kind]
    if len(chosen.priors) == len(start.priors):
        kind = Kind.PLAIN

    speed_ups: tuple[SpeedUp, ...] = ()
    if request.kind is None and kind in (Kind.PLAIN, Kind.STEADY):
        speed_ups = search.hinted_speed_up(chosen, finalists[Kind.BENT])
    if kind is not Kind.PLAIN and len(search.sample.paths.wear) < len(sample.paths.wear):
        progress.report("fitting the chosen model to all readings")
        chosen = candidates.fitted(chosen, sample)
    if kind is not Kind.PLAIN and "reading_std" in chosen.priors:
        chosen = _with_least_noise(chosen, sample, least_noise)
    return Selection(kind, chosen, sample, bics, speed_ups)


def _with_least_noise(chosen: Candidate, sample: Sample, least_noise: float) -> Candidate:
    """If the model has less noise than that at the usual level, give it that much, and fit the rest again."""
    model = chosen.model
    missing_variance = least_noise**2 - model.reading_variance(sample.paths.wear).mean()
    if missing_variance <= 0:
        return chosen
    noisier = chosen.fixing(reading_std=math.sqrt(model.reading_std**2 + missing_variance))
    return candidates.fitted(noisier, sample)._replace(priors=chosen.priors)


def _best_kind(bics: dict[Kind, float], request: Request) -> Kind:
    if request.kind is Kind.PLAIN:  # with units that differ
        return Kind.STEADY
    if request.kind is not None:
        return request.kind
    handicaps = {Kind.PLAIN: math.inf if request.units_differ else -STRONG_EVIDENCE, Kind.AGE: _AGE_PENALTY}
    return min(bics, key=lambda kind: bics[kind] + handicaps.get(kind, 0))


class _Search:
    """Fits candidates to one set of readings, and compares them."""

    def __init__(self, sample: Sample, request: Request) -> None:
        paths = sample.paths
        self.sample = sample
        self._paths = paths
        self._request = request
        self._series = round(sample.weight * len(np.unique(paths.series[~paths.is_first])))
        self._levels = series.rising(paths)
        self._midpoints = ((self._levels[1:] + self._levels[:-1]) / 2)[~paths.is_first[1:]]

    def bic(self, candidate: Candidate) -> float:
        """Return the criterion, of which less is better."""
        return self._penalty(candidate) - 2 * candidate.log_likelihood

    def _penalty(self, candidate: Candidate) -> float:
        parameters = len(candidate.priors)
        increments = self.sample.increments
        inner_knots = max(len(candidate.model.bend_wear) - 2, 0)
        # Few increments can be fitted almost exactly by chance. This is the usual correction of the AIC for that.
        small_sample = 2 * parameters * (parameters + 1) / max(increments - parameters - 1, 0.1)
        return parameters * math.log(increments) + _KNOT_PENALTY * inner_knots + small_sample

    def _fit(self, candidate: Candidate) -> Candidate:
        return candidates.fitted(candidate, self.sample)

    def _better(self, current: Candidate, proposal: Candidate) -> Candidate:
        """Fit the proposal, and return whichever of the two has the lower BIC."""
        needed = (self._penalty(proposal) - self.bic(current)) / 2
        return min(current, candidates.fitted(proposal, self.sample, needed), key=self.bic)

    def finalists(self, start: Candidate) -> dict[Kind, Candidate]:
        """Return the best candidate of each kind that is in the running."""
        progress.report("trying steady wear")
        plain = self._fit(start)
        steady = self._with_spread(self._with_growing_noise(plain))
        finalists = {Kind.PLAIN: plain, Kind.STEADY: steady}
        if self._request.kind in (None, Kind.BENT):
            progress.report("trying wear that changes with the level")
            finalists[Kind.BENT] = self._bent(steady)
        if self._request.kind is Kind.AGE or (self._request.kind is None and self._has_ages()):
            progress.report("trying wear that changes with age")
            finalists[Kind.AGE] = self._aged(steady)

        # A trend can hide the other features, or pass for them, so they are judged again beside it.
        for kind in finalists.keys() - {Kind.PLAIN, Kind.STEADY}:
            finalists[kind] = self._with_spread(finalists[kind])
        self._try_drift(finalists)
        leader = min(finalists.keys() - {Kind.PLAIN}, key=lambda kind: (self.bic(finalists[kind]), kind))
        if self._request.kind in (Kind.BENT, Kind.AGE):
            leader = self._request.kind
        if leader is not Kind.STEADY:
            finalists[leader] = self._with_growing_noise(self._with_hidden_noise(finalists[leader]))
        return finalists

    def _try_drift(self, finalists: dict[Kind, Candidate]) -> None:
        """Give each finalist a drift if that helps, unless it is too far behind to catch up by it."""
        bics = {kind: self.bic(candidate) for kind, candidate in finalists.items() if kind is not Kind.PLAIN}
        best_bic = min(bics.values())
        largest_gain = 0.0
        for kind in sorted(bics, key=lambda kind: (bics[kind], kind)):
            if kind is self._request.kind or bics[kind] < best_bic + _FAR_BEHIND + largest_gain:
                finalists[kind] = self._with_drift(finalists[kind])
                largest_gain = max(largest_gain, bics[kind] - self.bic(finalists[kind]))

    def _with_growing_noise(self, current: Candidate) -> Candidate:
        if "reading_std" not in current.priors or "reading_growth" in current.priors:
            return current
        usual_wear = max(float(np.mean(self._levels)), 0.1 * current.model.failure_wear)
        return self._better(current, current.freeing(reading_growth=0.5 * current.model.reading_std / usual_wear))

    def _with_hidden_noise(self, current: Candidate) -> Candidate:
        """A strong trend hides noise from the test that the plain fit uses."""
        if "reading_std" in current.priors or self._request.noise is False:
            return current
        if self.sample.increments < _FEWEST_FOR_HIDDEN_NOISE:
            return current
        steps = np.diff(self._paths.wear)[~self._paths.is_first[1:]]
        smallest = 1e-4 * current.model.failure_wear
        first_guess = max(0.1 * float(np.median(steps)), smallest)
        return self._better(current, current.freeing(reading_std=first_guess))

    def _with_spread(self, current: Candidate) -> Candidate:
        """Let units differ or be alike, whichever is better."""
        wanted = self._request.units_differ
        if "unit_spread" in current.priors:
            return current if wanted else self._better(current, current.fixing(unit_spread=0.0))
        if wanted is False or (wanted is None and self._series < _FEWEST_SERIES):
            return current
        proposal = current.freeing(unit_spread=0.3)
        return self._fit(proposal) if wanted else self._better(current, proposal)

    def _with_drift(self, current: Candidate) -> Candidate:
        """Let a unit's own speed drift, so that its recent readings say more than its early ones."""
        if "unit_spread" not in current.priors:
            return current
        usual_span = self.sample.weight * self._paths.duration.sum() / max(self._series, 1)
        return self._better(current, current.freeing(memory=usual_span / 2))

    def _has_ages(self) -> bool:
        is_unknown = np.isnan(self._paths.start_age[self._paths.is_first])
        return bool(is_unknown.mean() <= _MOST_UNKNOWN_AGES)

    def _aged(self, current: Candidate) -> Candidate:
        if not self._has_ages():
            raise checks.InputError(
                "wear_model 'age' needs units that are read from new, and these start in mid-life; "
                "'bent' needs no age, or --new-level says what a new unit reads"
            )
        ends = np.append(self._paths.is_first[1:], True)
        usual_age = float(np.mean(self._paths.elapsed[ends & ~self._paths.is_first]))
        return self._fit(current.fixing(reference_age=usual_age).freeing(age_exponent=1.0))

    def _straight_bend(self, current: Candidate) -> Candidate:
        """Fit a log speed that is linear in the wear."""
        failure_wear = current.model.failure_wear
        lowest = float(np.clip(self._levels.min(), 0, 0.9 * failure_wear))
        highest = float(
            np.clip(self._levels.max(), lowest + 0.01 * failure_wear, samples.FAR_PAST_FAILURE * failure_wear)
        )
        return self._fit(_with_knots(current, [lowest, highest]))

    def _bent(self, current: Candidate) -> Candidate:
        """Add knots one at a time. A knee may need two before either helps, so one that does not help gets a chance."""
        best = latest = self._straight_bend(current)
        while len(latest.model.bend_wear) < MAX_KNOTS:
            proposal = self._with_best_knot(latest)
            if proposal is None:
                break
            was_best = latest is best
            latest = self._fit(proposal)
            best = min(best, latest, key=self.bic)
            is_close = self.bic(latest) < self.bic(best) + math.log(self.sample.increments) / 2
            if latest is not best and not (was_best and is_close):
                break
        return best

    def _with_best_knot(self, current: Candidate) -> Candidate | None:
        """Add the knot that promises most, if there is room for one."""
        knots = current.model.bend_wear
        proposals = []
        names = []
        for place in np.linspace(knots[0], knots[-1], _KNOT_PLACES + 1)[1:-1].tolist():
            with_place = sorted([*knots, place])
            between, _ = np.histogram(self._midpoints, with_place)
            if self.sample.weight * between.min() >= FEWEST_BETWEEN_KNOTS:
                proposals.append(_with_knots(current, with_place))
                names.append(bend_speed_name(with_place.index(place)))
        if not proposals:
            return None
        return proposals[int(np.argmax(candidates.score_tests(current, proposals, names, self.sample)))]

    def hinted_speed_up(self, chosen: Candidate, bent: Candidate) -> tuple[SpeedUp, ...]:
        """Return the speed-up at the end of a bend that was not chosen, unless its probability is negligible."""
        model = bent.model
        per_way = model.failure_wear / (model.bend_wear[-1] - model.bend_wear[-2])
        slope = math.log(model.bend_speeds[-1] / model.bend_speeds[-2]) * per_way
        probability = float(special.expit((self.bic(chosen) - self.bic(bent)) / 2))
        if slope <= 0 or probability < _NEGLIGIBLE_PROBABILITY:
            return ()
        last_knot = len(model.bend_wear) - 1
        signs = {bend_speed_name(last_knot): 1.0, bend_speed_name(last_knot - 1): -1.0}
        contrast = np.array([signs.get(name, 0.0) for name in bent.priors])
        slope_std = math.sqrt(contrast @ candidates.log_covariance(bent, self.sample) @ contrast) * per_way
        # A steady speed is about right in the middle of the readings, so the two models part from there.
        start = max(model.bend_wear[-2], float(self._midpoints.mean()))
        return (SpeedUp(start, slope, slope_std, probability),)


def _with_knots(current: Candidate, knots: list[float]) -> Candidate:
    """Return the same wear on other knots. The speed at the first is 1, and the others are free."""
    model = current.model
    speeds = np.ones(len(knots))
    if model.bend_wear:
        speeds = np.exp(np.interp(knots, model.bend_wear, np.log(model.bend_speeds)))
    bent = dataclasses.replace(model, bend_wear=tuple(knots), bend_speeds=tuple(speeds.tolist()))
    return Candidate(bent, current.priors | {bend_speed_name(knot): 1.0 for knot in range(1, len(knots))})
