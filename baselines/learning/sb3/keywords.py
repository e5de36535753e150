"""The keywords of SB3's classes, checked before a run. SB3 would fail on most bad values only deep into one."""

import inspect
import math
from typing import Any

import sb3_contrib
import stable_baselines3

from baselines.agents.algorithms import Algorithm
from baselines.agents.settings import FIELDS, Settings
from baselines.learning.sb3.units import SharedPolicy
from cbm_envs.core import checks

_SET_HERE = {"policy", "env", "seed", "device", "verbose", "learning_rate", "use_sde"}
_POLICY_SET_HERE = {"self", "observation_space", "action_space", "lr_schedule", "use_sde"}
_KNOWN_WHEN_GROUPED = {
    *("n_steps", "batch_size", "n_epochs", "gamma", "gae_lambda", "clip_range", "ent_coef", "vf_coef"),
    *("max_grad_norm", "policy_kwargs", "use_rms_prop", "normalize_advantage"),
}
_SHARES = {"gamma", "gae_lambda", "tau"}  # from 0 to 1
_SIZES = {"batch_size", "n_steps", "n_epochs", "buffer_size"}  # at least 1


def learner_class(algorithm: Algorithm) -> Any:
    """Return the algorithm's class in stable-baselines3 or sb3-contrib."""
    name = str(algorithm.sb3_class)
    library = stable_baselines3 if hasattr(stable_baselines3, name) else sb3_contrib
    return getattr(library, name)


def policy_class(algorithm: Algorithm) -> Any:
    """Return the class of the algorithm's networks."""
    if algorithm.shares_weights:
        return SharedPolicy
    alias = "MlpLstmPolicy" if algorithm.recurrent else "MlpPolicy"
    return learner_class(algorithm).policy_aliases[alias]


def names(algorithm: Algorithm) -> list[str]:
    """List the keywords of the algorithm's class that a user may set."""
    parameters = inspect.signature(learner_class(algorithm)).parameters
    public = [name for name in parameters if name not in _SET_HERE and not name.startswith("_")]
    if algorithm.groups:
        return [name for name in public if name in _KNOWN_WHEN_GROUPED]
    return public


def value_of(name: str, algorithm: Algorithm, settings: Settings) -> Any:
    """Return a keyword's value in a run: that of the settings, or else SB3's default."""
    default = inspect.signature(learner_class(algorithm)).parameters[name].default
    return settings.options.get(name, default)


def checked(algorithm: Algorithm, settings: Settings) -> dict[str, Any]:
    """Return the settings' keywords as the algorithm's class takes them."""
    options = checks.keywords(f"{algorithm.name} setting", settings.options, [*FIELDS, *names(algorithm)])
    parameters = inspect.signature(learner_class(algorithm)).parameters
    options = {name: _checked_value(name, value, parameters[name].annotation) for name, value in options.items()}
    if "policy_kwargs" in options:
        options["policy_kwargs"] = _checked_policy_keywords(algorithm, options["policy_kwargs"])
    if algorithm.groups and options.get("normalize_advantage"):
        raise checks.refuse("normalize_advantage", True, f"false for {algorithm.name}")
    return options


def _checked_value(name: str, value: Any, annotation: Any) -> Any:
    if annotation is bool:
        return checks.flag(name, value)
    if annotation is float:
        return checks.number(name, value, high=1 if name in _SHARES else math.inf)
    if annotation is int:
        return checks.integer(name, value, low=1 if name in _SIZES else -1)
    if isinstance(value, list):  # JSON has no tuples
        return tuple(value)
    return value


def _checked_policy_keywords(algorithm: Algorithm, given: Any) -> dict[str, Any]:
    if not isinstance(given, dict):
        raise checks.refuse("policy_kwargs", given, "a table of names and values")
    accepted: list[str] = []
    for base in policy_class(algorithm).__mro__:
        parameters = inspect.signature(base.__init__).parameters.values()
        passed_on = [p for p in parameters if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
        accepted += [p.name for p in parameters if p not in passed_on and p.name not in _POLICY_SET_HERE]
        if not passed_on:
            break
    return checks.keywords(f"entry of {algorithm.name}'s policy_kwargs:", given, accepted)
