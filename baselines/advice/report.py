"""The advice as one self-contained HTML page."""

import base64
import datetime
from importlib import resources
from typing import Any

from baselines.advice import tables
from baselines.advice.briefing import Briefing
from baselines.advice.readings import Readings
from cbm_envs.core import checks
from exact import progress

_MOST_FORECASTS = 120


def check_possible() -> None:
    """Refuse before any work if a library is missing."""
    checks.require("plots", "matplotlib", "jinja2")


def html(briefing: Briefing, readings: Readings | None, account: list[str]) -> str:
    """Fill in the page. `account` says how the readings were read."""
    import jinja2

    asset = briefing.adviser.asset
    parts: dict[str, Any] = {
        "briefing": briefing,
        "written": datetime.date.today().isoformat(),
        "account": account,
        "summary": asset.summary,
        "reason": None if asset.choice is None else asset.choice.reason,
        "policy": tables.policy_table(briefing.adviser),
        "parameters": tables.parameter_table(asset, briefing.origins),
    }
    if briefing.round is not None:
        parts["as_of"] = tables.date_in_words(briefing.round.as_of)
        parts["units"] = tables.units_table(asset, briefing.answers)
        parts["urgencies"] = [tables.urgency(asset, advice, briefing.round.as_of) for advice in briefing.answers]
    if readings is not None:
        parts["readings"] = tables.readings_table(readings)
        with progress.shown("Drawing the report"):
            parts |= _pictures(briefing, readings)

    template = resources.files(__package__).joinpath("page.html").read_text("utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string(template).render(parts)


def _pictures(briefing: Briefing, readings: Readings) -> dict[str, Any]:
    """Return the pictures as text that a page can hold."""
    from baselines.advice import pictures
    from baselines.advice.fitting import picture
    from cbm_envs.drawing import figures

    def as_text(figure: Any) -> str:
        return base64.b64encode(figures.as_png(figure)).decode()

    adviser = briefing.adviser
    drawn: dict[str, Any] = {"fit_picture": as_text(picture.draw(adviser.asset, readings))}
    if briefing.backtest is not None:
        drawn["backtest_picture"] = as_text(pictures.backtest(adviser, briefing.backtest))
    if briefing.round is not None:
        shown = range(min(len(briefing.answers), _MOST_FORECASTS))
        drawn["units_drawn"] = len(shown)
        drawn["forecast_pictures"] = []
        for first in shown[:: pictures.UNITS_IN_A_PICTURE]:
            progress.report(f"unit {first + 1} of {len(shown)}")
            numbers = shown[first : first + pictures.UNITS_IN_A_PICTURE]
            drawn["forecast_pictures"].append(as_text(pictures.forecasts(adviser, briefing.round, numbers)))
    return drawn
