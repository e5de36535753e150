"""Holds the `VecNormalize` that an SB3 model would play behind against the one that it was trained behind.

`predict` does not normalise, and a zip file lacks the statistics. So a wrong `VecNormalize`, or none, makes another
policy without any error. A live model knows its own. A loaded one has only its last observations to show.
"""

import enum
from typing import Any

import gymnasium as gym
import numpy as np

from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array
from exact.probing import sb3
from exact.probing.sb3 import TrainingRecord
from exact.wrapping import batches, copies
from exact.wrapping.wrapped_env import WrappedEnv

# Statistics drift as training goes on, so those of another moment must pass. All are in standard deviations.
_LEAST_DRIFT = 0.03
_DRIFT_PER_SHARE = 4.0  # of the observations that only one of two moments has counted
_MOST_DRIFT = 0.35
_MOST_DRIFT_OF_ONE_OBSERVATION = 0.75
_ENOUGH_OBSERVATIONS = 500  # for statistics not to count as fresh
_SAMPLE_ENVS = 64
_SAMPLE_STEPS = 150
_MOST_UNSEEN = 1e-3  # for the examples to count as showing all the values of a feature

_LOAD = '`env = VecNormalize.load("statistics.pkl", venv)`'
_OTHER_STATISTICS = "the statistics of this VecNormalize are not those that the model was trained with"


class MismatchError(checks.InputError):
    """A policy shows signs of training in an environment that is unlike the one it would be scored in."""

    def __init__(self, cause: str) -> None:
        super().__init__(
            f"{cause}. To score it here all the same, pass `baselines.PolicyAdapter(policy, check_training=False)`"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return checks.InputError, self.args


class Trained(enum.Enum):
    """What is known of the observations that a model was trained on."""

    RAW = enum.auto()
    NORMALISED = enum.auto()
    BEHIND_VEC_NORMALIZE = enum.auto()  # which may have left the observations alone
    UNKNOWN = enum.auto()


def bring_own(model: Any, env: WrappedEnv) -> None:
    """Let a model use its own `VecNormalize`, if the environment has none."""
    normaliser = model.get_vec_normalize_env()
    if normaliser is None or any(copies.is_vec_normalize(wrapper) for wrapper in env.wrappers):
        return
    if normaliser.norm_obs and normaliser.observation_space.shape != env.observation_space.shape:
        raise checks.InputError(
            "this model's VecNormalize lies inside other wrappers; pass them all, as in `env = model.get_env()`"
        )
    env.normalisers = [normaliser]


def check(model: Any, env: WrappedEnv) -> None:
    """Refuse a trained model if the observations here would be normalised unlike those that it learned from."""
    own_normaliser = model.get_vec_normalize_env()
    record = sb3.training_record(model)
    present = [wrapper for wrapper in env.wrappers if copies.is_vec_normalize(wrapper)] or env.normalisers
    active = next((normaliser for normaliser in present if normaliser.norm_obs), None)
    if not record.is_live:
        trained = _trained_on(record, model.observation_space, env, has_normaliser=active is not None)
    elif own_normaliser is not None and own_normaliser.norm_obs:
        trained = Trained.NORMALISED
    else:
        trained = Trained.RAW

    its_own = "`env = model.get_env()`" if record.is_live else _LOAD
    if active is None:
        if trained is Trained.NORMALISED or (trained is Trained.BEHIND_VEC_NORMALIZE and not present):
            raise MismatchError(
                "this model was trained behind VecNormalize, and without those statistics it is another policy; score "
                f"it in {its_own}, or give the command --vec-normalize"
            )
    elif trained is Trained.RAW:
        raise MismatchError(
            "this model was trained on observations that were not normalised, but here it is behind VecNormalize; "
            "leave that out, as in `env = env.venv`"
        )
    elif record.is_live:
        _check_against_own(active, own_normaliser)
    else:
        _check_against_record(active, model, record)


def _check_against_own(normaliser: Any, own_normaliser: Any) -> None:
    if _drift(normaliser, own_normaliser) > _allowed_drift(normaliser, _count(own_normaliser), _MOST_DRIFT):
        raise MismatchError(f"{_OTHER_STATISTICS}; copy its own with `sync_envs_normalization(model.get_env(), env)`")


def _check_against_record(normaliser: Any, model: Any, record: TrainingRecord) -> None:
    if is_fresh(normaliser.obs_rms, model.num_timesteps):
        raise MismatchError(f"this model is trained, but its VecNormalize is a fresh one; score it in {_LOAD}")
    observations_in_training = model.num_timesteps + model.n_envs  # the first reset counts too
    allowed = _allowed_drift(normaliser, observations_in_training, _MOST_DRIFT_OF_ONE_OBSERVATION)
    if _drift_of_last_observations(normaliser, record) > allowed:
        raise MismatchError(f"{_OTHER_STATISTICS}; score it in {_LOAD}")


def is_fresh(statistics: Any, trained_steps: int) -> bool:
    """Say whether running statistics have seen too few observations to be those of this much training."""
    if isinstance(statistics, dict):
        return any(is_fresh(part, trained_steps) for part in statistics.values())
    if statistics.count < 1:  # never updated, but the user may have filled them in
        return bool(np.all(statistics.mean == 0) and np.all(statistics.var == 1))
    return bool(statistics.count < min(trained_steps / 2, _ENOUGH_OBSERVATIONS))


def _count(normaliser: Any) -> float:
    """Return how many observations a normaliser has seen."""
    statistics = normaliser.obs_rms
    if isinstance(statistics, dict):
        statistics = next(iter(statistics.values()))
    return float(statistics.count)


def _allowed_drift(normaliser: Any, own_count: float, most: float) -> float:
    """Return how far statistics may have drifted. With as many observations as the model's own, they cannot have."""
    count = _count(normaliser)
    share = abs(count - own_count) / max(count, own_count)
    return min(_LEAST_DRIFT + _DRIFT_PER_SHARE * share, most)


def _typical_error(errors: Array, variances: Array) -> float:
    """Return the root mean square. Features count by their variance, as that of a rare event is poorly known."""
    squares = np.mean(np.square(errors), axis=0)
    return float(np.sqrt(np.average(squares, weights=variances + 1e-12)))


def _drift(normaliser: Any, own_normaliser: Any) -> float:
    """Return how far apart two normalisers put observations that lie a standard deviation from the model's mean."""
    if isinstance(own_normaliser.obs_rms, dict):
        pairs = [(normaliser.obs_rms.get(key, part), part) for key, part in own_normaliser.obs_rms.items()]
    else:
        pairs = [(normaliser.obs_rms, own_normaliser.obs_rms)]

    drift = 0.0
    for statistics, own_statistics in pairs:
        if statistics.mean.shape != own_statistics.mean.shape:
            return np.inf
        deviations = np.multiply.outer([-1, 1], np.sqrt(own_statistics.var))
        expected = deviations / np.sqrt(own_statistics.var + own_normaliser.epsilon)
        given = (own_statistics.mean + deviations - statistics.mean) / np.sqrt(statistics.var + normaliser.epsilon)
        errors = np.clip(given, -normaliser.clip_obs, normaliser.clip_obs) - expected
        drift = max(drift, _typical_error(errors, own_statistics.var))
    return drift


def _drift_of_last_observations(normaliser: Any, record: TrainingRecord) -> float:
    """Return how far the model's last observations are from any that these statistics could have given it."""
    space = normaliser.observation_space
    is_comparable = isinstance(record.seen, np.ndarray) and record.seen.shape[1:] == space.shape
    if not is_comparable or record.is_from_start:
        return 0.0
    if record.is_off_policy:
        original = record.original
    else:
        original = np.clip(normaliser.unnormalize_obs(record.seen), space.low, space.high)
    errors = (normaliser.normalize_obs(original) - record.seen) / np.maximum(np.abs(record.seen), 1)
    return _typical_error(errors, normaliser.obs_rms.var)


def _trained_on(record: TrainingRecord, space: gym.Space[Any], env: WrappedEnv, has_normaliser: bool) -> Trained:
    """Tell from a loaded model's last observations whether they were normalised."""
    if record.original is None:
        return Trained.RAW
    undecided = Trained.UNKNOWN if record.is_off_policy else Trained.BEHIND_VEC_NORMALIZE
    if record.seen is None:
        return undecided

    seen = _as_rows(record.seen)
    original = _as_rows(record.original)
    if np.array_equal(seen, original):
        # At the first reset, normalising leaves zeros as they are.
        return undecided if record.is_from_start and not seen.any() else Trained.RAW
    if record.is_from_start and seen.shape == original.shape:  # both are of one moment
        return Trained.NORMALISED
    if has_normaliser:
        return _trained_on_bounds_alone(record, space, env)

    examples = _example_observations(env)
    if leaves_space(record.seen, space):
        return undecided if leaves_space(examples, space) else Trained.NORMALISED
    if _is_off_grid(seen, original, _as_rows(examples)):
        return Trained.NORMALISED
    if record.is_off_policy or _is_on_grid(seen, _as_rows(examples)):
        return Trained.RAW
    return Trained.BEHIND_VEC_NORMALIZE


def _trained_on_bounds_alone(record: TrainingRecord, space: gym.Space[Any], env: WrappedEnv) -> Trained:
    """Do as `_trained_on` where the environment's own observations are normalised."""
    if leaves_space(record.seen, space) or not env.is_plain:
        return Trained.UNKNOWN
    examples = _example_observations(WrappedEnv(env.played_model, None))
    if _is_on_grid(_as_rows(record.seen), examples):
        return Trained.RAW
    return Trained.UNKNOWN


def leaves_space(observations: Any, space: gym.Space[Any]) -> bool:
    """Say whether any observation of a batch lies outside the bounds of a space."""
    if isinstance(space, gym.spaces.Dict):
        return any(leaves_space(observations[key], part) for key, part in space.items())
    if not isinstance(space, gym.spaces.Box):
        return False
    rounding = 1e-6
    return bool(np.any(observations < space.low - rounding) or np.any(observations > space.high + rounding))


def _as_rows(observations: Any) -> Array:
    count = batches.length(observations)
    return np.hstack([array.reshape(count, -1) for array in batches.leaves(observations)])


def _example_observations(env: WrappedEnv) -> Any:
    """Return a batch of what the policy would see under random actions."""
    rollout = env.rollout(_SAMPLE_ENVS if env.is_plain else _SAMPLE_ENVS // 4, seed=0)
    actions = gym.vector.utils.batch_space(env.action_space, rollout.count)
    actions.seed(0)
    observations = [rollout.observations]
    for _ in range(_SAMPLE_STEPS):
        rollout.step(actions.sample())
        observations.append(rollout.observations)
    return batches.join(observations)


def _among_examples(rows: Array, examples: Array) -> Array:
    """Say for each number whether its feature takes exactly that value in some example."""
    return np.column_stack([np.isin(rows[:, i], examples[:, i]) for i in range(rows.shape[1])])


def _share_unseen(values: Array) -> float:
    """Estimate how often a further value would be a new one, by the share seen just once (Good and Turing)."""
    _, counts = np.unique(values, return_counts=True)
    return float(np.sum(counts == 1) / len(values))


def _is_on_grid(seen: Array, examples: Array) -> bool:
    """Say whether observations are raw ones. Normalising gives a raw value again only where it keeps a zero."""
    if seen.shape[1] != examples.shape[1]:
        return False
    return bool(not seen.any() or (_among_examples(seen, examples) & (seen != 0)).any())


def _is_off_grid(seen: Array, original: Array, examples: Array) -> bool:
    """Say whether observations inside the bounds are normalised all the same, as those of few features can be.

    Then none of their values is a raw one, although some feature has so few raw values that the examples show all.
    """
    if not seen.shape[1] == original.shape[1] == examples.shape[1] or _is_on_grid(seen, examples):
        return False
    has_few_values = np.array([_share_unseen(column) < _MOST_UNSEEN for column in examples.T])
    # A model that was trained with other parameters has another grid, and its original observations show that.
    is_same_grid = _among_examples(original, examples)[:, has_few_values].all()
    return bool(is_same_grid and seen[:, has_few_values].any())
