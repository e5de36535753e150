"""What following the advice will bring in the long run, and what it saves against a fixed interval."""

import dataclasses
from typing import NamedTuple

import numpy as np

from baselines.advice import sources
from baselines.advice.adviser import Adviser, adviser_for
from baselines.advice.fitting import Fit
from baselines.advice.wear import forecast
from baselines.advice.wear.model import WearModel
from cbm_envs import CBMP
from cbm_envs.core import checks, files
from cbm_envs.engine.compiled import Array

_MOST_PERIODS = 100_000  # into which a fixed interval is divided
_MOST_PERIODS_OF_A_DRAW = 2000
_DRAWS_OF_THE_SEARCH = 32
_SHORTEST_SEARCH = 2  # for the best fixed interval, in mean lives
_LONGEST_SEARCH = 20


@dataclasses.dataclass(frozen=True)
class Outlook:
    """What following the advice will bring, for one unit in the long run, as `outlook` returns it.

    The intervals are 95% intervals, from the uncertainty of the fit.

    Attributes:
        cost_rate: The cost per time unit, of maintenance and of lost revenue.
        cost_rate_interval: Its interval.
        mean_life: The mean time until a new unit fails, at full rate and without maintenance.
        b10_life: The age by which 10% of such units have failed.
        time_to_maintenance: The mean time from one maintenance to the next.
        failure_share: The share of the cycles that end in a failure.
        failure_share_interval: Its interval.
        price_of_cap: What `max_risk` adds to the cost rate; None without a cap.
        warnings: The warnings of the fit and the advice, and the values that were assumed.
    """

    cost_rate: float
    cost_rate_interval: tuple[float, float]
    mean_life: float
    b10_life: float
    time_to_maintenance: float
    failure_share: float
    failure_share_interval: tuple[float, float]
    price_of_cap: float | None
    warnings: tuple[str, ...]


def outlook(source: Fit | files.PathLike, *, max_risk: float | None = None) -> Outlook:
    """Say what following the advice will bring.

    Args:
        source: A result of `fit`, or a parameter file.
        max_risk: A cap on the share of the cycles that end in a failure, as for `advise`.

    Returns:
        The long-run cost and risk of one unit, and its life.

    Raises:
        ValueError: If no policy meets the cap.

    Examples:
        >>> result = baselines.fit("docs/examples/simulated-readings.csv", failure_level=10, planning_time=14)
        >>> round(outlook(result).mean_life, -1)
        250.0
    """
    return outlook_of(adviser_for(sources.asset_of(source), max_risk))


def outlook_of(adviser: Adviser) -> Outlook:
    """Return the outlook of an adviser's plan."""
    asset = adviser.asset
    plan = adviser.plan
    mean_life, _ = forecast.life_moments(asset.wear_model)
    price_of_cap = None
    if plan.uncapped_cost_rate is not None:
        price_of_cap = max(plan.cost_rate - plan.uncapped_cost_rate, 0.0)
    return Outlook(
        cost_rate=plan.cost_rate,
        cost_rate_interval=_interval(plan.draws.cost_rates, plan.cost_rate),
        mean_life=mean_life,
        b10_life=adviser.forecaster.age_at_failure(0.1),
        time_to_maintenance=plan.time_to_maintenance,
        failure_share=plan.failure_share,
        failure_share_interval=_interval(plan.draws.failure_shares, plan.failure_share),
        price_of_cap=price_of_cap,
        warnings=tuple(adviser.cautions(from_history=True)),
    )


def _interval(draws: Array, estimate: float) -> tuple[float, float]:
    """Return the middle 95% of the draws, widened if need be to hold the estimate."""
    low, high = np.quantile(draws, [0.025, 0.975], method="weibull").tolist()
    return min(low, estimate), max(high, estimate)


class Saving(NamedTuple):
    """What the advice saves, per unit and time unit, against maintenance at a fixed interval.

    Attributes:
        interval: That interval.
        is_current: Whether it is the one in use. If not, it is the best fixed interval.
        cost: Its cost rate under the fitted model.
        amount: The saving.
        share: The saving as a share of `cost`.
        amount_interval: The saving's 95% interval, if the fit's uncertainty is known.
    """

    interval: float
    is_current: bool
    cost: float
    amount: float
    share: float
    amount_interval: tuple[float, float] | None


def saving(adviser: Adviser, current_interval: float | None) -> Saving:
    """Compare with the interval in use or, without one, with the best fixed interval."""
    model = adviser.model
    wear = adviser.asset.wear_model
    if current_interval is None:
        # The rival's interval is chosen under the same doubts as the advice.
        worlds = [wear] if adviser.asset.choice is None else adviser.plan.draws.models[:_DRAWS_OF_THE_SEARCH]
        interval = _best_fixed_interval(model, worlds)
    else:
        interval = checks.positive("current_interval", current_interval)
    cost = _fixed_cost(model, wear, interval, _MOST_PERIODS)
    amount = cost - adviser.plan.cost_rate

    # Both policies stay as they are, while the wear is drawn from what the fit allows.
    amount_interval = None
    if adviser.asset.fitted:
        draws = adviser.plan.draws
        fixed_costs = [_fixed_cost(model, world, interval, _MOST_PERIODS_OF_A_DRAW) for world in draws.models]
        amount_interval = _interval(fixed_costs - draws.cost_rates, amount)
    share = amount / cost if cost else 0.0
    return Saving(interval, current_interval is not None, cost, amount, share, amount_interval)


def _fixed_costs(model: CBMP, wear: WearModel, step: float, steps: int) -> Array:
    """Return the cost rate of each fixed interval of 1 to `steps` steps, at full rate.

    A failed unit stays idle from the end of that step until the next date, as under CBMP's block rule.
    """
    intervals = step * np.arange(1, steps + 1)
    failure_damage = wear.scale.to_damage(model.failure_level - model.level_step / 2)
    failed = forecast.share_past(wear, failure_damage, intervals)
    maintenance = model.preventive_cost + (model.corrective_cost - model.preventive_cost) * failed
    downtime = step * (np.cumsum(failed) - failed)
    return np.asarray((maintenance + model.revenue * downtime) / intervals)


def _fixed_cost(model: CBMP, wear: WearModel, interval: float, most_periods: int) -> float:
    periods = int(np.clip(round(interval / model.period), 1, most_periods))
    return float(_fixed_costs(model, wear, interval / periods, periods)[-1])


def _best_fixed_interval(model: CBMP, worlds: list[WearModel]) -> float:
    """Search up to twice the best interval so far, and for at least 2 and at most 20 mean lives."""
    life = model.failure_level / (model.max_wear * model.period) + 1 + 0.5 / model.mechanics.wear_shape
    longest = min(int(np.ceil(_LONGEST_SEARCH * life)), _MOST_PERIODS)
    costs = np.mean([_fixed_costs(model, world, model.period, longest) for world in worlds], axis=0)
    periods = np.arange(1, len(costs) + 1)
    is_record = costs < np.minimum.accumulate(np.append(np.inf, costs[:-1]))
    best_so_far = np.maximum.accumulate(np.where(is_record, periods, 0))
    may_stop = periods >= np.maximum(2 * best_so_far, _SHORTEST_SEARCH * life)
    may_stop[-1] = True
    return float(best_so_far[may_stop.argmax()] * model.period)
