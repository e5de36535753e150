"""The table of ids, and the way from an id or an environment to its model."""

import importlib
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

import gymnasium as gym

from cbm_envs.ageing.env import AgeingEnv, AgeingVectorEnv
from cbm_envs.buffer.env import BufferPMEnv, BufferPMVectorEnv
from cbm_envs.cbmp.env import CBMPEnv, CBMPVectorEnv
from cbm_envs.cbom.env import CBOMEnv, CBOMVectorEnv
from cbm_envs.cbom.instances import LINE
from cbm_envs.core import checks, parameters, time_limits
from cbm_envs.core.env import Env
from cbm_envs.core.model import M, Model
from cbm_envs.core.pictures import Picture
from cbm_envs.core.vector import VectorEnv
from cbm_envs.fleet.env import FleetEnv, FleetVectorEnv
from cbm_envs.inspection.env import InspectionEnv, InspectionVectorEnv
from cbm_envs.k_out_of_n.env import KOutOfNEnv, KOutOfNVectorEnv
from cbm_envs.k_out_of_n.instances import FIVE
from cbm_envs.noisy.env import CBMPNoisyEnv, CBMPNoisyVectorEnv

Target = str | Model | gym.Env[Any, Any] | gym.vector.VectorEnv[Any, Any, Any]
Part = TypeVar("Part")


class Family(NamedTuple):
    """A kind of model, with its picture and the classes that Gymnasium makes for it."""

    model_type: type[Model]
    picture: Picture[Any] | None
    single: type[Env]
    vector: type[VectorEnv]


class Task(NamedTuple):
    """What an id stands for."""

    family: Family
    defaults: Mapping[str, Any]
    summary: str


def _family(single: type[Env], vector: type[VectorEnv]) -> Family:
    return Family(single.model_type, single.picture, single, vector)


_CBMP = _family(CBMPEnv, CBMPVectorEnv)
_BUFFER = _family(BufferPMEnv, BufferPMVectorEnv)
_INSPECTION = _family(InspectionEnv, InspectionVectorEnv)
_CBOM = _family(CBOMEnv, CBOMVectorEnv)
_FLEET = _family(FleetEnv, FleetVectorEnv)
_NOISY = _family(CBMPNoisyEnv, CBMPNoisyVectorEnv)
_AGEING = _family(AgeingEnv, AgeingVectorEnv)
_K_OUT_OF_N = _family(KOutOfNEnv, KOutOfNVectorEnv)
_TWENTY = {"units": 20, "crews": 3, "setup_cost": 30, "production_target": 0.95}
_HUNDRED = {"units": 100, "crews": 6, "setup_cost": 60, "production_target": 0.95}
_CONTINUOUS = {"continuous": True}
_STRICT = {"period": 12.5, "max_periods": 20, "failure_penalty": 4.4e6, "max_failure_rate": 1e-6}

TASKS = {
    "CBMP-v0": Task(_CBMP, {}, "set the production rate and schedule maintenance"),
    "CBMPContinuous-v0": Task(_CBMP, _CONTINUOUS, "the same, with any rate"),
    "CBM-v0": Task(_CBMP, {"adjustable_rate": False}, "schedule maintenance, at full rate"),
    "CBP-v0": Task(_CBMP, {"block_length": 60}, "set the rate, with maintenance at fixed times"),
    "BufferPM-v0": Task(_BUFFER, {}, "maintain a machine that feeds a buffer"),
    "BufferPMContinuous-v0": Task(_BUFFER, _CONTINUOUS, "the same, with a continuous action"),
    "Inspection-v0": Task(_INSPECTION, {}, "find a hidden defect with imperfect inspections"),
    "InspectionContinuous-v0": Task(_INSPECTION, _CONTINUOUS, "the same, at any moment of a period"),
    "InspectionStrict-v0": Task(_INSPECTION, _STRICT, "the same, with very rare and very expensive failures"),
    "CBOM-v0": Task(_CBOM, {}, "repair two machines and choose missions, on a budget"),
    "CBOMContinuous-v0": Task(_CBOM, _CONTINUOUS, "the same, with continuous actions"),
    "CBOMLine-v0": Task(_CBOM, LINE, "four machines and twelve batches, with rationed repairs"),
    "Fleet3-v0": Task(_FLEET, {}, "three CBMP units that share crews, a set-up cost and a production target"),
    "Fleet20-v0": Task(_FLEET, _TWENTY, "the same, with 20 units"),
    "Fleet100-v0": Task(_FLEET, _HUNDRED, "the same, with 100 units"),
    "CBMPNoisy-v0": Task(_NOISY, {}, "CBMP with a noisy gauge, so that memory pays"),
    "CBMAgeing-v0": Task(_AGEING, {}, "schedule maintenance for units that differ and age"),
    "KOutOfN4-v0": Task(_K_OUT_OF_N, {}, "inspect and replace four components, of which two must work"),
    "KOutOfN5-v0": Task(_K_OUT_OF_N, FIVE, "five components, of which four must work, over 50 steps"),
}
PUBLISHED = tuple(TASKS)  # users' own ids join `TASKS` later


def _entry_point(kind: type) -> str:
    return f"{kind.__module__}:{kind.__name__}"


def _families_by_entry_point() -> dict[str, Family]:
    return {_entry_point(task.family.model_type): task.family for task in TASKS.values()}


def _custom_family(model_class: str) -> Family:
    """Return the family of a user's model, which is named as "module:Class"."""
    if model_class not in _families_by_entry_point():
        # In a worker process, or for a stored spec, it is the import of the user's module that registers the model.
        module, _, _ = model_class.partition(":")
        importlib.import_module(module)
    families = _families_by_entry_point()
    return families[checks.known("model_class", model_class, families)]


class CustomEnv(Env, gym.Env):
    """The environment of a user's own model, which its spec names as "module:Class"."""

    def __init__(self, model_class: str, **keywords: Any) -> None:
        family = _custom_family(model_class)
        self.model_type = family.model_type
        self.picture = family.picture
        super().__init__(**keywords)


class CustomVectorEnv(VectorEnv, gym.vector.VectorEnv):
    """The vector environment of a user's own model."""

    def __init__(self, model_class: str, **keywords: Any) -> None:
        family = _custom_family(model_class)
        self.model_type = family.model_type
        self.picture = family.picture
        super().__init__(**keywords)


def register(name: str, task: Task) -> None:
    """Make an id known to Gymnasium, and to the functions of this module."""
    family = task.family
    keywords: dict[str, Any] = {"defaults": task.defaults}
    if family.single is CustomEnv:
        keywords["model_class"] = _entry_point(family.model_type)
    model = parameters.build(family.model_type, task.defaults)
    gym.register(
        name,
        entry_point=_entry_point(family.single),
        vector_entry_point=_entry_point(family.vector),
        max_episode_steps=model.mechanics.time_limit,
        kwargs=keywords,
    )
    if model.mechanics.discount is not None:  # such a model may have a horizon or none
        time_limits.follow_the_model(name)
    TASKS[name] = task


def known_id(name: str) -> str:
    """Check an id. As in Gymnasium, "module:id" imports the module first."""
    module, _, name = name.rpartition(":")
    if module:
        try:
            importlib.import_module(module)
        except (ImportError, TypeError, ValueError) as error:
            raise checks.InputError(f"cannot import {module!r} for the id {name!r}: {error}") from None
    return checks.known("id", name, TASKS)


def model_type(name: str) -> type[Model]:
    """Return the class of an id's model."""
    return TASKS[known_id(name)].family.model_type


def model_for(name: str, keywords: dict[str, Any] | None = None) -> Model:
    """Build an id's model, with the keywords that `gym.make` would take."""
    task = TASKS[known_id(name)]
    return parameters.build(task.family.model_type, {"defaults": task.defaults, **(keywords or {})})


def model_named(name: str, keywords: dict[str, Any]) -> Model:
    """Build a model from the name of its class, as stored files give it."""
    model_types = {kind.__name__: kind for kind in map(model_type, TASKS)}
    checks.known("model", name, model_types)
    return parameters.build(model_types[name], keywords)


def part_for(model: Model, parts: Mapping[type[Model], Part]) -> Part:
    """Look a model up in a table by class, such as that of the solvers. A subclass gets its parent's entry."""
    for kind in type(model).__mro__:
        if kind in parts:
            return parts[kind]
    raise checks.InputError(f"{type(model).__name__} is not registered; see baselines.custom.register")


def family_of(model: Model) -> Family:
    """Return the family that a model belongs to."""
    return part_for(model, {task.family.model_type: task.family for task in TASKS.values()})


def check_environment(target: Any) -> None:
    """Refuse anything that is not built on an environment of this package."""
    inner = getattr(target, "unwrapped", target)
    if not isinstance(inner, Env | VectorEnv) and not hasattr(inner, "get_attr"):
        raise checks.refuse("env", target, "a cbm_envs id, environment or model")


def as_model(target: Target) -> Model:
    """Return the model behind an id, a single or vector environment (Gymnasium's or SB3's), or a model."""
    if isinstance(target, str):
        return model_for(target)
    first, *others = _models_in(target)
    if not isinstance(first, Model):
        raise checks.refuse("env", target, "a cbm_envs id, environment or model")
    if any(other != first for other in others):
        raise checks.InputError("the environments in this vector have different parameters; pass one of them")
    return first


def _models_in(target: Any) -> list[Any]:
    """Return the target's model or, for a vector of separate environments, that of each."""
    inner = getattr(target, "unwrapped", target)
    model = getattr(inner, "model", inner)
    if not isinstance(model, Model) and hasattr(inner, "get_attr"):
        return [getattr(env, "model", None) for env in inner.get_attr("unwrapped")]
    return [model]


def as_model_of(kind: type[M], target: Target) -> M:
    """As `as_model`, for a function that serves one class of model."""
    model = as_model(target)
    if not isinstance(model, kind):
        raise checks.refuse("env", type(model).__name__, f"a {kind.__name__} id, environment or model")
    return model


for _name in PUBLISHED:
    if _name not in gym.registry:
        register(_name, TASKS[_name])
