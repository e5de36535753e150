"""The advice as one self-contained HTML page."""

import base64
from collections.abc import Sequence
from importlib import resources

from baselines.advice.fitting import series
from baselines.advice.fitting.likelihood import Process
from baselines.advice.readings.readings import Readings
from baselines.advice.units import Adviser
from baselines.tables import Table
from cbm_envs.core import checks

_MOST_READINGS = 5000  # that the page lists


def check_possible() -> None:
    """Refuse before any work if a library is missing."""
    checks.require("plots", "matplotlib", "jinja2")


def _picture(adviser: Adviser, found: Readings) -> str:
    from baselines.advice.fitting import picture
    from cbm_envs.drawing import figures

    model, data = adviser.model, series.increments(found.points, adviser.asset.sign)
    if len(data.wear) == 0:
        return ""
    data = data if model.adjustable_rate else data._replace(rate=0 * data.rate + 1)
    process = Process(model.max_wear, model.wear_std, model.idle_wear, model.wear_exponent)
    return base64.b64encode(figures.as_png(picture.draw(data, process, adviser.asset))).decode()


def _listed(found: Readings) -> Table:
    points = found.points.take(found.points.row.argsort(kind="stable")[-_MOST_READINGS:])
    rows = [
        [found.units[unit], when, f"{level:.10g}"]
        for unit, when, level in zip(points.unit, points.when, points.level, strict=True)
    ]
    count = f"All {len(rows):,}" if len(rows) == len(found.points.row) else f"The last {len(rows):,}"
    return Table(f"{count} readings", ["Unit", "Time", "Reading"], rows)


def html(adviser: Adviser, found: Readings | None, **parts: Sequence[str] | Table | None) -> str:
    """Fill in the page. `parts` are its lines and tables, by the names that the template gives them."""
    import jinja2

    template = resources.files(__package__).joinpath("page.html").read_text("utf-8")
    page = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True).from_string(template)
    readings = {"picture": _picture(adviser, found), "listed": _listed(found)} if found else {}
    return page.render(summary=adviser.asset.summary, **readings, **parts)
