"""The policies of Inspection that keep to the failure limit. Their value is the cost rate, with no penalty."""

from collections.abc import Iterator

from cbm_envs import Inspection
from exact.inspection.free import best_free
from exact.inspection.periodic import approximate, best_periodic
from exact.inspection.schedules import Schedule
from exact.results import Strategy


def _periodic_strategy(name: str, periodic: Schedule) -> Strategy:
    metrics = periodic.metrics
    description = f"(M, T) = ({metrics['count']}, {metrics['interval']:.5g})"
    return Strategy(name, metrics["cost_rate"], description, metrics)


def compare(model: Inspection) -> Iterator[Strategy]:
    """List the paper's two policies, and the best with free times."""
    yield _periodic_strategy("Best (M, T) within the limit", best_periodic(model))
    yield _periodic_strategy("(M, T) from constant errors", approximate(model))
    free = best_free(model, under_limit=True)
    yield Strategy("Free times within the limit", free.metrics["cost_rate"], free.description, free.metrics)
