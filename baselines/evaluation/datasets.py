"""Minari data sets for offline learning, recorded from any policy."""

import math
import re
import warnings
from collections.abc import Iterator
from functools import partial
from importlib import metadata
from typing import Any

import gymnasium as gym
import numpy as np

from baselines import heuristics
from baselines.evaluation import scoring
from cbm_envs import ids
from cbm_envs.core import checks
from cbm_envs.core.model import Model
from cbm_envs.core.vector import VectorEnv
from cbm_envs.engine.compiled import Array
from exact import solvers
from exact.policies import Policy
from exact.probing.policy_probe import PolicyProbe
from exact.wrapping import batches, copies

RECIPES = ("optimal", "noisy-optimal", "best-heuristic", "random")
FACTS = ("policy_value", "policy_gap", "policy_method", "optimum", "ref_min_score", "ref_max_score", "episode_length")
DEFAULT_STEPS, MAX_STEPS = 10_000, 100_000_000
NOISE = 0.1  # the chance of a random action in the recipe "noisy-optimal"
_REFERENCE_STEPS = 1_000_000


def is_recipe(name: str) -> bool:
    """Say whether a name is that of a recipe."""
    return re.sub("[_ ]", "-", name.lower()) in RECIPES


class _Exploring:
    """A policy whose action is replaced by a random one now and then; in a fleet, that of each unit."""

    def __init__(self, policy: Policy, seed: int) -> None:
        self._policy, self.model, self._rng = policy, policy.model, np.random.default_rng([seed, 2])
        self._random = heuristics.heuristic(policy.model, "random", seed)
        if not policy.remembers and isinstance(self.model.action_space, gym.spaces.Discrete):
            self.action_probabilities = self._chances  # so that its gap is exact

    def _chances(self, observations: Array) -> Array:
        count = len(self.model.mechanics.decisions)
        return np.asarray((1 - NOISE) * np.eye(count)[self._policy(observations)] + NOISE / count)

    def predict(self, observation: Array, state: Any = None, episode_start: Any = None) -> tuple[Array, Any]:
        actions, state = self._policy.predict(observation, state, episode_start)
        each = np.reshape(actions, (len(np.atleast_2d(observation)), self.model.mechanics.machines, -1))
        others = np.reshape(self._random(observation), each.shape)
        return np.where(self._rng.random((*each.shape[:2], 1)) < NOISE, others, each).reshape(np.shape(actions)), state


def _best_heuristic(model: Model) -> Policy:
    rules = [heuristics.heuristic(model, name) for name in heuristics.heuristic_names(model)[:-1]]
    sign = -1 if model.maximise else 1
    return min(
        (rule for rule in rules if not rule.other_rules), key=lambda rule: sign * scoring.score(model, rule).value
    )


def _named(model: Model, name: str, seed: int) -> Any:
    name = checks.known("recipe", re.sub("[_ ]", "-", name.lower()), [*RECIPES, *heuristics.heuristic_names(model)])
    if name in ("optimal", "noisy-optimal"):
        best = solvers.optimum(model).policy
        return best if name == "optimal" else _Exploring(best, seed)
    return _best_heuristic(model) if name == "best-heuristic" else heuristics.heuristic(model, name, seed)


def _mean_return(model: Model, policy: Policy, length: int, seed: int) -> float:
    """Episodes start with a new machine, so their return is not the long-run value times their length."""
    count = int(np.clip(_REFERENCE_STEPS // (length * model.mechanics.machines), 32, 20_000))
    envs, total, memory = VectorEnv(count, model=model), 0.0, None
    observations, _ = envs.reset(seed=seed)
    for _ in range(length):
        actions, memory = policy.predict(observations, memory)
        observations, rewards, *_ = envs.step(actions)
        total += rewards.mean()
    return float(total)


def _episodes(env: gym.Env[Any, Any], examination: PolicyProbe, steps: int, seed: int) -> Iterator[Any]:
    from minari.data_collector import EpisodeBuffer

    def stacked(items: list[Any]) -> Any:
        return batches.apply(lambda *parts: np.array(parts), *items)

    seeds = np.random.default_rng([seed, 3])
    while steps > 0:
        own_seed, memory, ended = int(seeds.integers(2**31)), None, False
        observation, info = env.reset(seed=own_seed)
        observations, infos, taken = [observation], [info], list[Any]()
        while not ended:
            seen = stacked(observations[-1:])
            for normaliser in examination.stack.normalisers:
                seen = normaliser.normalize_obs(seen)
            (action,), memory = examination.actor.act(seen, memory, np.array([not taken]))
            if isinstance(env.action_space, gym.spaces.Box):
                action = action.clip(env.action_space.low, env.action_space.high).astype(env.action_space.dtype)
            observation, reward, terminated, truncated, info = env.step(action)
            steps -= 1
            ended = terminated or truncated or steps == 0
            observations.append(observation)
            infos.append({name: info[name] for name in infos[0]})
            taken.append((action, reward, terminated, truncated or (ended and not terminated)))
        actions, rewards, terminations, truncations = map(list, zip(*taken, strict=True))
        yield EpisodeBuffer(
            None,
            own_seed,
            None,
            stacked(observations),
            stacked(actions),
            rewards,
            terminations,
            truncations,
            stacked(infos),
        )


def _single_environment(env: ids.Target) -> gym.Env[Any, Any]:
    if isinstance(env, Model):
        return gym.make(next(name for name, task in ids.TASKS.items() if task.family == ids.family_of(env)), model=env)
    if isinstance(env, str):
        return gym.make(ids.known_id(env))
    if not isinstance(env, gym.Env) or env.spec is None:
        raise checks.refuse("env", env, "an id, a model, or a single environment from gym.make")
    return copies.real_copy(env)


def _references(model: Model, length: int, seed: int) -> dict[str, float]:
    reference = partial(_mean_return, model, length=length, seed=seed)
    try:
        return {
            "ref_min_score": reference(heuristics.heuristic(model, "random", seed)),
            "ref_max_score": reference(solvers.optimum(model).policy),
        }
    except checks.TooLargeError:
        return {}


def collect(env: ids.Target, policy: Any, dataset_id: str, steps: int = DEFAULT_STEPS, seed: int = 0) -> Any:
    """Record a policy as a Minari data set, in Minari's folder (`MINARI_DATASETS_PATH`).

    Its metadata hold `policy_gap`, `policy_value` and `policy_method` from `score`. The reference scores are the mean
    returns of random play and of the optimal policy, over episodes of the data set's own length.

    Args:
        env: An id, a model, or a single environment with any wrappers. It is left as it was.
        policy: Any form that `score` takes, a heuristic's name, or a recipe: "optimal", "noisy-optimal" (a random
            action one time in ten), "best-heuristic" or "random".
        dataset_id: Minari's name for the data set, such as "cbmp/optimal-v0".
        steps: How many steps to record. The last episode may be cut short.
        seed: Seeds the episodes and the policy.

    Returns:
        The `minari.MinariDataset`.

    Raises:
        ValueError: If the data set exists, or the policy does not fit the environment.
        ImportError: If the `offline` extra is not installed.
    """
    checks.require("offline", "minari", "h5py")
    import minari

    steps, seed = checks.integer("steps", steps, 1, MAX_STEPS), checks.integer("seed", seed)
    if not isinstance(dataset_id, str) or not re.fullmatch(r"(\w[\w-]+/)*\w[\w-]*-v\d+", dataset_id, re.ASCII):
        raise checks.refuse(
            "dataset_id", dataset_id, "like optimal-v0 or cbmp/optimal-v0 (a namespace has two letters or more)"
        )
    if minari.storage.get_dataset_path(dataset_id).exists():
        raise checks.InputError(
            f"the data set {dataset_id} exists; choose another id, or run: minari delete {dataset_id}"
        )
    own, model = _single_environment(env), ids.as_model(env)
    name = policy if isinstance(policy, str) else getattr(policy, "description", "") or type(policy).__name__
    policy = _named(model, policy, seed) if isinstance(policy, str) else policy
    if getattr(policy, "overrides", None):
        raise checks.InputError(f"this policy plays by other rules; make the environment with {dict(policy.overrides)}")

    assert own.spec is not None
    length = min(model.mechanics.horizon or steps, own.spec.max_episode_steps or steps, steps)
    result, examination = scoring.score(own, policy, seed), PolicyProbe(own, policy, seed, deterministic=True)
    with examination.actor.traces.undone(seed):
        episodes = list(_episodes(own, examination, steps, seed))
    facts = {"policy_value": result.value, "policy_gap": result.gap, "optimum": result.optimum}
    facts = {key: value for key, value in facts.items() if value is not None and math.isfinite(value)}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "`(author|author_email|code_permalink|eval_env)` is set to None")
        dataset = minari.create_dataset_from_buffers(
            dataset_id,
            episodes,
            env=own,
            algorithm_name=name,
            description=f"{own.spec.id}, recorded with cbm-envs {metadata.version('cbm-envs')} from: {name}.",
            **_references(model, length, seed),
        )
    dataset.storage.update_metadata(facts | {"policy_method": result.method, "episode_length": length})
    return minari.load_dataset(dataset_id)
