"""The paper's two cases: a budget that allows maintenance, and one that allows none."""

from collections.abc import Iterator
from dataclasses import replace

from cbm_envs import CBOM
from exact.cbom.optimum import solve
from exact.results import Strategy


def compare(model: CBOM) -> Iterator[Strategy]:
    """List the optimum without and with maintenance."""
    variants = {"No budget": replace(model, budget=0, break_length=0), "Optimal": model}
    for name, variant in variants.items():
        best = solve(variant)
        yield Strategy(name, best.value, best.policy.description, best.metrics)
        del best  # its tables may fill half the memory that a solve is allowed
