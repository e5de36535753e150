"""Scores what an agent returns, in the way that the run's track asks for."""

from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from baselines.agents.agent import Agent
from baselines.evaluation import scoring
from baselines.evaluation.scores import EXACT, Score
from baselines.leaderboard import sealed, unseen
from baselines.leaderboard.records import Run
from cbm_envs import RandomParameters, ids
from cbm_envs.core import checks
from cbm_envs.core.model import Model
from cbm_envs.engine.compiled import Array
from exact.contract import NotExactError
from exact.probing.forms import owner_of
from exact.probing.policy_probe import PolicyProbe
from exact.wrapping import copies
from exact.wrapping.wrapped_env import WrappedEnv, is_transparent

_CURE = "return (policy, env), with the wrappers that the policy needs around the environment that the agent was given"


class Entry(NamedTuple):
    """A policy, with the wrappers that it needs."""

    policy: Any
    env: Any = None  # None if it needs none
    env_was_chosen: bool = False  # by the user, and not taken from an SB3 model


class Grade(NamedTuple):
    """An entry's score. Where the track draws parameters, that is a mean, and each set has a gap too."""

    score: Score
    set_gaps: list[float]


def _is_environment(value: Any) -> bool:
    return isinstance(value, gym.Env | gym.vector.VectorEnv) or copies.is_sb3(value)


def entry_from(returned: Any) -> Entry:
    """Read what a learner returned or handed in: a policy, or the pair `(policy, env)`."""
    if returned is None:
        raise checks.InputError("the agent must return its policy, but it returned None")
    if isinstance(returned, tuple) and len(returned) == 2 and _is_environment(returned[1]):
        return Entry(returned[0], returned[1], env_was_chosen=True)
    owner = owner_of(returned)
    training_env = owner.get_env() if hasattr(owner, "get_env") else None
    if not _is_environment(training_env):
        return Entry(returned)
    try:
        copies.copy_stack(training_env)
    except (OSError, EOFError, gym.error.ClosedEnvironmentError):  # its worker processes have been closed
        return Entry(returned)
    return Entry(returned, training_env)


def _has_only_transparent_layers(env: Any) -> bool:
    """Say whether a copied stack can be left out. A live SB3 model brings its `VecNormalize` by itself."""
    harmless = (RandomParameters, sealed.Sealed)
    return all(is_transparent(layer) or isinstance(layer, harmless) for layer in copies.layers(env))


def target_for(entry: Entry, model: Model) -> Any:
    """Return where to score an entry: behind its own wrappers, but always on the run's model."""
    if entry.env is None:
        if isinstance(entry.policy, Agent):  # it may have been trained on other observations, such as beliefs
            return model.mechanics.observed_like(entry.policy.model)
        return model
    env = sealed.unsealed(entry.env, sealed.inside)
    draws_parameters = any(isinstance(layer, RandomParameters) for layer in copies.layers(env))
    if not draws_parameters and WrappedEnv(env, entry.policy).model == model:
        return env
    if not entry.env_was_chosen and _has_only_transparent_layers(env):
        return model
    raise checks.InputError(f"the agent's environment has other parameters than the sweep's; {_CURE}")


def _score_on_set(run: Run, entry: Entry, parameter_set: unseen.ParameterSet) -> Score:
    def make_env() -> gym.Env[Any, Any]:
        return unseen.scoring_env(run.rules, run.env, parameter_set)

    def substitute(sealed_env: Any) -> Any:
        if isinstance(sealed_env, gym.Env):
            return make_env()
        mode = sealed_env.metadata["autoreset_mode"]
        return gym.vector.SyncVectorEnv([make_env] * sealed_env.num_envs, autoreset_mode=mode)

    if entry.env is not None:
        env = sealed.unsealed(entry.env, substitute)
        if WrappedEnv(env, entry.policy).model != parameter_set.model:
            raise checks.InputError(f"the agent's environment is not the track's; {_CURE}")
        return scoring.score(env, entry.policy, run.seed)
    if isinstance(entry.policy, Agent):
        agent = entry.policy.for_model(parameter_set.model, parameter_set.values)
        return scoring.score(parameter_set.model, agent, run.seed)
    return scoring.score(make_env(), entry.policy, run.seed)


class _ToldOneSet:
    """A policy of the told track as one for a single set, on that model's plain observations."""

    def __init__(self, probe: PolicyProbe, told: Array) -> None:
        self._probe = probe
        self._told = told

    def __call__(self, observations: Array) -> Array:
        batch = np.atleast_2d(observations)
        extended = np.hstack([batch, np.tile(self._told, (len(batch), 1))])
        actions, _ = self._probe.actor.act(self._probe.env.normalise(extended))
        return actions if np.ndim(observations) == 2 else actions[0]


def _is_fixed_table(probe: PolicyProbe) -> bool:
    try:
        return not probe.samples
    except NotExactError:
        return False


def _scores_on_sets(run: Run, entry: Entry) -> list[Score]:
    parameter_sets = unseen.parameter_sets(run.env)
    if run.rules.tells_parameters and entry.env is None and not isinstance(entry.policy, Agent):
        # Probing the wrapper that tells the parameters takes seconds, so for a fixed table it is done only once.
        probe = PolicyProbe(unseen.scoring_env(run.rules, run.env, parameter_sets[0]), entry.policy, run.seed, True)
        with probe.contained():
            if _is_fixed_table(probe):
                return [scoring.score(each.model, _ToldOneSet(probe, each.told), run.seed) for each in parameter_sets]
    return [_score_on_set(run, entry, parameter_set) for parameter_set in parameter_sets]


def _mean_of_ends(pairs: list[Any]) -> tuple[float, float]:
    low, high = np.mean(pairs, axis=0).tolist()
    return low, high


def _mean_over_sets(run: Run, entry: Entry) -> Grade:
    """Score on every parameter set, each against its own optimum."""
    if (
        entry.env is not None
        and not entry.env_was_chosen
        and _has_only_transparent_layers(copies.copy_stack(entry.env))
    ):
        entry = Entry(entry.policy)
    scores = _scores_on_sets(run, entry)
    gaps = [score.gap for score in scores if score.gap is not None]
    if len(gaps) < len(scores) or any(score.other_rules for score in scores):
        raise checks.InputError("the policy does not play by the environment's rules, so it has no gap on this track")

    estimated = [score for score in scores if score.method != EXACT]
    intervals = [score.interval or (score.value, score.value) for score in scores]
    mean = Score(
        value=float(np.mean([score.value for score in scores])),
        gap=float(np.mean(gaps)),
        optimum=float(np.mean(np.array([score.optimum for score in scores]))),
        method=estimated[0].method if estimated else EXACT,
        interval=_mean_of_ends(intervals) if estimated else None,
        metrics={},
        gap_bounds=_mean_of_ends([score.gap_bounds for score in scores]),
        certified=all(score.certified for score in scores),
    )
    return Grade(mean, gaps)


def grade(run: Run, entry: Entry) -> Grade:
    """Score an entry by the best method that is valid for it."""
    if run.rules.draws_parameters:
        return _mean_over_sets(run, entry)
    target = target_for(entry, ids.model_for(run.env, run.parameters))
    return Grade(scoring.score(target, entry.policy, run.seed), [])
