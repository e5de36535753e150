"""Scores any policy by the best method that is valid for it."""

from typing import Any

from baselines.evaluation import scores, stopping
from baselines.evaluation.scores import EXACT, REGRET, SIMULATED, Interval, Score
from cbm_envs import ids
from cbm_envs.core import checks
from exact import evaluation, solvers
from exact.contract import NotExactError
from exact.probing.players import WrappedPlayer
from exact.probing.policy_probe import PolicyProbe
from exact.results import Regrets, Solution
from exact.simulation import budgets, estimates
from exact.simulation.estimates import Estimate, RegretScorer, RewardScorer


def _exactly(probe: PolicyProbe) -> Score:
    result = evaluation.evaluate_probed(probe)
    kind = "known probabilities" if probe.samples else "one action"
    reasons = [f"the policy has {kind} for each state"]
    reasons += [f"its action is {remark}" for remark in probe.remarks]
    if probe.calls:
        reasons.append(f"that was checked in {probe.calls:,} calls")
    return scores.against_optimum(
        solvers.optimum(probe.env.model),
        result.value,
        None,
        method=EXACT,
        metrics=result.metrics,
        reasons=reasons,
        other_rules=result.other_rules,
        objective=probe.env.model.describe_objective(),
    )


def _best_known(probe: PolicyProbe) -> tuple[Solution | None, str]:
    """Return the solution, or None and why there is none."""
    if probe.varies:
        return None, "there is no single optimum, as the parameters change between episodes"
    try:
        return solvers.optimum(probe.env.model), ""
    except checks.TooLargeError as error:
        return None, str(error)


def _by_rewards(player: WrappedPlayer, steps: int | None) -> Estimate:
    if steps is None:
        usual = stopping.usual_steps(player)
        return estimates.estimate(player, RewardScorer(player.model), budgets.until_settled(usual, usual, player))
    return estimates.estimate(player, RewardScorer(player.model), budgets.at_most(steps), is_enough=_never)


def _by_regrets(player: WrappedPlayer, steps: int | None, best: Solution, regrets: Regrets) -> Estimate:
    scorer = RegretScorer(regrets, against_optimum=best.certified)
    if steps is None:
        player.thin()
        rule = stopping.PrecisionRule(best, regrets, player)
        return estimates.estimate(player, scorer, rule.budget(), is_enough=rule.is_enough)
    return estimates.estimate(player, scorer, budgets.at_most(steps), is_enough=_never)


def _never(estimate: Estimate) -> bool:
    """A run with a given number of steps uses them all."""
    return False


def _with_doubt_of_optimum(interval: Interval, best: Solution) -> Interval:
    """Regrets are as accurate as the optimum's bounds, and no policy can pass those."""
    low, high = interval
    least, most = best.bounds
    doubt = most - least
    if best.model.maximise:
        return low - doubt, min(high + doubt, most + doubt)
    return max(low - doubt, least - doubt), high + doubt


def _by_simulation(probe: PolicyProbe, steps: int | None, cause: str, use_regrets: bool) -> Score:
    # This examines the policy, which also shows whether the parameters vary.
    chains = probe.most_environments(budgets.chains_for(probe.env.model, probe.env.is_plain, steps))
    best, why_not_solved = _best_known(probe)
    use_regrets = use_regrets and not probe.other_rules
    regrets = None
    if use_regrets and best and best.regrets:
        regrets = best.regrets.for_simulation()
    player = WrappedPlayer(probe, chains)
    caveat = ""
    if best and regrets:
        estimate = _by_regrets(player, steps, best, regrets)
        caveat = regrets.caveat()
    else:
        estimate = _by_rewards(player, steps)

    reasons = [cause]
    if best and regrets and best.certified:
        method = REGRET
        interval = _with_doubt_of_optimum(estimate.interval, best)
        reasons.append(f"the regret of each action was averaged over {estimate.steps:,} steps")
    else:
        method = SIMULATED
        interval = estimate.interval
        if use_regrets:
            reasons.append(why_not_solved or "there is no certified optimum to measure regret against")
        reasons.append(f"{estimate.steps:,} steps were simulated")
    if probe.env.model.mechanics.discount is not None:
        reasons.append("the value and the measures are discounted totals from the start")
    if estimate.warning:
        reasons.append(estimate.warning)
    elif caveat:
        reasons.append(caveat)
    return scores.against_optimum(
        best,
        estimate.value,
        interval,
        method=method,
        metrics=estimate.metrics,
        reasons=reasons,
        other_rules=probe.other_rules,
        objective=estimate.objective,
    )


def _checked(steps: int | None) -> int | None:
    return None if steps is None else checks.integer("steps", steps, 1)


def simulated(env: ids.Target, policy: Any, seed: int, steps: int | None, deterministic: bool) -> Score:
    """Score by the raw rewards, even where a better method is valid."""
    steps = _checked(steps)
    probe = PolicyProbe(env, policy, seed, deterministic)
    with probe.contained():
        return _by_simulation(probe, steps, "simulation was asked for", use_regrets=False)


def score(
    env: ids.Target, policy: Any, seed: int = 0, *, deterministic: bool = True, steps: int | None = None
) -> Score:
    """Find a policy's value and gap, as it really acts in this environment.

    The value is exact if the policy and the wrappers have no memory, and any probabilities are known. Otherwise the
    policy plays through a copy of the environment, and its regrets are averaged, or its rewards if nothing is solved.

    Args:
        env: An id, a model, or an environment under any wrappers, Gymnasium's or SB3's. It is left as it was, and its
            running statistics are used as they stand.
        policy: An SB3 model or another object with SB3's `predict`; a function from observations to actions; a table
            with an action for each state; or anything else inside a `PolicyAdapter`.
        seed: Seeds the environments, and the global generators while the policy plays.
        deterministic: Passed to the policy if it takes that argument.
        steps: The most steps to simulate if the value is not exact. By default, enough for about ±0.05 points of gap,
            or a little more where the optimum is only bracketed.

    Returns:
        The value and the gap, with the method that was used and the reason.

    Raises:
        ValueError: If no value would be right, as for a policy that does not fit the spaces, depends on the rest of
            its batch, or lacks its `VecNormalize` statistics.

    Examples:
        >>> result = score("CBM-v0", lambda observation: observation[0] >= 0.6)
        >>> result.method, f"{result.gap:.1%}"
        ('exact', '7.2%')
    """
    steps = _checked(steps)
    probe = PolicyProbe(env, policy, seed, deterministic)
    with probe.contained():
        try:
            return _exactly(probe)
        except NotExactError as objection:
            cause = objection.cause
        except checks.TooLargeError as error:
            cause = str(error)
        return _by_simulation(probe, steps, cause, use_regrets=True)
