"""Rules that treat each component by its own belief and the clock alone.

Under such a rule the components stay independent. So each is followed by itself, and a step's expected cost comes from
each one's chances of having failed and of being worked on.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cbm_envs import KOutOfN
from cbm_envs.core.checks import TooLargeError
from cbm_envs.engine.compiled import Array
from cbm_envs.k_out_of_n.dynamics import INSPECT, KINDS_OF_WORK, NOTHING, REPLACE
from cbm_envs.k_out_of_n.records import normalised
from exact import progress
from exact.k_out_of_n import evaluation, splits
from exact.k_out_of_n.system import Filter, System
from exact.results import Strategy

NEVER = 2.0  # a threshold that no chance reaches
_SLACK = 1e-5  # a chance that is this close to a threshold has reached it, so that rounding does not decide

# The search for the best rule.
_PERIODS = (None, 30, 20, 15, 12, 10, 8, 7, 6, 5, 4, 3, 2, 1)
_THRESHOLDS = (NEVER, 1, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.15, 0.1, 0.07, 0.05, 0.03, 0.01, 0.003, 0.001, 0)
_FINER_THRESHOLDS = 21
_NEGLIGIBLE = 1e-4  # the discount of the first step that is left out
_MOST_STEPS = 200
_CELLS = 64  # along each cumulative probability; the beliefs in one cell are merged
_CELL_SHIFT = 1 / np.pi  # keeps the cells' edges away from round probabilities
_MOST_BELIEFS = 150  # of one component under one rule, on average
_WORTH_REFINING = 1.03  # times the least cost so far
_TIE = 1e-6
MAX_SEARCH = 100_000  # steps times the sum of states * (readings + 4) over the components
MAX_FOLLOWED = 2 * 10**8  # steps² times the sum of the states, for an exact cost


class Rule(NamedTuple):
    """Replace a component whose risk has reached the threshold. In every `period`-th step, inspect the others.

    Attributes:
        period: The steps from one inspection to the next; None for no inspections.
        threshold: The risk from which a component is replaced.
        looks_ahead: Whether the risk is the chance of having failed by the next step, or by this one.
    """

    period: int | None
    threshold: float
    looks_ahead: bool = True

    def work(self, model: KOutOfN, beliefs: list[Array], steps: Array) -> Array:
        """Return the work [system, component] for a batch of systems."""
        risks = np.column_stack([belief @ _risks(model, c, self) for c, belief in enumerate(beliefs)])
        return _work(self, self.threshold, risks, steps[:, None])

    def describe(self) -> str:
        """Put the rule into words."""
        if self.threshold == NEVER:
            return "never inspect or replace a component"
        if not self.looks_ahead:
            return "never inspect, and replace each component that is known to have failed"
        replacing = f"replace each component whose chance of failure by the next step is {self.threshold:g} or more"
        if self.period is None:
            return f"never inspect, and {replacing}"
        if self.period == 1:
            return f"{replacing}, and inspect the others in every step"
        return f"{replacing}, and inspect the others once in {self.period} steps"


DO_NOTHING = Rule(None, NEVER)
REPLACE_ON_FAILURE = Rule(None, 1.0, looks_ahead=False)


def _risks(model: KOutOfN, c: int, rule: Rule) -> Array:
    """Return the risk of component c in each of its states."""
    wear = normalised(model.components[c].wear)
    if rule.looks_ahead:
        return wear[:, -1]
    return np.eye(len(wear))[-1]


def _work(rule: Rule, thresholds: Array | float, risks: Array, steps: Array | int) -> Array:
    is_due = rule.period is not None and (steps + 1) % rule.period == 0
    otherwise = np.where(is_due, INSPECT, NOTHING)
    return np.where(risks >= thresholds * (1 - _SLACK), REPLACE, otherwise)


def _sets_to_merge(beliefs: Array, variants: Array, is_exact: bool) -> Array:
    """Return a set for each belief. In a search, the cells are made coarser until few enough are left."""
    if is_exact:
        return splits.distinct(np.column_stack([variants, beliefs]))[1]
    most_sets = _MOST_BELIEFS * (variants.max() + 1)
    cumulative = beliefs.cumsum(axis=1)[:, :-1]
    cells = float(_CELLS)
    while True:
        _, sets = splits.distinct(np.column_stack([variants, np.floor(cumulative * cells + _CELL_SHIFT)]))
        if sets.max() < most_sets:
            return sets
        cells /= 2


def _follow(component: Filter, risks: Array, rule: Rule, thresholds: Array, steps: int, is_exact: bool) -> Array:
    """Return a component's chances [kind, step, threshold] of each kind of work, and last of having failed."""
    count = len(thresholds)
    chances = np.zeros((KINDS_OF_WORK + 1, steps, count))
    variants = np.arange(count)  # the threshold under which each belief is held
    beliefs = np.tile(component.start, (count, 1))
    probabilities = np.ones(count)
    for step in range(steps):
        work = _work(rule, thresholds[variants], beliefs @ risks, step)
        by_work = np.bincount(work * count + variants, probabilities, KINDS_OF_WORK * count)
        chances[:-1, step] = by_work.reshape(KINDS_OF_WORK, count)
        chances[-1, step] = np.bincount(variants, probabilities * beliefs[:, -1], count)

        rows, _, likelihoods, posteriors = component.successors(beliefs, work[:, None] == np.arange(KINDS_OF_WORK))
        sets = _sets_to_merge(posteriors, variants[rows], is_exact)
        beliefs, probabilities = evaluation.merged(posteriors, probabilities[rows] * likelihoods, sets)
        next_variants = np.empty(len(beliefs), np.intp)
        next_variants[sets] = variants[rows]
        variants = next_variants
    return chances


def _costs(system: System, rule: Rule, thresholds: Array, steps: int, is_exact: bool) -> dict[str, Array]:
    """Return the parts of the rule's cost, with each of some thresholds in the place of its own."""
    model = system.model
    chances = np.array(
        [
            _follow(component, _risks(model, c, rule), rule, thresholds, steps, is_exact)
            for c, component in enumerate(system.filters)
        ]
    )
    prices = np.array([component.costs for component in system.filters])
    by_step = {
        "failure_cost": model.failure_cost * system.failure_chance(list(chances[:, -1])),
        "replacement_cost": np.tensordot(prices[:, REPLACE], chances[:, REPLACE], 1),
        "inspection_cost": np.tensordot(prices[:, INSPECT], chances[:, INSPECT], 1),
        "mobilisation_cost": model.mobilisation_cost * (1 - _chance_of_no_work(chances)),
    }
    weights = model.discount ** np.arange(steps, dtype=float)
    return {name: weights @ costs for name, costs in by_step.items()}


def _chance_of_no_work(chances: Array) -> Array:
    return np.asarray((1 - chances[:, REPLACE] - chances[:, INSPECT]).prod(axis=0))


def _as_strategy(model: KOutOfN, name: str, rule: Rule) -> Strategy:
    steps = evaluation.steps_that_count(model)
    costs = _costs(System(model), rule, np.array([rule.threshold]), steps, is_exact=True)
    metrics = {part: float(cost[0]) for part, cost in costs.items()}
    return Strategy(name, sum(metrics.values()), rule.describe(), metrics)


def compare(model: KOutOfN) -> Iterator[Strategy]:
    """Calculate the cost of the rules that never inspect. Under them, a belief depends only on a component's age."""
    steps = evaluation.steps_that_count(model)
    work = steps**2 * int(model.mechanics.state_counts.sum())
    if work > MAX_FOLLOWED:
        raise TooLargeError(
            f"the square of the steps that count, times the sum of the components' states, is {work:.1e}, and may be "
            f"{MAX_FOLLOWED:.0e} at most for the rules' exact costs; baselines.score simulates them"
        )
    yield _as_strategy(model, "do-nothing", DO_NOTHING)
    if model.failures_announced:
        yield _as_strategy(model, "replace-on-failure", REPLACE_ON_FAILURE)


def _cheapest(system: System, period: int | None, thresholds: Array, steps: int) -> tuple[float, int]:
    """Return the least cost, and the first of the thresholds that have it."""
    parts = _costs(system, Rule(period, NEVER), thresholds, steps, is_exact=False)
    costs = np.sum(list(parts.values()), axis=0)
    best = int(np.argmax(costs <= costs.min() + _TIE * abs(costs.min())))
    return float(costs[best]), best


def best_periodic(model: KOutOfN) -> Rule:
    """Find the best of some periods and thresholds, and then try finer thresholds around the best."""
    steps = min(evaluation.steps_that_count(model, _NEGLIGIBLE), _MOST_STEPS)
    size = steps * sum(len(part.wear) * (len(part.readings[0]) + 4) for part in model.components)
    if size > MAX_SEARCH:
        raise TooLargeError(
            f"the steps that count, times the sum of states * (readings + 4) over the components, are {size:,}, and "
            f"may be {MAX_SEARCH:,} at most to search for the best periodic rule"
        )
    system = System(model)
    thresholds = np.array(_THRESHOLDS)
    best_cost = np.inf
    best_rule = DO_NOTHING
    for period in _PERIODS:
        if period is not None and period >= steps:
            continue
        progress.report("tuning the period and the threshold")
        cost, place = _cheapest(system, period, thresholds, steps)
        if 0 < place < len(thresholds) - 1 and cost < best_cost * _WORTH_REFINING:
            finer = np.linspace(min(thresholds[place - 1], 1), thresholds[place + 1], _FINER_THRESHOLDS).round(6)
            candidates = np.array([thresholds[place], *finer])
            cost, place = _cheapest(system, period, candidates, steps)
            threshold = candidates[place]
        else:
            threshold = thresholds[place]
        if cost < best_cost * (1 - _TIE):
            best_cost = cost
            best_rule = Rule(period, float(threshold))
    return best_rule
