"""What stands beside the advice: the policy as a table, its cost and risk, and what it saves."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy

from baselines import heuristics
from baselines.advice.units import Advice, Adviser, chance_in_words
from baselines.tables import Table
from cbm_envs import CBMP
from cbm_envs.cbmp.dynamics import Decision
from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array
from exact.cbmp import evaluation

_MOST_COUNTDOWN_COLUMNS = 4
_BANDS = 25  # over all levels, where the rate changes
_OF_THE_WEAR = ("max_wear", "wear_std", "idle_wear", "wear_exponent")
_DRAWS, _QUICK_WORK = 128, 50_000_000  # a model with more levels² times periods gets fewer draws
_MOST_PERIODS = 100_000


def units_table(adviser: Adviser, answers: Sequence[Advice]) -> Table:
    """Lay out the advice for each unit."""
    asset, rows = adviser.asset, []
    for own in answers:
        interval = " to ".join(map(asset.shown, own.level_interval or ()))
        wait = own.time_to_threshold
        rows.append(
            {
                "Unit": own.unit or "",
                "Last read": own.time or "",
                "Reading": f"{own.level:.10g}",
                "True level": f"{asset.shown(own.estimated_level or 0)} ({interval})" if interval else "",
                "Do": ("failed: " * own.failed)
                + ("schedule now" if own.schedule else "wait for a crew" if own.failed else "keep running"),
                "Rate": f"{own.rate:.0%}",
                "Schedule in about": asset.duration(wait, 2) if wait else "",
                "Risk before the next reading": "" if own.failed else chance_in_words(own.risk),
            }
        )
    header = [name for name in rows[0] if any(row[name] for row in rows)]
    return Table("What to do now, the most urgent first", header, [[row[name] for name in header] for row in rows])


def policy_table(adviser: Adviser) -> Table:
    """Lay out the policy in bands of readings. Each rate is the lowest in its band, which is the safe side."""
    asset, model, decisions = adviser.asset, adviser.model, adviser.decisions[:, :-1]
    countdown, levels = model.mechanics.timing.countdown, model.mechanics.levels
    lefts = np.unique(np.linspace(1, countdown - 1, _MOST_COUNTDOWN_COLUMNS).round().astype(int))[::-1].tolist()
    lefts = lefts if countdown > 1 and model.adjustable_rate else []
    schedule, rates = decisions[0, :, Decision.SCHEDULE] > 0, decisions[[0, *lefts], :, Decision.RATE]
    starts = np.union1d(
        np.linspace(0, levels, _BANDS, endpoint=False).astype(int), np.flatnonzero(np.diff(schedule)) + 1
    )
    bands = [
        ["schedule maintenance" if schedule[first] else "keep running", *(f"{rate:.0%}" for rate in lowest)]
        for first, lowest in zip(starts, np.minimum.reduceat(rates, starts, axis=1).T, strict=True)
    ]
    kept = [i for i, band in enumerate(bands) if i == 0 or band != bands[i - 1]]
    edges = [asset.shown(asset.reading(level * model.level_step)) for level in (*starts[kept], levels)]
    rows = [[f"{edges[place]} to {edges[place + 1]}", *bands[i]] for place, i in enumerate(kept)]
    rows.append(
        [f"{edges[-1]} or {'more' if asset.sign > 0 else 'less'}", "failed: schedule the repair", *["0%"] * len(rates)]
    )
    later = [f"Rate, {asset.duration(left * model.period)} before maintenance" for left in lefts]
    header = [f"Reading, {asset.level_unit}".removesuffix(", "), "Do", "Rate", *later]
    return Table(f"The policy, for a reading every {asset.duration(model.period)}", header, rows)


class Saving(NamedTuple):
    """What the advised policy saves, per unit and time unit, against maintenance at a fixed interval."""

    interval: float
    is_current: bool  # if not, it is the best fixed interval
    cost: float  # of that interval
    amount: float
    share: float
    amount_interval: tuple[float, float] | None  # 95%, from the uncertainty of the fit


def _fixed_cost(model: CBMP, interval: float) -> float:
    """At full rate. A failed unit stays idle from the end of that period until the next date, as in the block rule."""
    periods = int(np.clip(round(interval / model.period), 1, _MOST_PERIODS))
    ends = interval * np.arange(1, periods + 1) / periods
    rate = model.max_wear / model.wear_std**2
    failed = scipy.special.gammaincc(model.max_wear * rate * ends, (model.failure_level - model.level_step / 2) * rate)
    maintenance = model.preventive_cost + (model.corrective_cost - model.preventive_cost) * failed[-1]
    return float(maintenance / interval + model.revenue * failed[:-1].sum() / periods)


def _moved(model: CBMP, names: Sequence[str], changes: Array) -> CBMP:
    """Change the fitted parameters by about so much. Those that must stay positive change by a factor."""
    values: dict[str, Any] = {name: getattr(model, name) for name in ("max_wear", "idle_wear")}
    for name, change in zip(names, changes.tolist(), strict=True):
        value = getattr(model, name)
        values[name] = value + change if name == "idle_wear" else value * math.exp(np.clip(change / value, -3, 3))
    values["idle_wear"] = float(np.clip(values["idle_wear"], 0, values["max_wear"]))
    return dataclasses.replace(model, **values)


def saving(adviser: Adviser, current_interval: float | None) -> Saving:
    """Compare with the interval in use or, without one, with the best fixed interval.

    For the 95% interval both policies stay as they are, and the parameters are drawn from the fit's normal law.
    """
    asset, model = adviser.asset, adviser.model
    if current_interval is None:
        interval = float(heuristics.heuristic(model, "best-block").overrides["block_length"])
    else:
        interval = checks.positive("current_interval", current_interval)
    cost = _fixed_cost(model, interval)
    amount, ends = cost - adviser.best.value, None
    if kept := [i for i, name in enumerate(asset.fitted) if name in _OF_THE_WEAR]:
        variances, axes = np.linalg.eigh(np.array(asset.covariance)[np.ix_(kept, kept)])
        count = _DRAWS // (4 if model.mechanics.levels**2 * model.mechanics.timing.countdown > _QUICK_WORK else 1)
        normals = scipy.special.ndtri(scipy.stats.qmc.Sobol(len(kept), rng=0).random(count))
        names, savings = [asset.fitted[i] for i in kept], []
        for changes in normals * np.sqrt(variances.clip(0)) @ axes.T:
            other = _moved(model, names, changes)
            savings.append(_fixed_cost(other, interval) - evaluation.measure(other, adviser.best.policy.decide).value)
        low, high = np.quantile(savings, [0.025, 0.975], method="weibull").tolist()
        ends = min(low, amount), max(high, amount)
    return Saving(interval, current_interval is not None, cost, amount, amount / cost if cost else 0.0, ends)


def failing_share(adviser: Adviser) -> float:
    """Return the share of the cycles that end in a failure."""
    metrics = adviser.best.metrics
    return metrics["failure_rate"] * metrics["time_to_maintenance"] if metrics["failure_rate"] else 0.0


def outlook(adviser: Adviser, saved: Saving) -> list[str]:
    """Put the policy's cost and risk, and the saving, into words."""
    asset = adviser.asset
    per = f"per {asset.duration(1).removeprefix('1 ')}"
    rival = f"{'your' if saved.is_current else 'the best fixed'} interval of {asset.duration(saved.interval)}"
    doubt = ""
    if saved.amount_interval:
        doubt = " Given the fit's uncertainty, the saving lies between {:.3g} and {:.3g} (95%).".format(
            *saved.amount_interval
        )
    verdict = f"it saves {saved.amount:.3g} {per}, or {saved.share:.1%}"
    if saved.amount < 0:
        verdict = f"it costs {-saved.amount:.3g} {per} more, because fixed dates need no planning time and no readings"
    failing = chance_in_words(failing_share(adviser))
    exact = " These figures take the readings as exact." * bool(asset.reading_std)
    return [
        f"With a reading every {asset.duration(adviser.model.period)}, a unit costs {adviser.best.value:.4g} {per} in "
        f"the long run, and the share of cycles that end in a failure is {failing}.{exact}",
        f"Against {rival}, at {saved.cost:.4g} {per}, {verdict}.{doubt}",
    ]
