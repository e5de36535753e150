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


def measure(probe: PolicyProbe) -> Measurement:
    """Measure a probed policy, or raise NotExactError. A model's size is checked before the policy is asked."""
    model = probe.env.played_model
    solver = solvers.solver_for(model)
    try:
        return solver.measure(model, probe.decide)
    except NotExactError:
        if not probe.samples or solver.measure_mixed is None or model.continuous:
            raise
    return solver.measure_mixed(model, probe.probabilities)


def gap_of(best: Solution, value: float, other_rules: str) -> float | None:
    """Return a value's gap. Under other rules a policy may beat the optimum, and then it has none."""
    if other_rules and best.excess(value) < 0:
        return None
    return best.gap(value)


def _loss(losses: Callable[[Solution], tuple[Array, Array]], best: Solution) -> Loss:
    """Return each state's share of the gap or, beside an optimum of about 0, of the excess."""
    observations, excesses = losses(best)
    if best.near_zero:
        return Loss(observations, excesses)
    return Loss(observations, excesses / best.value)


def evaluate_probed(probe: PolicyProbe) -> Evaluation:
    """Do the work of `evaluate`, inside the probe's `contained` block."""
    with progress.shown("Evaluating"):
        progress.report("asking the policy about every state")
        value, metrics, losses = measure(probe)
        best = solvers.optimum(probe.env.model)

    find_loss = None
    if losses is not None and not probe.other_rules:
        find_loss = partial(_loss, losses, best)
    gap = gap_of(best, value, probe.other_rules)
    return Evaluation(value, gap, best.value, metrics, best.excess(value), probe.other_rules, find_loss)


def evaluate(env: ids.Target, policy: Any, *, deterministic: bool = True) -> Evaluation:
    """Calculate a policy's value and its gap to the optimum, with no sampling error.

    Args:
        env: An id, a model, or an environment with any wrappers that have no memory. It is left as it was.
        policy: Any form that `baselines.score` takes. It may have been made for other parameters.
        deterministic: Passed to the policy if it takes that argument.

    Returns:
        The value, the gap, long-run measures, and where the gap is lost.

    Raises:
        ValueError: If the policy or a wrapper has a memory, or draws with unknown probabilities, or if the model is
            too large. The message names the cause. `baselines.score` handles those cases too.

    Examples:
        >>> result = evaluate("CBM-v0", lambda observation: observation[0] >= 0.6)
        >>> f"{result.gap:.1%}"
        '7.2%'
    """
    probe = PolicyProbe(env, policy, seed=0, deterministic=deterministic)
    with probe.contained():
        return evaluate_probed(probe)
