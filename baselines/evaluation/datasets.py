"""Minari data sets for offline learning, recorded from any policy."""

import contextlib
import math
import re
import shutil
import uuid
import warnings
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from baselines.evaluation import recipes, reference_scores, scoring
from baselines.evaluation.scores import Score
from cbm_envs import ids
from cbm_envs.core import checks
from cbm_envs.core.model import Model
from exact.probing.policy_probe import PolicyProbe
from exact.wrapping import batches, copies

FACTS = (
    *("objective", "discount", "policy_value", "policy_gap", "policy_method", "optimum"),
    *("ref_min_score", "ref_max_score", "episode_length"),
)
DEFAULT_STEPS = 10_000
MAX_STEPS = 100_000_000

_DATASET_ID = re.compile(r"(\w[\w-]+/)*\w[\w-]*-v\d+", re.ASCII)


def _stacked(items: list[Any]) -> Any:
    """Stack observations, actions or infos along a new first axis, part by part."""
    return batches.apply(lambda *parts: np.array(parts), *items)


def _act(probe: PolicyProbe, space: gym.Space[Any], observation: Any, memory: Any, is_start: bool) -> tuple[Any, Any]:
    """Ask the policy as it is asked when it is scored. Return its action and its new memory."""
    batch = probe.env.normalise(_stacked([observation]))
    actions, memory = probe.actor.act(batch, memory, np.array([is_start]))
    action = actions[0]
    if isinstance(space, gym.spaces.Box):
        action = action.clip(space.low, space.high).astype(space.dtype)
    return action, memory


def _episode(env: gym.Env[Any, Any], probe: PolicyProbe, max_steps: int, seed: int) -> Any:
    """Play one episode, and return it as Minari's `EpisodeBuffer`."""
    from minari.data_collector import EpisodeBuffer

    observation, info = env.reset(seed=seed)
    observations = [observation]
    infos = [info]
    actions: list[Any] = []
    rewards = []
    memory = None
    terminated = truncated = False
    while not (terminated or truncated):
        action, memory = _act(probe, env.action_space, observation, memory, is_start=not actions)
        observation, reward, terminated, truncated, info = env.step(action)
        observations.append(observation)
        infos.append(info)
        actions.append(action)
        rewards.append(reward)
        if len(actions) == max_steps and not terminated:
            truncated = True

    # Minari stores each key of `info` as one array, so a key must be there at every step.
    keys = [key for key in infos[0] if all(key in info for info in infos)]
    before_the_end = [False] * (len(actions) - 1)
    return EpisodeBuffer(
        seed=seed,
        observations=_stacked(observations),
        actions=_stacked(actions),
        rewards=rewards,
        terminations=[*before_the_end, terminated],
        truncations=[*before_the_end, truncated],
        infos=_stacked([{key: info[key] for key in keys} for info in infos]),
    )


def _episodes(env: gym.Env[Any, Any], probe: PolicyProbe, steps: int, seed: int) -> Iterator[Any]:
    seeds = np.random.default_rng([seed, 3])
    steps_left = steps
    while steps_left > 0:
        episode = _episode(env, probe, steps_left, int(seeds.integers(2**31)))
        steps_left -= len(episode.rewards)
        yield episode


def _single_environment(env: ids.Target) -> gym.Env[Any, Any]:
    """Return an environment to record from, which is never the user's own object."""
    if isinstance(env, Model):
        family = ids.family_of(env)
        env_id = next(name for name, task in ids.TASKS.items() if task.family == family)
        env = gym.make(env_id, model=env)
    elif isinstance(env, str):
        env = gym.make(ids.known_id(env))
    if not isinstance(env, gym.Env) or env.spec is None:
        raise checks.refuse("env", env, "an id, a model, or a single environment from gym.make")
    return copies.real_copy(env)


def _storable(spec: EnvSpec) -> EnvSpec | None:
    """Return the spec if Minari can store it, and warn if the environment cannot be rebuilt from the data set."""
    consequence = "the data set's recover_environment() will not work"
    try:
        spec.to_json()
    except (TypeError, ValueError) as error:
        warnings.warn(f"{consequence}, as a wrapper's arguments cannot be stored ({error})", stacklevel=3)
        return None
    for wrapper in spec.additional_wrappers:
        if wrapper.kwargs is None:
            cause = f"{wrapper.name} does not inherit from gymnasium.utils.RecordConstructorArgs"
            warnings.warn(f"{consequence}, as {cause}", stacklevel=3)
    return spec


def _free_folder(dataset_id: str) -> Path:
    """Return the folder for a new data set."""
    import minari

    if not isinstance(dataset_id, str) or not _DATASET_ID.fullmatch(dataset_id):
        allowed = "like optimal-v0 or cbmp/optimal-v0 (a namespace has two letters or more)"
        raise checks.refuse("dataset_id", dataset_id, allowed)
    folder = Path(minari.storage.get_dataset_path(dataset_id))
    if folder.exists():
        raise checks.InputError(
            f"the data set {dataset_id} exists in {folder}; choose another id, or run: minari delete {dataset_id}"
        )
    return folder


@contextlib.contextmanager
def _draft_folder(dataset_id: str) -> Iterator[Path]:
    """A hidden folder that becomes the data set when the block ends well, and vanishes otherwise."""
    import minari
    from minari import namespace

    draft = minari.storage.get_dataset_path(f".{uuid.uuid4().hex}.partial")
    try:
        draft.mkdir()
        yield draft
        folder = _free_folder(dataset_id)  # another process may have taken the id meanwhile
        parent = dataset_id.rpartition("/")[0]
        if parent and parent not in namespace.list_local_namespaces():
            namespace.create_namespace(parent)
        draft.rename(folder)  # this fails rather than replace a folder that holds anything
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _facts_of(score: Score) -> dict[str, Any]:
    figures = {"policy_value": score.value, "policy_gap": score.gap, "optimum": score.optimum}
    known = {name: value for name, value in figures.items() if value is not None and math.isfinite(value)}
    return known | {"policy_method": score.method, "objective": score.objective}


def collect(env: ids.Target, policy: Any, dataset_id: str, steps: int = DEFAULT_STEPS, seed: int = 0) -> Any:
    """Record a policy as a Minari data set, in Minari's folder (`MINARI_DATASETS_PATH`).

    The data set is written whole or not at all, and one that exists is never replaced. Its metadata hold `policy_gap`,
    `policy_value` and `policy_method` from `score`, in the model's own costs. The reference scores are the mean returns
    of random play and of the model's optimal policy, over episodes of the data set's own length, and with the rewards
    that your wrappers give. For a model with a discount, the metadata hold that as `discount`, and the reference
    scores are discounted returns. The recorded rewards are never discounted.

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
    from minari.dataset.minari_storage import MinariStorage

    steps = checks.integer("steps", steps, 1, MAX_STEPS)
    seed = checks.integer("seed", seed)
    _free_folder(dataset_id)
    single_env = _single_environment(env)
    model = ids.as_model(env)
    if isinstance(policy, str):
        policy_name = policy
        policy = recipes.policy_named(model, policy_name, seed)
    else:
        policy_name = getattr(policy, "description", "") or type(policy).__name__
    if getattr(policy, "overrides", None):
        raise checks.InputError(f"this policy plays by other rules; make the environment with {dict(policy.overrides)}")

    spec = single_env.spec
    assert spec is not None
    length = min(model.mechanics.horizon or steps, spec.max_episode_steps or steps, steps)
    facts: dict[str, Any] = {
        "dataset_id": dataset_id,
        "minari_version": minari.__version__,
        "algorithm_name": policy_name,
        "description": f"{spec.id}, recorded with cbm-envs {metadata.version('cbm-envs')} from: {policy_name}.",
        "episode_length": length,
    }
    discount = model.mechanics.discount
    if discount is not None:
        facts["discount"] = discount
        facts["description"] += f" The reference scores are returns with the discount {discount:.10g}."
    facts |= _facts_of(scoring.score(single_env, policy, seed))
    facts |= reference_scores.for_environment(single_env, model, length, seed)

    probe = PolicyProbe(single_env, policy, seed, deterministic=True)
    with _draft_folder(dataset_id) as draft, probe.guard.undone(seed):
        storage = MinariStorage.new(
            draft / "data", single_env.observation_space, single_env.action_space, env_spec=_storable(spec)
        )
        storage.update_metadata(facts)
        storage.update_episodes(_episodes(single_env, probe, steps, seed))
    return minari.load_dataset(dataset_id)
