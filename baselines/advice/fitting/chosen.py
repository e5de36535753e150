"""From the outcome of the search to what a fit reports and stores: estimates, the nearest CBMP, and the reason."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from baselines.advice import numbers
from baselines.advice.choice import Kind, WearChoice
from baselines.advice.fitting import allowances, candidates, noise, plain, series
from baselines.advice.fitting.plain import Estimate, PlainFit
from baselines.advice.fitting.selection import STRONG_EVIDENCE, Request, Selection
from baselines.advice.wear import forecast
from baselines.advice.wear.model import WearModel
from baselines.advice.wear.tracking import Paths
from baselines.advice.wear.uncertainty import SpeedUp
from cbm_envs.engine.compiled import Array

_CLEAR_CHANGE = 1.15  # of the speed, as a factor
_DIFFERENCE = 1e-4
_KIND_IN_WORDS = {
    Kind.PLAIN: "the plain model",
    Kind.STEADY: "steady wear",
    Kind.BENT: "a bent scale",
    Kind.AGE: "wear that changes with age",
}


class Gauge(NamedTuple):
    """How wear shows on the user's gauge."""

    new_level: float
    sign: int

    def reading(self, wear: float) -> float:
        """Return the reading at this wear, to ten digits."""
        return numbers.rounded(self.new_level + self.sign * wear, 10)


class ChosenWear(NamedTuple):
    """A fit's wear.

    Attributes:
        choice: What the parameter file keeps of it.
        estimates: What the user is shown. `max_wear`, `wear_std` and `idle_wear` are those of the nearest CBMP.
        fitted: The names of the wear model's own free parameters.
        covariance: The covariance of those.
    """

    choice: WearChoice
    estimates: dict[str, Estimate]
    fitted: list[str]
    covariance: Array


def chosen_wear(
    selection: Selection, plain_fit: PlainFit | None, paths: Paths, request: Request, gauge: Gauge
) -> ChosenWear:
    """Sum up the search. `plain_fit` is the exact fit of the plain model, if that model was chosen."""
    model = selection.candidate.model
    furthest_wear = float(series.rising(paths).max())
    reading_std = math.sqrt(model.reading_variance(furthest_wear))
    if reading_std > noise.LARGE * model.failure_wear:  # the highest reading is high partly by chance
        furthest_wear = max(furthest_wear - reading_std, furthest_wear / 2)
    shared: dict[str, Any] = {
        "kind": selection.kind,
        "furthest_reading": gauge.reading(furthest_wear),
        "speed_ups": _speed_ups(selection, furthest_wear, gauge),
    }
    if plain_fit is not None:
        choice = WearChoice(**shared, reason=_reason(selection, model, request, gauge))
        return ChosenWear(choice, plain_fit.estimates, list(plain_fit.estimates), plain_fit.covariance)

    names = list(selection.candidate.priors)
    log_covariance = candidates.log_covariance(selection.candidate, selection.sample)
    unit_speeds = [numbers.rounded(speed, 4) for speed in allowances.unit_speeds(model, selection.sample).tolist()]
    model = dataclasses.replace(
        model, unit_speeds=tuple(unit_speeds), memory=allowances.memory(model, selection.sample)
    )
    estimates = _estimates(model, names, log_covariance)
    choice = WearChoice(
        **shared,
        reason=_reason(selection, model, request, gauge),
        wear=_stored_keywords(model, names, gauge),
        nearest={name: numbers.rounded(estimates[name].value, 6) for name in ("max_wear", "wear_std")},
        model_warning=(
            f"CBMP is only the nearest model to these readings, in which {_findings(model, 'accelerates')}. It has the "
            "right mean life, but its risks and its policy do not hold; cbm advise uses the model that was chosen"
        ),
    )
    values = np.array([model.value_of(name) for name in names])
    return ChosenWear(choice, estimates, names, log_covariance * np.outer(values, values))


def _speed_ups(selection: Selection, furthest_wear: float, gauge: Gauge) -> tuple[SpeedUp, ...]:
    """List the changes of speed that the advice must allow for, with their starts on the gauge."""
    speed_ups = allowances.speed_ups(selection, furthest_wear)
    return tuple(
        SpeedUp(gauge.reading(start), *(numbers.rounded(number, 3) for number in rest)) for start, *rest in speed_ups
    )


def _stored_keywords(model: WearModel, names: list[str], gauge: Gauge) -> dict[str, Any]:
    stored = ["max_wear", "wear_std", "resolution"]
    stored += [name for name in ("unit_spread", "reading_growth") if name in names]
    stored += [name for name in ("memory", "largest_surprise") if math.isfinite(model.value_of(name))]
    if "age_exponent" in names:
        stored += ["age_exponent", "reference_age", "oldest_age"]
    keywords: dict[str, Any] = {name: numbers.rounded(model.value_of(name), 6) for name in stored}
    if model.bend_wear:
        keywords["bend_readings"] = [gauge.reading(wear) for wear in model.bend_wear]
        keywords["bend_speeds"] = [numbers.rounded(speed, 6) for speed in model.bend_speeds]
    if model.unit_speeds:
        keywords["unit_speeds"] = list(model.unit_speeds)
    return keywords


def _as_shown(model: WearModel, names: list[str]) -> dict[str, float]:
    """Return the parameters, with those of the CBMP whose life has the same mean and standard deviation."""
    mean_life, life_std = forecast.life_moments(model)
    shown = {name: model.value_of(name) for name in names}
    shown["max_wear"] = model.failure_wear / mean_life
    shown["wear_std"] = shown["max_wear"] * max(life_std, 1e-4 * mean_life) / math.sqrt(mean_life)
    if "idle_wear" in shown:
        shown["idle_wear"] *= shown["max_wear"] / model.max_wear
    return shown


def _estimates(model: WearModel, names: list[str], log_covariance: Array) -> dict[str, Estimate]:
    """Give each shown value its interval, by the delta method on its logarithm."""
    shown = _as_shown(model, names)
    log_values = np.log(list(shown.values()))
    slopes = []
    for name in names:
        moved = model.with_values({name: model.value_of(name) * math.exp(_DIFFERENCE)})
        moved_log_values = np.log(list(_as_shown(moved, names).values()))
        slopes.append((moved_log_values - log_values) / _DIFFERENCE)
    jacobian = np.array(slopes).T
    standard_errors = np.sqrt((jacobian @ log_covariance @ jacobian.T).diagonal())
    factors = np.exp(np.minimum(plain.NORMAL_QUANTILE * standard_errors, 20))
    return {
        name: Estimate(value, value / factor, value * factor)
        for (name, value), factor in zip(shown.items(), factors.tolist(), strict=True)
    }


# The reason, in words


def _reason(selection: Selection, model: WearModel, request: Request, gauge: Gauge) -> str:
    kind = selection.kind
    bics = selection.bics
    if kind is Kind.PLAIN:
        what = "The wear model is the plain one: a steady speed, and units that are alike."
    else:
        what = f"The wear model is '{kind}': {_findings(model, 'speeds up')}. {_figures(model, gauge)}".rstrip()

    if request.kind is not None or (request.units_differ and kind is Kind.STEADY):
        return f"{what} It was asked for."
    if not bics:
        return f"{what} There are too few readings to judge another."
    if kind is Kind.PLAIN:
        return f"{what} No other model fits clearly better, which takes a lead of {STRONG_EVIDENCE:g} in BIC."
    leads = [
        f"{bics[other] - bics[kind]:,.0f} over {_KIND_IN_WORDS[other]}"
        for other in bics
        if other not in (kind, Kind.STEADY)
    ]
    return f"{what} Its lead in BIC, where {STRONG_EVIDENCE:g} is strong evidence, is {' and '.join(leads)}."


def _findings(model: WearModel, speeds_up: str) -> str:
    """Say how a model differs from the plain one."""
    findings = []
    if model.bend_wear:
        findings.append(f"wear {_trend(model, speeds_up)} with the level")
    elif model.age_exponent != 1:
        findings.append(f"wear {speeds_up if model.age_exponent > 1 else 'slows down'} with age")
    if model.unit_spread:
        findings.append("units differ")
    if model.reading_growth:
        findings.append("the gauge's noise grows with the wear")
    return ", and ".join(findings)


def _trend(model: WearModel, speeds_up: str) -> str:
    """Put the course of the speed into words, such as "slows down and then speeds up"."""
    changes = np.diff(np.log(model.bend_speeds))
    clear_changes = changes[np.abs(changes) >= min(math.log(_CLEAR_CHANGE), np.abs(changes).max())]
    phases: list[str] = []
    for change in clear_changes:
        phase = speeds_up if change > 0 else "slows down"
        if phase not in phases[-1:]:
            phases.append(phase)
    return " and then ".join(phases)


def _figures(model: WearModel, gauge: Gauge) -> str:
    sentences = []
    if model.bend_wear:
        speeds = [
            f"{numbers.plain(model.max_wear * speed, 3)} at {numbers.plain(gauge.reading(wear), 3)}"
            for wear, speed in zip(model.bend_wear, model.bend_speeds, strict=True)
        ]
        sentences.append(f"The mean wear per time unit is {', '.join(speeds)}.")
    if model.age_exponent != 1:
        sentences.append(f"The mean wear grows as the age to the power {model.age_exponent:.3g}.")
    if model.unit_spread:
        slow, fast = (numbers.plain(model.relative_speed(probability), 2) for probability in (0.05, 0.95))
        drift = ", and a unit's speed may drift" if math.isfinite(model.memory) else ""
        sentences.append(f"Nine units in ten wear at {slow} to {fast} times the mean speed{drift}.")
    return " ".join(sentences)
