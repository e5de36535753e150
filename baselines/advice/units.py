"""Advice for a unit, as data and in words."""

import dataclasses
import datetime

from baselines.advice import numbers
from baselines.advice.asset import Asset

_WORTH_TELLING = 0.005  # the probability that a unit has failed already


@dataclasses.dataclass(frozen=True)
class Advice:
    """What to do with a unit now, as `advise` returns it. Levels are as the gauge shows them.

    Times count from the date of the advice or, if the unit is not projected forward, from its last reading.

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
        estimated_level: The true level, if the gauge is noisy or the unit is projected forward; otherwise None. A
            projection stops at the failure level.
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

    steps = _steps(asset, advice, failed_already)
    if remark:
        steps.append(remark)
    steps.append(f"risk of failure before the next reading {numbers.percentage(advice.risk)}")
    if failed_already >= _WORTH_TELLING and not _needs_check(advice, failed_already):
        steps.append(f"it may have failed already ({numbers.percentage(failed_already)})")
    return f"{condition}: {'; '.join(steps)}."


def has_probably_failed(advice: Advice) -> bool:
    """Say whether a unit is more likely to have failed than not, which is when its median life is over."""
    return advice.remaining_life == 0


def estimate_in_words(asset: Asset, advice: Advice) -> str:
    """Write the true level with its interval, or nothing if the reading is taken as the truth."""
    if advice.estimated_level is None or advice.level_interval is None:
        return ""
    low, high = (_level_in_words(asset, advice, end) for end in advice.level_interval)
    estimate = _level_in_words(asset, advice, advice.estimated_level)
    if _is_projected_past_failure(asset, advice, advice.estimated_level):
        return f"probably {estimate}"
    return f"{estimate} ({low} to {high})"


def _is_projected_past_failure(asset: Asset, advice: Advice, level: float | None) -> bool:
    return advice.unread_for > 0 and level is not None and asset.wear(level) >= asset.wear(asset.failure_level)


def _level_in_words(asset: Asset, advice: Advice, level: float) -> str:
    """Wear ends at failure, so a projection beyond that gets no figure."""
    if _is_projected_past_failure(asset, advice, level):
        return f"past {asset.failure_level:g}"
    return asset.shown(level)


def _condition(asset: Asset, advice: Advice) -> str:
    estimate = estimate_in_words(asset, advice)
    if advice.unread_for == 0:
        reading = f"it reads {advice.level:.10g}"
        return f"{reading}, and its true level is about {estimate}" if estimate else reading
    reading = f"it last read {advice.level:.10g}"
    if advice.unread_for > asset.model.period * (1 + 1e-9):  # a shorter lag is normal
        reading = f"{asset.duration(advice.unread_for, 3)} ago it read {advice.level:.10g}"
    if _is_projected_past_failure(asset, advice, advice.estimated_level):
        return f"{reading}, and by now its level is {estimate}"
    return f"{reading}, and by now its level is about {estimate}" if estimate else reading


def _needs_check(advice: Advice, failed_already: float) -> bool:
    """A unit that may have failed, and will probably not last until the next reading, is not told to keep running."""
    return failed_already >= _WORTH_TELLING and advice.risk >= 0.5


def _steps(asset: Asset, advice: Advice, failed_already: float) -> list[str]:
    steps = ["it is overdue for a reading, so read it now"] if advice.overdue else []
    if _needs_check(advice, failed_already):
        probability = "over 99%" if failed_already > 0.99 else numbers.percentage(failed_already)
        steps.append(f"check it at once, as it may have failed already ({probability})")
    if advice.schedule and asset.model.planning_time:
        steps.append(f"schedule maintenance now, to be done in {asset.duration(asset.model.planning_time)}")
    elif advice.schedule:
        steps.append("schedule maintenance now")

    if advice.rate < 1:
        steps.append(f"slow down to {advice.rate:.0%} of the full rate")
    elif not _needs_check(advice, failed_already):
        steps.append("keep running at full rate")

    if not advice.schedule and advice.threshold is not None:
        later = f"schedule at {asset.shown(advice.threshold)}"
        if advice.time_to_threshold:
            later += f", in about {asset.duration(advice.time_to_threshold, 2)}"
        steps.append(later)
    return steps
