"""The keywords of CBMP that a fit sets, each with its origin."""

from baselines.advice import asset as assets
from baselines.advice import numbers
from baselines.advice.fitting import assumptions
from baselines.advice.fitting.plain import Estimate
from baselines.advice.fitting.series import Increments
from baselines.advice.fitting.settings import FitSettings
from baselines.advice.origins import Entry, Origin
from cbm_envs import CBMP

_IN_THE_FILE = ("max_wear", "wear_std", "idle_wear", "wear_exponent", "reading_std")


def of_wear(estimates: dict[str, Estimate], is_plain: bool, warnings: list[str]) -> dict[str, Entry]:
    """Return CBMP's keywords for the wear, and add to the warnings."""
    entries = {}
    for name, (value, low, high) in estimates.items():
        if name in _IN_THE_FILE:
            remark = f", 95% interval {low:.4g} to {high:.4g}"
            if not is_plain and name in ("max_wear", "wear_std", "idle_wear"):
                remark += ", for the nearest CBMP"
            entries[name] = Entry(numbers.rounded(value, 6), Origin.FITTED, remark)

    if "idle_wear" not in entries:
        entries["idle_wear"] = Entry(0, Origin.ASSUMED, ", and unused at full rate")
        remark = ": the readings are at one rate, taken as the full rate"
        return entries | {"adjustable_rate": Entry(False, Origin.ASSUMED, remark)}

    if entries["idle_wear"].value > entries["max_wear"].value:
        warnings.append(
            "wear does not grow with the rate in these readings, so the model gains nothing by slowing down"
        )
        remark = entries["idle_wear"].remark + ", then capped at max_wear"
        entries["idle_wear"] = Entry(entries["max_wear"].value, Origin.FITTED, remark)
    if "wear_exponent" not in entries:
        entries["wear_exponent"] = Entry(CBMP.wear_exponent, Origin.ASSUMED, ": a fit needs three different rates")
    return entries | {"adjustable_rate": Entry(True, Origin.ASSUMED, ": the readings are at several rates")}


def of_running(
    failure_wear: float, life: float, data: Increments, settings: FitSettings, warnings: list[str]
) -> dict[str, Entry]:
    """Return the costs, the timing and the grid, and add to the warnings."""
    period, period_warnings = assumptions.period(life, data.duration, settings.period)
    warnings += period_warnings
    level_step = assets.fine_step(failure_wear, failure_wear / life * period.value)
    return {
        **assumptions.costs(life, settings.costs),
        "planning_time": assumptions.planning_time(life, period.value, settings.planning_time),
        "period": period,
        "level_step": Entry(level_step, Origin.ASSUMED, ": a grid that is fine next to a period's wear"),
    }
