"""The five figures of the CBMP paper."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

import exact
from baselines.reproduce.cbmp import STRATEGIES, costs_at, measures
from cbm_envs import CBMP
from cbm_envs.cbmp.dynamics import Decision
from cbm_envs.engine.compiled import Array
from exact.cbmp.export import transition_matrix
from exact.cbmp.strategies import solve_strategies

_STYLES = {"Fixed": ("#0b6aa8", ":"), "CBP": ("#c8371d", "--"), "CBM": ("#e69f00", "-."), "CBMP": ("black", "-")}
# The figures that search block lengths hundreds of times use a coarser grid. Its base costs differ by under 0.3%.
COARSE = CBMP(level_step=0.25)
_BLOCK_LENGTHS = range(20, 101, 2)
_PLANNING_TIMES = range(0, 51, 2)
_SENSITIVITIES = {
    "corrective_cost": (20, 30, 50, 75, 100, 150, 200, 300, 400, 500),
    "revenue": (0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 10),
    "wear_std": (0.25, 0.5, 1, 2, 3, 4, 6, 8, 11, 15, 20),
    "wear_exponent": (0.25, 0.5, 0.75, 1, 1.25, 1.5, 2, 2.5, 3),
    "idle_wear": (0, 0.1, 0.3, 0.5, 0.75, 1, 1.25, 1.5),
    "max_wear": (0.5, 1, 1.5, 2, 3, 4, 5, 6, 8),
}
_ESTIMATES = {
    "max_wear": (0.2, 0.4, 0.6, 0.8, 1, 1.2, 1.35, 1.5, 1.75, 2, 2.5, 3),
    "wear_std": (0.2, 0.6, 1, 1.5, 2, 2.5, 3, 4, 5, 6),
}


def _charts(rows: int, columns: int, size: tuple[float, float]) -> tuple[Any, Any]:
    from cbm_envs.drawing.figures import new_figure

    return new_figure(rows, columns, size)


def _curves(chart: Any, places: Sequence[float], points: Sequence[Mapping[str, float]], **labels: Any) -> None:
    for name in points[0]:
        colour, style = _STYLES[name]
        chart.plot(places, [point[name] for point in points], style, color=colour, label=name)
    chart.set(**labels)


def _savings(costs: Mapping[str, float]) -> dict[str, float]:
    return {name: 100 * (1 - costs[name] / costs["Fixed"]) for name in STRATEGIES[1:]}


def _level_distributions(model: CBMP, rates: Array) -> Array:
    """Return the probabilities [time, level] in one block, under the rates [time, level]."""
    transitions = {rate: transition_matrix(model, rate) for rate in np.unique(rates)}
    distributions = np.zeros((len(rates) + 1, rates.shape[1]))
    distributions[0, 0] = 1
    for time, rate_by_level in enumerate(rates):
        for rate in np.unique(rate_by_level):
            at_this_rate = np.where(rate_by_level == rate, distributions[time], 0)
            distributions[time + 1] += at_this_rate @ transitions[rate]
    return distributions


def cbp_policy() -> Any:
    """Draw the best rates under block maintenance."""
    periods = int(measures(CBMP())["CBP"]["block_length"])
    model = replace(COARSE, block_length=periods)
    decisions = exact.solve(model).policy.decide(model.mechanics.all_observations())
    by_periods_left = decisions[:, Decision.RATE].reshape(periods, -1)
    rates = by_periods_left[::-1]
    distributions = _level_distributions(model, rates)
    levels = np.arange(rates.shape[1]) * model.level_step

    figure, ((chart,),) = _charts(1, 1, (7, 4.5))
    extent = (0, periods, 0, model.failure_level)
    image = chart.imshow(rates[:, :-1].T, cmap="gray", vmin=0, vmax=1, origin="lower", aspect="auto", extent=extent)
    figure.colorbar(image, label="production rate")
    chart.plot(distributions @ levels, color="#c8371d", label="mean level")
    for share, label in ((0.025, "95% of units"), (0.975, None)):
        quantiles = (distributions.cumsum(axis=1) < share).sum(axis=1) * model.level_step
        chart.plot(quantiles, "--", color="#0b6aa8", label=label)
    chart.set(xlabel="time since maintenance", ylabel="wear level", title="The optimal CBP policy")
    chart.legend(loc="lower right")
    return figure


def block_length() -> Any:
    """Draw the cost against the block length."""
    models = {"Fixed": replace(COARSE, adjustable_rate=False), "CBP": COARSE}
    solutions = []
    for length in _BLOCK_LENGTHS:
        solutions.append({name: exact.solve(replace(model, block_length=length)) for name, model in models.items()})
    panels: dict[str, Callable[[Any], float]] = {
        "cost per period": lambda best: best.value,
        "chance of failure in a block": lambda best: best.metrics["failure_rate"] * best.model.block_length,
        "mean production": lambda best: best.metrics["production"],
    }
    figure, (charts,) = _charts(1, 3, (11, 3.4))
    for chart, (label, measure) in zip(charts, panels.items(), strict=True):
        points = [{name: measure(best) for name, best in at_length.items()} for at_length in solutions]
        _curves(chart, _BLOCK_LENGTHS, points, xlabel="block length", ylabel=label)
        for name in models:
            cheapest = int(np.argmin([at_length[name].value for at_length in solutions]))
            colour, _ = _STYLES[name]
            chart.plot(_BLOCK_LENGTHS[cheapest], points[cheapest][name], "o", color=colour)
    charts[0].legend(frameon=False)
    return figure


def planning_time() -> Any:
    """Draw each strategy against the planning time."""
    costs = [costs_at(time) for time in _PLANNING_TIMES]
    figure, ((left, right),) = _charts(1, 2, (9, 3.6))
    _curves(left, _PLANNING_TIMES, costs, xlabel="planning time", ylabel="cost per period")
    _curves(right, _PLANNING_TIMES, list(map(_savings, costs)), xlabel="planning time", ylabel="saving over Fixed, %")
    figure.legend(handles=left.lines, loc="outside lower center", ncols=4, frameon=False)
    return figure


def sensitivities() -> Any:
    """Draw each strategy against six parameters."""
    figure, charts = _charts(2, 3, (11, 6.2))
    for chart, (name, values) in zip(charts.flat, _SENSITIVITIES.items(), strict=True):
        results = [measures(_changed(COARSE, {name: value})) for value in values]
        points = [{strategy: result[strategy]["saving, %"] for strategy in STRATEGIES[1:]} for result in results]
        _curves(chart, values, points, xlabel=name, ylabel="saving over Fixed, %", ylim=(0, None))
    figure.legend(handles=chart.lines, loc="outside lower center", ncols=3, frameon=False)
    return figure


def _changed(model: Any, changes: Mapping[str, float]) -> Any:
    return replace(model, **changes)


def _costs_when_misjudged(true: CBMP, name: str, estimate: float) -> dict[str, float]:
    """Return the true cost of each strategy's best policy for a wrong estimate of one parameter."""
    believed = _changed(true, {name: estimate})
    if name == "max_wear":  # the paper keeps the coefficient of variation
        believed = replace(believed, wear_std=true.wear_std * estimate / true.max_wear)
    costs = {}
    for strategy, best in solve_strategies(believed).items():
        actual = _changed(best.model, {"max_wear": true.max_wear, "wear_std": true.wear_std})
        costs[strategy] = exact.evaluate(actual, best.policy).value
    return costs


def estimation_errors() -> Any:
    """Draw what it costs to act on wrong parameters."""
    costly = replace(COARSE, corrective_cost=300)
    cases = {
        "base case": COARSE,
        "corrective cost 300": costly,
        "and planning time 20": replace(costly, planning_time=20),
    }
    figure, charts = _charts(2, 3, (11, 6.2))
    for row, (name, estimates) in zip(charts, _ESTIMATES.items(), strict=True):
        for chart, (title, true) in zip(row, cases.items(), strict=True):
            costs = [_costs_when_misjudged(true, name, estimate) for estimate in estimates]
            _curves(chart, estimates, costs, xlabel=f"estimated {name}", ylabel="true cost per period", title=title)
            chart.axvline(getattr(true, name), color="grey", linewidth=0.6)
    figure.legend(handles=chart.lines[:4], loc="outside lower center", ncols=4, frameon=False)
    return figure


FIGURES = {
    "figure-1-cbp-policy": cbp_policy,
    "figure-2-block-length": block_length,
    "figure-3-planning-time": planning_time,
    "figure-4-sensitivities": sensitivities,
    "figure-5-estimation-errors": estimation_errors,
}
