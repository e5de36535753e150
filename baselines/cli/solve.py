"""`cbm solve`."""

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import exact
from baselines import heuristics
from baselines.advice.asset import Asset
from baselines.cli import options, output, sweep
from baselines.evaluation import scoring
from baselines.tables import Table, figure
from cbm_envs.core import checks
from cbm_envs.core.model import Model


def _saving(model: Model, best: exact.Solution) -> dict[str, Any] | None:
    """What the optimum gains over the customary rule, unless that rule is too large to search."""
    name = heuristics.customary_name(model)
    try:
        rule = heuristics.heuristic(model, name)
        value = scoring.score(model, rule).value
    except checks.TooLargeError:
        return None
    amount = best.value - value if model.maximise else value - best.value
    share = amount / value if value else 0.0
    saving = {"heuristic": name, "policy": rule.description, "value": value, "amount": amount, "share": share}
    return saving | {"other_rules": rule.other_rules}


def _saving_in_words(model: Model, saving: dict[str, Any]) -> str:
    amount, value = f"{abs(saving['share']):.1%} ({abs(saving['amount']):.4g})", figure(saving["value"])
    if saving["share"] < -1e-9 and saving["other_rules"]:
        return (
            f"A fixed calendar is cheaper, at {value} against the figure above, if your plant can work by one: "
            f"{saving['policy']}. This rule, {saving['heuristic']}, plays by other rules than the model: "
            f"{saving['other_rules']}. If you can fix the dates in advance and leave a failed unit until then, do so."
        )
    verdict = f"This {'gains' if model.maximise else 'saves'} {amount} over"
    if saving["share"] < -1e-9:
        verdict = f"This is {amount} worse than"
    return f"{verdict} {saving['heuristic']}, at {value}: {saving['policy']}."


def _show_limits(name: str, limits: Mapping[int, Any]) -> None:
    """A detail named `<limit>_by_<state>`. Neighbours with the same limit share a row."""
    rows = []
    for limit, group in itertools.groupby(limits, limits.get):
        first, *others = group
        rows.append([f"{first} to {others[-1]}" if others else str(first), figure(limit) or "never"])
    header = [output.in_words(part).capitalize() for part in reversed(name.split("_by_"))]
    output.show(Table("", header, rows))


def _show(env: str, model: Model, best: exact.Solution, answer: dict[str, Any], asset: Asset | None) -> None:
    low, high = best.bounds
    name = "Optimum" if best.certified else "Best known, not certified"
    output.say(
        f"{env}: {model.objective}" + (f", with times in {asset.time_unit}" if asset and asset.time_unit else "")
    )
    output.say(f"{name}: {figure(best.value)} (the optimum lies between {low:.10g} and {high:.10g})")
    output.say(f"What to do: {answer['policy']}.")
    if answer["saving"]:
        output.say(_saving_in_words(model, answer["saving"]))
    if asset and asset.summary:
        output.say(f"This holds for a reading every {asset.duration(asset.model.period)}.")
    for line in asset.cautions() if asset else ():
        output.say(line)
    output.show_measures(answer["metrics"])
    for name, detail in best.details.items():
        if isinstance(detail, Mapping):
            _show_limits(name, detail)


def _in_own_terms(asset: Asset, answer: dict[str, Any]) -> dict[str, Any]:
    """Put the levels on the user's gauge, and add what the parameter file has to say."""
    answer = answer | {"policy": asset.in_own_terms(answer["policy"])}
    answer |= {name: asset.measures_in_own_terms(answer[name]) for name in ("details", "metrics")}
    if saving := answer["saving"]:
        answer["saving"] = saving | {"policy": asset.in_own_terms(saving["policy"])}
    return answer | {
        "warnings": asset.warnings(),
        "assumed": asset.still_assumed(),
        "time_unit": asset.time_unit or None,
    }


def _show_strategies(strategies: list[Any]) -> None:
    names = dict.fromkeys(name for strategy in strategies for name in strategy.metrics)
    rows = [["value", *(figure(strategy.value) for strategy in strategies)]]
    rows += [[output.in_words(name), *(figure(s.metrics.get(name)) for s in strategies)] for name in names]
    output.show(Table("The paper's strategies", ["", *(strategy.name for strategy in strategies)], rows))
    output.say()
    for strategy in strategies:
        output.say(f"{strategy.name}: {strategy.description}.")


def solve(
    env: Annotated[str | None, Argument(metavar="[ID]", help=options.ENV_HELP)] = None,
    sets: options.Sets = None,
    config: options.Config = None,
    compare: Annotated[bool, Option("--compare", help="Set the paper's strategies side by side.")] = False,
    swept: Annotated[
        str | None, Option("--sweep", metavar="NAME=VALUES", help="Solve for each of a,b,c or of first:last:step.")
    ] = None,
    csv: Annotated[Path | None, Option(metavar="FILE", help="Write the sweep's table.")] = None,
    plot: options.Plot = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Find the optimal policy, its value, and what it saves."""
    env_given, (env, model) = env, options.chosen_model(env, sets, config)
    asset = options.chosen_asset(env_given, sets, config, model)
    options.check_picture(plot, overwrite)
    if swept is not None:
        sweep.run(model, asset, swept, compare, csv, plot, overwrite, as_json)
        return
    if csv is not None:
        raise checks.InputError("--csv writes the table of a sweep; add --sweep NAME=VALUES, or use --json")
    best = exact.solve(model)
    strategies = exact.compare(model) if compare else []
    answer = {name: getattr(best, name) for name in ("value", "bounds", "certified", "details", "metrics")}
    answer |= {"policy": best.policy.description, "saving": _saving(model, best)}
    if asset:
        answer = _in_own_terms(asset, answer)
        strategies = [
            own._replace(
                description=asset.in_own_terms(own.description), metrics=asset.measures_in_own_terms(own.metrics)
            )
            for own in strategies
        ]
    if as_json:
        output.show_json({"env": env, **answer, "strategies": [strategy._asdict() for strategy in strategies]})
    else:
        _show(env, model, best, answer, asset)
        if strategies:
            _show_strategies(strategies)
    if plot is not None:
        from cbm_envs.drawing import figures

        drawn = exact.plot(model)
        if asset:
            drawn.axes[0].xaxis.set_major_formatter(lambda wear, _: asset.shown(asset.reading(wear)))
        figures.save(drawn, plot, overwrite)
        output.note(f"Wrote {plot}")
