"""Estimates a policy's value from its rewards alone."""

from typing import Any

from cbm_envs import ids
from cbm_envs.core import checks
from exact.probing.players import WrappedPlayer
from exact.probing.policy_probe import PolicyProbe
from exact.simulation import estimates
from exact.simulation.estimates import Estimate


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

    The machines are never restarted, and only whole cycles from renewal to renewal are scored. The run goes on until it
    shows that it has forgotten its start. If it cannot, there is a warning, and the interval is infinite.

    Args:
        env: An id, a model, or an environment with any wrappers. It is left as it was.
        policy: Any form that `score` takes.
        seed: Seeds the environments, and the global generators while the policy plays.
        steps: The least number of steps to score, over all environments. By default it is 4,000,000, and fewer for
            a fleet.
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
    examination = PolicyProbe(env, policy, seed, deterministic)
    model = examination.stack.model
    steps = estimates.default_steps(model) if steps is None else checks.integer("steps", steps, 1)
    with examination.contained():
        wanted = estimates.chains_for(model, examination.stack.is_plain)
        count = examination.most_environments(wanted, written_for=estimates.chains_for(model))
        return estimates.estimate(WrappedPlayer(examination, count), (steps, steps), confidence)
