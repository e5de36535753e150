"""The policies of Inspection that keep to the failure limit. Their value is the cost rate, with no penalty."""

from collections.abc import Iterator

from cbm_envs import Inspection
from exact.inspection.free import best_free
from exact.inspection.periodic import approximate, best_periodic
from exact.results import Strategy


def compare(model: Inspection) -> Iterator[Strategy]:
    """List the paper's two policies, and the best with free times."""
    for name, found in (
        ("Best (M, T) within the limit", best_periodic(model)),
        ("(M, T) from constant errors", approximate(model)),
        ("Free times within the limit", best_free(model, under_limit=True)),
    ):
        metrics = found.metrics
        words = f"(M, T) = ({metrics['count']}, {metrics['interval']:.5g})" if "count" in metrics else found.description
        yield Strategy(name, metrics["cost_rate"], words, metrics)
