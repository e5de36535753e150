"""`cbm advise`."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from baselines.advice import asset as assets
from baselines.advice import fleets, histories, overview, report
from baselines.advice.asset import Asset
from baselines.advice.fitting import machine
from baselines.advice.readings.readings import Readings
from baselines.advice.units import Advice, Adviser
from baselines.cli import fit, options, output
from baselines.tables import as_csv
from cbm_envs.core import checks, files

Amount = float | None
_CSV_FIELDS = (
    "unit",
    "time",
    "level",
    "schedule",
    "rate",
    "failed",
    "threshold",
    "time_to_threshold",
    "risk",
    "estimated_level",
)


def _from_file(
    config: Path, readings: Path | None, given: dict[str, Any]
) -> tuple[Asset, dict[str, str], Readings | None]:
    """Flags for costs and the like change the file's values. The others say how to read the readings."""
    for name in given.keys() & {"noise", "resolution"}:
        raise checks.InputError(f"--{name} applies to a fit, and with {config} nothing is fitted")
    changes = {name: value for name, value in given.items() if name not in fit.LAYOUT}
    asset = assets.load(config).changed(changes)
    marks = dict.fromkeys(asset.fitted, "fitted") | dict.fromkeys(asset.still_assumed(), "assumed")
    layout = {name: value for name, value in given.items() if name in fit.LAYOUT}
    origins = {name: marks.get(name, "from the file") for name in asset.parameters} | dict.fromkeys(changes, "given")
    return asset, origins, histories.read_for(asset, readings, layout) if readings else None


def _as_csv(answers: list[Advice]) -> str:
    rows = [
        [
            *(getattr(own, name) for name in _CSV_FIELDS),
            *(own.level_interval or (None, None)),
            own.text,
            " ".join(own.warnings),
        ]
        for own in answers
    ]
    return as_csv([*_CSV_FIELDS, "level_low", "level_high", "text", "warnings"], rows)


@fit.with_fit_options
def advise(
    source: Annotated[Path | None, Argument(metavar="[FILE]", help="A file of readings, or a parameter file.")] = None,
    failure_level: Annotated[Amount, Option(help="The reading at which a unit has failed.")] = None,
    config: Annotated[Path | None, Option(metavar="FILE", help="A parameter file, in place of a new fit.")] = None,
    level: Annotated[Amount, Option(help="Advise on this one reading.")] = None,
    sets: options.Sets = None,
    current_interval: Annotated[Amount, Option(help="The fixed interval of maintenance that you use today.")] = None,
    crews: Annotated[int | None, Option(help="How many units can await maintenance at once.")] = None,
    setup_cost: Annotated[Amount, Option(help="Paid once for units that are scheduled together.")] = None,
    production_target: Annotated[Amount, Option(help="The wanted mean rate of all units, from 0 to 1.")] = None,
    shortfall_cost: Annotated[Amount, Option(help="Per time unit, for each unit's worth below the target.")] = None,
    csv: Annotated[Path | None, Option(metavar="FILE", help="Write the advice for each unit.")] = None,
    page: Annotated[Path | None, Option("--report", metavar="FILE", help="Write everything as one HTML page.")] = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
    *,
    given: dict[str, Any],
) -> None:
    """Say what to do with each unit now, and what that saves."""
    if source is not None and source.suffix.lower() == ".toml" and config is None:
        source, config = None, source
    fit.check_output(csv, overwrite, source, config, page)
    fit.check_output(page, overwrite, source, config)
    if page is not None:
        report.check_possible()
    if config is not None:
        asset, origins, found = _from_file(
            config, source, given | ({} if failure_level is None else {"failure_level": failure_level})
        )
    elif source is None or failure_level is None:
        raise checks.InputError("give a file of readings with --failure-level, or a parameter file from cbm fit")
    else:
        result = machine.fit(source, failure_level, **given)
        asset, origins, found = result.asset, result.origins, result.readings
    changes = options.assignments("--set", sets)
    adviser, origins = Adviser(asset.changed(changes)), origins | dict.fromkeys(changes, "given")
    shared = zip(fleets.PARAMETERS, (crews, setup_cost, production_target, shortfall_cost), strict=True)
    sharing, by_unit = {name: value for name, value in shared if value is not None}, found is not None and level is None
    if sharing and not by_unit:
        raise checks.InputError("advice for a fleet needs a file of readings, and no --level")

    answers = [] if level is None else [adviser.at(adviser.check(level))]
    if found is not None and by_unit:
        answers = histories.for_units(adviser, found, sharing)
    saved = overview.saving(adviser, current_interval)
    own_warnings = [own for own in found.warnings if own not in asset.fit_warnings] if found else []
    parts: dict[str, Any] = {
        "account": fit.account(found) if found else [],
        "now": fleets.in_words(answers)
        if sharing
        else [own.text[0].upper() + own.text[1:] for own in answers[: 1 - by_unit]],
        "units": overview.units_table(adviser, answers) if by_unit else None,
        "policy": overview.policy_table(adviser),
        "outlook": ["The policy's table and these figures are for one unit on its own."] * bool(sharing)
        + overview.outlook(adviser, saved),
        "cautions": [f"Warning: {own}." for own in own_warnings] + adviser.asset.cautions(filtered=by_unit),
    }
    if as_json:
        output.show_json(
            _as_data(adviser, answers, saved, found, own_warnings + adviser.asset.warnings(filtered=by_unit))
        )
    else:
        _show(**parts)
    if csv is not None:
        files.write_text(csv, _as_csv(answers), overwrite)
        output.note(f"Wrote {csv}")
    if page is not None:
        files.write_text(
            page,
            report.html(adviser, found, parameters=fit.parameter_table(adviser.asset, origins), **parts),
            overwrite,
        )
        output.note(f"Wrote {page}")


def _as_data(
    adviser: Adviser, answers: list[Advice], saved: overview.Saving, found: Readings | None, warnings: list[str]
) -> dict[str, Any]:
    asset, policy = adviser.asset, overview.policy_table(adviser)
    return {
        "advice": [
            {name: value for name, value in dataclasses.asdict(own).items() if name != "warnings"} for own in answers
        ],
        "threshold": adviser.threshold,
        "policy": [dict(zip(policy.header, row, strict=True)) for row in policy.rows],
        "cost": adviser.best.value,
        "failing_share": overview.failing_share(adviser),
        "saving": saved._asdict(),
        "period": adviser.model.period,
        "planning_time": adviser.model.planning_time,
        "time_unit": asset.time_unit or None,
        "columns": found and found.columns,
        "skipped": found.skipped if found else [],
        "warnings": warnings,
        "assumed": asset.still_assumed(),
    }


def _show(account: list[str], now: list[str], units: Any, policy: Any, outlook: list[str], cautions: list[str]) -> None:
    for line in (*account, *[""] * bool(account and now), *now):
        output.say(line)
    for table in filter(None, (units, policy)):
        output.show(table)
    for line in ("", *outlook, *[""] * bool(cautions), *cautions):
        output.say(line)
