"""The exact value of a policy, held against the optimum."""

from collections.abc import Callable
from functools import partial
from typing import Any

from cbm_envs import ids
from cbm_envs.engine.compiled import Array
from exact import progress, solvers
from exact.contract import NotExactError
from exact.probing.policy_probe import PolicyProbe
from exact.results import Evaluation, Loss, Measurement, Solution


def measure(examination: PolicyProbe) -> Measurement:
    """Measure an examined policy, or raise NotExactError. A model's size is checked before the policy is asked."""
    model = examination.stack.played
    solver = solvers.solver_for(model)
    try:
        return solver.measure(model, examination.decide)
    except NotExactError:
        if not examination.samples or solver.measure_mixed is None or model.continuous:
            raise
    return solver.measure_mixed(model, examination.chances)


def gap_of(best: Solution, value: float, other_rules: str) -> float | None:
    """Return a value's gap. Under other rules a policy may beat the optimum, and then it has none."""
    return None if other_rules and best.excess(value) < 0 else best.gap(value)


def other_rules_of(examination: PolicyProbe, policy: Any) -> str:
    """Say which of the environment's rules a policy replaces, if any."""
    if examination.stack.played == examination.stack.model:
        return ""
    return str(policy.other_rules or f"it sets {', '.join(policy.overrides)} itself")


def _loss(losses: Callable[[Solution], tuple[Array, Array]], best: Solution) -> Loss:
    observations, lost = losses(best)
    return Loss(observations, lost if best.near_zero else lost / best.value)


def evaluate_examined(examination: PolicyProbe, policy: Any) -> Evaluation:
    """Do the work of `evaluate`, inside the examination's `contained` block."""
    with progress.shown("Evaluating"):
        progress.report("asking the policy about every state")
        value, metrics, losses = measure(examination)
        best, other_rules = solvers.optimum(examination.stack.model), other_rules_of(examination, policy)
    find_loss = partial(_loss, losses, best) if losses and not other_rules else None
    gap = gap_of(best, value, other_rules)
    return Evaluation(value, gap, best.value, metrics, best.excess(value), other_rules, find_loss)


def evaluate_probed(probe: PolicyProbe) -> Evaluation:
    """Do the work of `evaluate`, inside the probe's `contained` block."""
    return evaluate_examined(probe, probe.policy)


def evaluate(env: ids.Target, policy: Any, *, deterministic: bool = True) -> Evaluation:
    """Calculate a policy's value and its gap to the optimum, with no sampling error.

    Args:
        env: An id, a model, or an environment with any wrappers that have no memory. It is left as it was.
        policy: Any form that `baselines.score` takes. It may have been made for other parameters.
        deterministic: Passed to the policy if it takes that argument.

    Returns:
        The value, the gap, long-run measures, and where the gap is lost.

    Raises:
        ValueError: If the policy or a wrapper has a memory or unknown chances, or if the model is too large. The
            message names the cause. `baselines.score` handles those cases too.

    Examples:
        >>> result = evaluate("CBM-v0", lambda observation: observation[0] >= 0.6)
        >>> f"{result.gap:.1%}"
        '7.2%'
    """
    examination = PolicyProbe(env, policy, 0, deterministic)
    with examination.contained():
        return evaluate_examined(examination, policy)
