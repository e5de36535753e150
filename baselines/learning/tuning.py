"""The tuned settings that ship in `tuned/`, and the checks of changes to them."""

import dataclasses
import functools
import math
import tomllib
from collections.abc import Mapping
from importlib import resources
from typing import Any

import numpy as np
from gymnasium import spaces

from baselines.agents.algorithms import ALGORITHMS, Algorithm, true_name
from baselines.agents.settings import FIELDS, RUN_FIELDS, Settings
from baselines.learning.counting.options import Options
from baselines.learning.credit_options import CreditOptions
from cbm_envs import ids
from cbm_envs.core import checks
from cbm_envs.core.model import Model
from exact.simulation import discounting

OPEN_TRACK = "open"
TRACKS = ("100k", "1m", "unseen-told", "unseen-hidden")  # each has a file with one set of settings for all ids
_FOR_COMBINED_ENTRIES = ("action_overlap", "explore_entries")


@functools.cache
def _read(name: str) -> dict[str, Any]:
    file = resources.files(__package__).joinpath("tuned", f"{name}.toml")
    return tomllib.loads(file.read_text("utf-8"))


def algorithms_for(model: Model) -> tuple[str, ...]:
    """List the algorithms that suit a model."""
    return tuple(name for name, algorithm in ALGORITHMS.items() if algorithm.suits(model))


def published(model: Model) -> dict[str, int]:
    """Return the algorithms that the open track runs on the nearest id, each with its number of seeds."""
    tables = _read("published")
    seeds = tables.get(_nearest_id(model), tables["default"])
    return {name: count for name, count in seeds.items() if ALGORITHMS[name].suits(model)}


def track_algorithms(track: str, model: Model) -> tuple[str, ...]:
    """List the algorithms that are published for a model on a track."""
    if track == OPEN_TRACK:
        return tuple(published(model))
    return tuple(name for name in _track_file(track)["published"] if ALGORITHMS[name].suits(model))


def setting_names(algorithm: str) -> list[str]:
    """List the settings that an algorithm takes. For one of SB3's, this imports torch."""
    record = ALGORITHMS[algorithm]
    if record.sb3_class is None:
        return list(dict.fromkeys([*RUN_FIELDS, *_read(algorithm)["default"]]))
    from baselines.learning.sb3 import keywords

    return [*FIELDS, *keywords.names(record)]


def tuned(model: Model, algorithm: str, changes: Mapping[str, Any] | None = None, track: str | None = None) -> Settings:
    """Return an algorithm's settings, with `changes` on top.

    Args:
        model: The model to train on.
        algorithm: A name in `ALGORITHMS`. With the change `grouped=True`, "ppo" and "a2c" mean their grouped forms.
        changes: Settings by name.
        track: A track, for its one set of settings. None and "open" give those of the nearest id.

    Raises:
        ValueError: If the algorithm does not suit the model or the track, or a setting is unknown or not allowed.
    """
    changes = dict(changes or {})
    _check_suits(ALGORITHMS[algorithm], model)
    record = ALGORITHMS[true_name(algorithm, changes)]
    track = track or OPEN_TRACK
    values = _for_nearest_id(model, record) if track == OPEN_TRACK else _for_track(track, record)
    if model.mechanics.discount is not None:
        values |= _for_discount(model, record, track)
    # An agent's own settings can be given again, though they list fields that its algorithm does not let one change.
    unchanged = Settings.from_dict(values).as_dict()
    others = {name: value for name, value in changes.items() if name not in values}
    if not all(name in unchanged and np.array_equal(value, unchanged[name]) for name, value in others.items()):
        checks.keywords(f"{record.name} setting", others, setting_names(record.name))
    if "actions" in changes:
        values["ordered_actions"] = 0  # the tuned value describes the tuned actions
    settings = Settings.from_dict(values | changes)
    _check_fields(model, record, settings)
    if changes.keys() - set(FIELDS):
        _check_options(record, settings)
    return settings


def _track_file(track: str) -> dict[str, Any]:
    return _read(f"track-{checks.known('track', track, TRACKS)}")


def _for_track(track: str, algorithm: Algorithm) -> dict[str, Any]:
    if algorithm.reads_the_model:
        raise checks.InputError(f"{algorithm.name} reads more of a model than its spaces; run it on the open track")
    tables = _track_file(track)
    base_name = algorithm.groups or algorithm.name
    values = {"steps": tables["steps"], "episode_steps": tables["episode_steps"]}
    if base_name in tables:
        values |= tables[base_name]
    else:
        values = _read(base_name)["default"] | values
    if algorithm.groups:
        values["grouped"] = True
    return dict(values)


def _for_nearest_id(model: Model, algorithm: Algorithm) -> dict[str, Any]:
    tables = _read(algorithm.groups or algorithm.name)
    env = _nearest_id(model)
    values = tables["default"] | tables.get(ids.model_type(env).__name__, {}) | tables.get(env, {})
    when_grouped = values.pop("grouped", {})
    if algorithm.groups:
        values |= when_grouped | {"grouped": True}
    if ids.model_for(env).action_space != model.action_space:  # the tuned actions would mean something else
        values.pop("actions", None)
        values.pop("ordered_actions", None)
    if not isinstance(model.action_space, spaces.MultiDiscrete):
        values = {name: value for name, value in values.items() if name not in _FOR_COMBINED_ENTRIES}
    return dict(values)


def _for_discount(model: Model, algorithm: Algorithm, track: str) -> dict[str, Any]:
    """Return the settings that follow from a discounted objective.

    What counts is the first steps after the start, so a task without a horizon is restarted often.
    """
    mechanics = model.mechanics
    episode_steps = mechanics.horizon or min(mechanics.time_limit or math.inf, discounting.episode_length(model))
    env = _nearest_id(model)
    tuned_for = ids.model_for(env).mechanics
    if track == OPEN_TRACK and (tuned_for.discount, tuned_for.horizon) == (mechanics.discount, mechanics.horizon):
        table = _read(algorithm.groups or algorithm.name).get(env, {})
        episode_steps = table.get("episode_steps", episode_steps)
    return {"gamma": mechanics.discount, "episode_steps": episode_steps}


def _nearest_id(model: Model) -> str:
    """Return the id whose settings suit a model: the same kind of action, then size, then the fewest changes."""

    def distance(env: str) -> tuple[float, ...]:
        other = ids.model_for(env)
        names = [field.name for field in dataclasses.fields(other)]
        changed_parameters = sum(getattr(other, name) != getattr(model, name) for name in names)
        size_ratio = other.mechanics.machines / model.mechanics.machines
        return (
            other.continuous != model.continuous,
            abs(math.log(size_ratio)),
            other.action_space != model.action_space,
            changed_parameters,
        )

    family = ids.family_of(model)
    return min((env for env, task in ids.TASKS.items() if task.family == family), key=distance)


def _check_suits(algorithm: Algorithm, model: Model) -> None:
    if algorithm.plans_for_average and model.mechanics.discount is not None:
        raise checks.InputError(
            f"{algorithm.name} plans for a long-run average, and this model has a discount; "
            f"choose from: {', '.join(algorithms_for(model))}"
        )
    size = model.mechanics.sizes.observation
    if size > algorithm.max_observation_size:
        raise checks.InputError(
            f"{algorithm.name} takes observations of at most {algorithm.max_observation_size} entries, and these "
            f"have {size}; choose from: {', '.join(algorithms_for(model))}"
        )
    if not algorithm.suits(model):
        kind = "continuous" if model.continuous else "discrete"
        raise checks.refuse(
            "algorithm", algorithm.name, f"one of {', '.join(algorithms_for(model))} for {kind} actions"
        )


def _check_fields(model: Model, algorithm: Algorithm, settings: Settings) -> None:
    """Refuse the values that this algorithm cannot use on this model."""
    has_listed_actions = isinstance(model.action_space, spaces.Discrete)
    if algorithm.needs_torch:
        checks.positive("learning_rate", settings.learning_rate)
    if algorithm.stock and (settings.ramps or settings.actions or settings.ordered_actions or settings.frames > 1):
        raise checks.InputError(f"{algorithm.name} takes no ramps, actions or frames; use ppo for those")
    if algorithm.groups and not settings.grouped:
        raise checks.refuse("grouped", False, f"true for {algorithm.name}; use {algorithm.groups} for SB3's own class")
    if settings.grouped and (not algorithm.groups or not algorithm.suits(model) or settings.frames > 1):
        raise checks.refuse("grouped", True, "false except for ppo or a2c on one machine, without frames")
    if algorithm.shares_weights and len(settings.layers) != 2:
        raise checks.refuse("layers", settings.layers, f"two widths for {algorithm.name}")
    if (algorithm.shares_weights or algorithm.recurrent) and settings.frames > 1:
        raise checks.refuse("frames", settings.frames, f"1 for {algorithm.name}")
    if settings.ordered_actions and not (algorithm.on_policy and has_listed_actions):
        raise checks.refuse("ordered_actions", settings.ordered_actions, "0 unless PPO or A2C has discrete actions")
    combines_entries = algorithm.flattens and isinstance(model.action_space, spaces.MultiDiscrete)
    for name in _FOR_COMBINED_ENTRIES:
        if getattr(settings, name) and not combines_entries:
            raise checks.refuse(name, getattr(settings, name), "left out, except for dqn with MultiDiscrete actions")
    if settings.actions:
        if not has_listed_actions:
            raise checks.refuse(
                "actions", settings.actions, "empty when actions are continuous or have several entries"
            )
        model.mechanics.decode(settings.actions, len(settings.actions))


def _check_options(algorithm: Algorithm, settings: Settings) -> None:
    """Let the learner check its own keywords."""
    if algorithm.credits_units:
        CreditOptions(**settings.options)
    elif algorithm.needs_torch:
        from baselines.learning.sb3 import keywords

        keywords.checked(algorithm, settings)
    else:
        Options(**settings.options)
