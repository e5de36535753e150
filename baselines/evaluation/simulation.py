"""Estimates a policy's value from its rewards alone."""

from typing import Any

from cbm_envs import ids
from cbm_envs.core import checks
from exact.probing.players import WrappedPlayer
from exact.probing.policy_probe import PolicyProbe
from exact.simulation import budgets, estimates
from exact.simulation.estimates import Estimate, RewardScorer


def simulate(
    env: ids.Target,
    policy: Any,
    seed: int = 0,
    *,
    steps: int | None = None,
    confidence: float = 0.95,
    deterministic: bool = True,
) -> Estimate:
    """Estimate a policy's value from its rewards alone, with no use of the optimum.

    For a long-run average, the machines are never restarted, and only whole cycles from renewal to renewal are scored.
    The run goes on until it shows that it has forgotten its start. If it cannot, there is a warning, and the interval
    is infinite. For a model with a discount, whole episodes are played from the start, to the horizon or until the rest
    is negligible, whatever the time limit.

    Args:
        env: An id, a model, or an environment with any wrappers. It is left as it was.
        policy: Any form that `score` takes.
        seed: Seeds the environments, and the global generators while the policy plays.
        steps: The least number of steps to score, over all environments. The run plays at most twice as many, or
            50,000 if that is more. By default it scores 4,000,000, or fewer for a fleet, and may run far longer.
            With a discount it scores 64 episodes at the least.
        confidence: That of the interval.
        deterministic: Passed to the policy if it takes that argument.

    Returns:
        The estimate with its interval.

    Raises:
        ValueError: If the policy does not fit the environment.

    Examples:
        >>> low, high = simulate("CBM-v0", lambda seen: seen[:, 0] >= 0.702, steps=200_000).interval
        >>> low < 0.4085 < high
        True
    """
    if not 0 < checks.number("confidence", confidence, 0, 1) < 1:
        raise checks.refuse("confidence", confidence, "between 0 and 1")
    if steps is not None:
        steps = checks.integer("steps", steps, 1)
    probe = PolicyProbe(env, policy, seed, deterministic)
    if steps is not None:
        steps = max(steps, budgets.fewest_steps(probe.env.model))
    with probe.contained():
        player = WrappedPlayer(probe, _chains(probe, steps))
        if steps is None:
            usual = budgets.usual_steps(player.model)
            budget = budgets.until_settled(usual, usual, player)
        else:
            budget = budgets.at_least(steps, player)
        return estimates.estimate(player, RewardScorer(player.model), budget, confidence)


def _chains(probe: PolicyProbe, steps: int | None) -> int:
    """Return how many environments to run.

    A policy that takes a batch is played at that size from its first call, since it may keep a memory for each row.
    """
    model = probe.env.model
    wanted = budgets.chains_for(model, probe.env.is_plain, steps)
    usual = budgets.chains_for(model)
    if probe.env.is_plain and wanted != usual:
        try:
            return probe.most_environments(wanted, written_for=wanted)
        except checks.InputError:
            pass  # it may have been written for a batch of the usual size
    return probe.most_environments(wanted, written_for=usual)
