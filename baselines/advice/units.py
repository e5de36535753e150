"""Advice for a unit, as data and in words."""

import dataclasses
import datetime

from baselines.advice import numbers
from baselines.advice.asset import Asset

_WORTH_TELLING = 0.005  # the probability that a unit has failed already


@dataclasses.dataclass(frozen=True)
class Advice:
    """What to do with a unit now, as `advise` returns it. Levels are as the gauge shows them.

    Times count from the unit's last reading or, if it is projected forward, from the date of the advice.

    Attributes:
        level: The reading.
        schedule: Whether to schedule maintenance now.
        rate: The production rate to run at until the next reading, from 0 to 1.
        text: The advice in words.
        failed: Whether the unit has reached the failure level.
        threshold: The level at which maintenance is to be scheduled; None if it pays to run to failure. Where units
            differ or age, each has its own.
        time_to_threshold: The time in which the mean wear gets there; None if that does not apply.
        risk: The probability of a failure before the next reading, if the advice is followed. It includes the
            probability that the unit has failed already.
        estimated_level: The true level, if the gauge is noisy or the unit is projected forward; otherwise None.
        level_interval: Its 95% interval.
        unit: The unit's name, if the advice is for a file of readings.
        time: When it was last read, as the file has it.
        warnings: The warnings of the fit and the advice, and the values that were assumed.
        remaining_life: The median time until the unit fails, at full rate and without maintenance.
        remaining_life_interval: Its 95% interval.
        risk_until_maintenance: The probability of a failure within the planning time from now, at `rate`.
        due: The date on which the maintenance is to be done, if the times are dates and there is a threshold. It has a
            time of day if readings come more often than daily.
        overdue: Whether the unit has not been read for long. Only times that are dates can show that.
        unread_for: The time over which the unit was projected forward from its last reading.
    """

    level: float
    schedule: bool
    rate: float
    text: str
    failed: bool
    threshold: float | None
    time_to_threshold: float | None
    risk: float
    estimated_level: float | None = None
    level_interval: tuple[float, float] | None = None
    unit: str | None = None
    time: str | None = None
    warnings: tuple[str, ...] = ()
    remaining_life: float = 0.0
    remaining_life_interval: tuple[float, float] = (0.0, 0.0)
    risk_until_maintenance: float = 0.0
    due: datetime.date | None = None
    overdue: bool = False
    unread_for: float = 0.0


def in_words(asset: Asset, advice: Advice, failed_already: float, remark: str) -> str:
    """Put advice into one sentence. `remark` says why a unit keeps running where one would not expect it."""
    condition = _condition(asset, advice)
    if advice.failed:
        return f"{condition}: it has reached the failure level of {asset.failure_level:g}; schedule its repair now."

    steps = _steps(asset, advice)
    if remark:
        steps.append(remark)
    steps.append(f"risk of failure before the next reading {numbers.percentage(advice.risk)}")
    if failed_already >= _WORTH_TELLING:
        steps.append(f"it may have failed already ({numbers.percentage(failed_already)})")
    return f"{condition}: {'; '.join(steps)}."


def estimate_in_words(asset: Asset, advice: Advice) -> str:
    """Write the true level with its interval, or nothing if the reading is taken as the truth."""
    if advice.estimated_level is None or advice.level_interval is None:
        return ""
    low, high = advice.level_interval
    return f"{asset.shown(advice.estimated_level)} ({asset.shown(low)} to {asset.shown(high)})"


def _condition(asset: Asset, advice: Advice) -> str:
    estimate = estimate_in_words(asset, advice)
    if advice.unread_for == 0:
        reading = f"it reads {advice.level:.10g}"
        return f"{reading}, and its true level is about {estimate}" if estimate else reading
    reading = f"it read {advice.level:.10g} some {asset.duration(advice.unread_for, 3)} ago"
    return f"{reading}, and by now its level is about {estimate}" if estimate else reading


def _steps(asset: Asset, advice: Advice) -> list[str]:
    steps = ["it is overdue for a reading, so read it now"] if advice.overdue else []
    if advice.schedule and asset.model.planning_time:
        steps.append(f"schedule maintenance now, to be done in {asset.duration(asset.model.planning_time)}")
    elif advice.schedule:
        steps.append("schedule maintenance now")

    if advice.rate == 1:
        steps.append("keep running at full rate")
    else:
        steps.append(f"slow down to {advice.rate:.0%} of the full rate")

    if not advice.schedule and advice.threshold is not None:
        later = f"schedule at {asset.shown(advice.threshold)}"
        if advice.time_to_threshold:
            later += f", in about {asset.duration(advice.time_to_threshold, 2)}"
        steps.append(later)
    return steps
