"""`cbm solve`."""

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from typer import Argument, Option

import exact
from baselines import heuristics
from baselines.advice.asset import Asset
from baselines.cli import options, output, sweep
from baselines.evaluation import scoring
from baselines.tables import Table, figure
from cbm_envs.core import checks
from cbm_envs.core.model import Model
from exact.policies import Policy
from exact.results import Strategy

_ROUNDING = 1e-9  # of a share: a saving below zero by less than this is none
_LONGEST_VALUE = 60  # characters; a parameter with a longer value is only named


class _Saving(NamedTuple):
    """What the optimum gains over the customary rule. The fields are the keys of the JSON."""

    heuristic: str
    policy: str
    value: float
    amount: float
    share: float
    other_rules: str


def _described(policy: Policy, asset: Asset | None) -> str:
    return asset.describe(policy) if asset else policy.description


def _saving(model: Model, best: exact.Solution, asset: Asset | None) -> _Saving | None:
    """Compare the optimum with the customary rule, unless that rule is too large to search."""
    name = heuristics.customary_name(model)
    try:
        rule = heuristics.heuristic(model, name)
        value = scoring.score(model, rule).value
    except checks.TooLargeError:
        return None
    amount = best.value - value if model.maximise else value - best.value
    share = amount / value if value else 0.0
    return _Saving(name, _described(rule, asset), value, amount, share, rule.other_rules)


def _saving_in_words(model: Model, saving: _Saving) -> str:
    rule_is_better = saving.share < -_ROUNDING
    if rule_is_better and saving.other_rules:
        return (
            f"A fixed calendar is cheaper, at {figure(saving.value)} against the figure above, if your plant can work "
            f"by one: {saving.policy}. This rule, {saving.heuristic}, plays by other rules than the model: "
            f"{saving.other_rules}. If you can fix the dates in advance and leave a failed unit until then, do so."
        )
    amount = f"{abs(saving.share):.1%} ({abs(saving.amount):.4g})"
    if rule_is_better:
        verdict = f"This is {amount} worse than"
    elif model.maximise:
        verdict = f"This gains {amount} over"
    else:
        verdict = f"This saves {amount} over"
    return f"{verdict} {saving.heuristic}, at {figure(saving.value)}: {saving.policy}."


def _measures(measures: Mapping[str, Any], asset: Asset | None) -> Mapping[str, Any]:
    return asset.measures_on_gauge(measures) if asset else measures


def _strategies(model: Model, asset: Asset | None) -> list[Strategy]:
    return exact.compare(model) if asset is None else asset.strategies()


def _as_data(best: exact.Solution, saving: _Saving | None, asset: Asset | None) -> dict[str, Any]:
    data = {
        "objective": best.model.describe_objective(),
        "value": best.value,
        "bounds": best.bounds,
        "certified": best.certified,
        "simulated": best.simulated,
        "details": _measures(best.details, asset),
        "metrics": _measures(best.metrics, asset),
        "policy": _described(best.policy, asset),
        "saving": saving._asdict() if saving else None,
    }
    if asset:
        data["warnings"] = asset.warnings()
        data["assumed"] = asset.still_assumed()
        data["time_unit"] = asset.time_unit or None
    return data


def _show_limits(name: str, limits: Mapping[int, Any]) -> None:
    """Print a detail that is a table, and so is named `<limit>_by_<state>`. Neighbours with one limit share a row."""
    rows = []
    for limit, neighbours in itertools.groupby(limits, limits.get):
        first, *others = neighbours
        states = f"{first} to {others[-1]}" if others else str(first)
        rows.append([states, figure(limit) or "never"])
    header = [output.in_words(part).capitalize() for part in reversed(name.split("_by_"))]
    output.show(Table("", header, rows))


def _show(env_id: str, best: exact.Solution, saving: _Saving | None, asset: Asset | None) -> None:
    heading = f"{env_id}: {best.model.describe_objective()}"
    if asset and asset.time_unit:
        heading += f", with times in {asset.time_unit}"
    output.say(heading)
    if asset and not asset.is_plain:
        output.say("This is for the nearest CBMP, not for your machine, so do not act on it; see the warning below.")

    label = "Optimum" if best.certified else "Best known, not certified"
    low, high = best.bounds
    value = output.estimate(best.value) if "value" in best.simulated else figure(best.value)
    output.say(f"{label}: {value} (the optimum lies between {low:.10g} and {high:.10g})")
    output.say(f"What to do: {_described(best.policy, asset)}.")
    if saving:
        output.say(_saving_in_words(best.model, saving))
    if asset:
        if asset.summary:
            output.say(f"This holds for a reading every {asset.duration(asset.model.period)}.")
        for caution in asset.cautions():
            output.say(caution)

    output.show_measures(_measures(best.metrics, asset), are_simulated="metrics" in best.simulated)
    for name, detail in best.details.items():
        if isinstance(detail, Mapping):
            _show_limits(name, detail)


def _show_inherited(env_id: str, inherited: Mapping[str, Any]) -> None:
    """A line that a file lacks is easily overlooked, and its default describes another system."""
    settings = []
    for name, value in inherited.items():
        text = figure(value) if isinstance(value, float) else str(value)
        settings.append(f"{name}={text}" if len(text) <= _LONGEST_VALUE else name)
    if settings:
        output.say()
        output.say(f"Not set, and so as in {env_id}: {', '.join(settings)}.")


def _show_strategies(strategies: list[Strategy]) -> None:
    header = ["", *(strategy.name for strategy in strategies)]
    rows = [["value", *(figure(strategy.value) for strategy in strategies)]]
    for name in dict.fromkeys(name for strategy in strategies for name in strategy.metrics):
        figures = [figure(strategy.metrics.get(name)) for strategy in strategies]
        rows.append([output.in_words(name), *figures])
    output.show(Table("Strategies", header, rows))
    output.say()
    for strategy in strategies:
        output.say(f"{strategy.name}: {strategy.description}.")


def _picture(model: Model, asset: Asset | None) -> Any:
    picture = exact.plot(model)
    if asset:
        picture.axes[0].xaxis.set_major_formatter(lambda wear, _: asset.shown(asset.reading(wear)))
    return picture


def solve(
    env: Annotated[str | None, Argument(metavar="[ID]", help=options.ENV_HELP)] = None,
    sets: options.Sets = None,
    config: options.Config = None,
    compare: Annotated[bool, Option("--compare", help="Set the model's strategies side by side.")] = False,
    swept: Annotated[
        str | None, Option("--sweep", metavar="NAME=VALUES", help="Solve for each of a,b,c or of first:last:step.")
    ] = None,
    csv: Annotated[Path | None, Option(metavar="FILE", help="Write the sweep's table.")] = None,
    plot: options.Plot = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Find the optimal policy, its value, and what it saves."""
    if csv is not None and swept is None:
        raise checks.InputError("--csv writes the table of a sweep; add --sweep NAME=VALUES, or use --json")
    options.check_outputs({"--csv": csv, "--plot": plot}, overwrite, inputs=[options.parameter_file(env, config)])
    options.check_picture(plot, overwrite)
    env_id, model = options.chosen_model(env, sets, config, warn=False)
    asset = options.chosen_asset(env, sets, config, model)
    inherited = {}
    if asset is None:  # an asset shows a fitted file's warning, and what is assumed, by itself
        path = options.parameter_file(env, config)
        options.keywords(sets, path, warn=True)
        inherited = options.inherited(env_id, model, path, sets)

    if compare and asset is not None and not asset.is_plain:
        raise checks.InputError(
            "--compare is for plain wear, and this file's fit chose another wear model, for which its costs and risks "
            "would not hold; cbm advise compares the advice with a fixed interval, or fit again with --wear-model plain"
        )

    if swept is not None:
        table = sweep.solve_each(model, asset, swept, compare)
        sweep.write(table, csv, plot, overwrite)
        sweep.show(table, asset, as_json)
        if not as_json:
            _show_inherited(env_id, {name: value for name, value in inherited.items() if name not in table.parameters})
        return

    best = exact.solve(model)
    strategies = _strategies(model, asset) if compare else []
    saving = _saving(model, best, asset)
    if plot is not None:
        options.save_picture(_picture(model, asset), plot, overwrite)
        output.note(f"Wrote {plot}")
    if as_json:
        rows = [strategy._asdict() for strategy in strategies]
        output.show_json({"env": env_id, **_as_data(best, saving, asset), "strategies": rows, "inherited": inherited})
        return
    _show(env_id, best, saving, asset)
    if strategies:
        _show_strategies(strategies)
    _show_inherited(env_id, inherited)
