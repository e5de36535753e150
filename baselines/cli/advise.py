"""`cbm advise`."""

from pathlib import Path
from typing import Annotated, Any, NamedTuple

from typer import Argument, Option

from baselines.advice import fleets, histories, long_run, parameter_file, replay, report, sources, tables
from baselines.advice.adviser import Adviser, adviser_for
from baselines.advice.asset import Asset
from baselines.advice.briefing import Briefing
from baselines.advice.fitting import Fit
from baselines.advice.fitting.renewals import Screened
from baselines.advice.origins import Origin
from baselines.cli import fit, options, output
from cbm_envs.core import checks, files

Amount = float | None
_ONLY_FOR_A_FIT = ("noise", "resolution", "wear_model", "units_differ")


class _Machine(NamedTuple):
    """What the command was given: a machine, perhaps readings of it, and the fit if it was made just now."""

    asset: Asset
    origins: dict[str, str]
    screened: Screened | None
    fit: Fit | None


@fit.with_fit_options
def advise(
    source: Annotated[Path | None, Argument(metavar="[FILE]", help="A file of readings, or a parameter file.")] = None,
    failure_level: Annotated[Amount, Option(help="The reading at which a unit has failed.")] = None,
    config: Annotated[Path | None, Option(metavar="FILE", help="A parameter file, in place of a new fit.")] = None,
    level: Annotated[Amount, Option(help="Advise on this one reading.")] = None,
    sets: options.Sets = None,
    as_of: Annotated[str | None, Option(metavar="DATE", help="The date of the advice, such as 2025-06-30.")] = None,
    max_risk: Annotated[Amount, Option(help="The largest share of cycles that may fail, such as 0.001.")] = None,
    current_interval: Annotated[Amount, Option(help="The fixed interval of maintenance that you use today.")] = None,
    with_backtest: Annotated[bool, Option("--backtest/--no-backtest", help="Replay the advice on the paths.")] = True,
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
    """Say what to do with each unit now, what that will bring, and how it would have done on the file's own paths."""
    if source is not None and source.suffix.lower() == ".toml" and config is None:
        config = source
        source = None
    options.check_outputs({"--csv": csv, "--report": page}, overwrite, inputs=[source, config])
    if page is not None:
        report.check_possible()

    fleet_flags = zip(fleets.PARAMETERS, (crews, setup_cost, production_target, shortfall_cost), strict=True)
    sharing = {name: value for name, value in fleet_flags if value is not None}
    is_by_unit = source is not None and level is None
    if sharing and not is_by_unit:
        raise checks.InputError("advice for a fleet needs a file of readings, and no --level")
    if as_of is not None and not is_by_unit:
        raise checks.InputError("--as-of needs a file of readings with dates, and no --level")

    asset, origins, screened, new_fit = _machine(source, config, failure_level, given)
    changes = options.assignments("--set", sets)
    adviser = adviser_for(asset.changed(changes), max_risk)
    answers = [] if level is None else [adviser.at_level(level)]
    units = None
    if screened is not None and is_by_unit:
        units = histories.for_units(adviser, screened, sharing, as_of)
        answers = units.answers

    readings = None if screened is None else screened.clean
    saving = long_run.saving(adviser, current_interval)
    backtest = None
    no_backtest = "there is no backtest, as --no-backtest was given"
    if with_backtest:
        backtest, no_backtest = _backtest(adviser, screened, new_fit, changes)
    briefing = Briefing(
        adviser=adviser,
        answers=answers,
        round=units,
        is_fleet=bool(sharing),
        outlook=long_run.outlook_of(adviser),
        saving=saving,
        backtest=backtest,
        no_backtest=no_backtest,
        reading_warnings=[] if readings is None else sources.new_warnings(asset, readings),
        origins=origins | dict.fromkeys(changes, Origin.GIVEN),
    )
    account = [] if readings is None else fit.account(readings)

    # The files come first, so that a reader who stops early, such as `head`, cannot lose them.
    if csv is not None:
        files.write_text(csv, tables.units_csv(answers), overwrite)
    if page is not None:
        files.write_text(page, report.html(briefing, readings, account), overwrite)
    if as_json:
        how_read = {"columns": readings and readings.columns, "skipped": readings.skipped if readings else []}
        output.show_json(briefing.as_data() | how_read)
    else:
        _show(briefing, account)
    for path in filter(None, (csv, page)):
        output.note(f"Wrote {path}")


def _machine(readings: Path | None, config: Path | None, failure_level: Amount, given: dict[str, Any]) -> _Machine:
    if config is not None:
        if failure_level is not None:
            given = given | {"failure_level": failure_level}
        return _from_parameter_file(config, readings, given)
    if readings is None or failure_level is None:
        raise checks.InputError("give a file of readings with --failure-level, or a parameter file from cbm fit")
    new_fit = fit.fitted(readings, failure_level, given)
    return _Machine(new_fit.asset, new_fit.origins, new_fit.screened, new_fit)


def _from_parameter_file(config: Path, readings: Path | None, given: dict[str, Any]) -> _Machine:
    """Flags for costs and the like change the file's values. The others say how to read the readings."""
    for name in _ONLY_FOR_A_FIT:
        if name in given:
            raise checks.InputError(f"--{name.replace('_', '-')} applies to a fit, and with {config} nothing is fitted")
    layout = {name: value for name, value in given.items() if name in fit.LAYOUT}
    changes = {name: value for name, value in given.items() if name not in layout}
    options.check_is_for_advice(config)
    asset = parameter_file.load(config).changed(changes)

    origins: dict[str, str] = {}
    assumed = asset.still_assumed()
    for name in asset.parameters:
        if name in changes:
            origins[name] = Origin.GIVEN
        elif name in assumed:
            origins[name] = Origin.ASSUMED
        elif name in asset.fitted:
            origins[name] = Origin.FITTED
        else:
            origins[name] = Origin.FROM_THE_FILE
    screened = None if readings is None else sources.read_for(asset, readings, layout)
    return _Machine(asset, origins, screened, fit=None)


def _backtest(
    adviser: Adviser, screened: Screened | None, new_fit: Fit | None, changes: dict[str, Any]
) -> tuple[replay.Backtest | None, str]:
    """Return the backtest, or the reason why there is none."""
    if screened is None:
        return None, "no backtest is possible without a file of readings"
    try:
        if new_fit is None:
            return replay.on_other_readings(adviser, screened), ""
        return replay.across_folds(adviser, new_fit, changes), ""
    except replay.NoBacktestError as error:
        return None, str(error)


def _show(briefing: Briefing, account: list[str]) -> None:
    asset = briefing.adviser.asset
    about_the_fit = list(account)
    if asset.choice is not None and briefing.round is not None:
        about_the_fit.append(asset.choice.reason)
    tasks = [line for _, line in briefing.tasks()]
    if briefing.round is not None and briefing.round.as_of is not None:
        tasks.insert(0, f"As of {tables.date_in_words(briefing.round.as_of)}:")
    _say_paragraphs(briefing.alarm(), about_the_fit, tasks)

    if briefing.round is not None:
        output.show(tables.units_table(asset, briefing.answers))
    output.show(tables.policy_table(briefing.adviser))
    output.say()
    _say_paragraphs(briefing.promise(), briefing.replay(), briefing.cautions())


def _say_paragraphs(*paragraphs: list[str]) -> None:
    text = "\n\n".join("\n".join(lines) for lines in paragraphs if lines)
    if text:
        output.say(text)
