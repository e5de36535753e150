"""Rules for CBMP, all at full rate."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from cbm_envs import CBMP
from cbm_envs.compiled import Array
from exact.cbmp import strategies
from exact.policies import Policy

CUSTOMARY = "best-block"


def _schedule_from(model: CBMP, threshold: int, observations: Array) -> Array:
    return model.action(1.0, model._read(observations)[0] >= threshold)


def _run_to_failure(model: CBMP) -> Policy:
    return Policy(model, partial(_schedule_from, model, model._levels), "full rate, and never ask for maintenance")


def _best_threshold(model: CBMP) -> Policy:
    threshold = strategies.best_threshold(model)
    words = f"full rate, and schedule maintenance at {threshold * model.level_step:.6g}"
    return Policy(model, partial(_schedule_from, model, threshold), words)


def _best_block(model: CBMP) -> Policy:
    """The observation has no clock, so this rule brings its own block length: the paper's fixed strategy."""
    length = strategies.best_block_length(replace(model, adjustable_rate=False))
    blocked = replace(model, block_length=length)
    words = f"full rate, and maintain at the best fixed interval, every {length:.6g} time units"
    return replace(_run_to_failure(blocked), description=words, overrides={"block_length": length})


def rules(model: CBMP) -> dict[str, Callable[[CBMP], Policy]]:
    scheduling = {"best-block": _best_block, "best-threshold": _best_threshold} if model.block_length is None else {}
    return {"run-to-failure": _run_to_failure, **scheduling}
