"""The table of ids, and the way from an id or an environment to its model."""

from typing import Any, NamedTuple, TypeVar

import gymnasium as gym

from cbm_envs import checks, parameters
from cbm_envs.buffer.env import BufferPMEnv, BufferPMVectorEnv
from cbm_envs.cbmp.env import CBMPEnv, CBMPVectorEnv
from cbm_envs.cbom.env import CBOMEnv, CBOMVectorEnv
from cbm_envs.cbom.instances import LINE
from cbm_envs.env import Env
from cbm_envs.inspection.env import InspectionEnv, InspectionVectorEnv
from cbm_envs.model import Model
from cbm_envs.vector import VectorEnv

Target = str | Model | gym.Env[Any, Any] | gym.vector.VectorEnv[Any, Any, Any]
M = TypeVar("M", bound=Model)


class Family(NamedTuple):
    single: type[Env]
    vector: type[VectorEnv]
    time_limit: int | None


class Task(NamedTuple):
    family: Family
    defaults: dict[str, Any]
    summary: str


_CBMP = Family(CBMPEnv, CBMPVectorEnv, 1000)
_BUFFER = Family(BufferPMEnv, BufferPMVectorEnv, 1000)
_INSPECTION = Family(InspectionEnv, InspectionVectorEnv, 1000)
_CBOM = Family(CBOMEnv, CBOMVectorEnv, None)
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
    "InspectionStrict-v0": Task(_INSPECTION, _STRICT, "the same, with very rare and very dear failures"),
    "CBOM-v0": Task(_CBOM, {}, "repair two machines and choose missions, on a budget"),
    "CBOMContinuous-v0": Task(_CBOM, _CONTINUOUS, "the same, with continuous actions"),
    "CBOMLine-v0": Task(_CBOM, LINE, "four machines and twelve batches, with rationed repairs"),
}


def register() -> None:
    for name, (family, defaults, _) in TASKS.items():
        if name not in gym.registry:
            gym.register(
                name,
                entry_point=f"{family.single.__module__}:{family.single.__name__}",
                vector_entry_point=f"{family.vector.__module__}:{family.vector.__name__}",
                max_episode_steps=family.time_limit,
                kwargs={"defaults": defaults},
            )


def known_id(name: str) -> str:
    return checks.known("id", name.removeprefix("cbm_envs:"), TASKS)


def model_type(name: str) -> type[Model]:
    return TASKS[known_id(name)].family.single.model_type


def model_for(name: str, keywords: dict[str, Any] | None = None) -> Model:
    return parameters.build(model_type(name), {"defaults": TASKS[known_id(name)].defaults, **(keywords or {})})


def model_named(name: str, keywords: dict[str, Any]) -> Model:
    """A model from the name of its class, as stored files give it."""
    types = {kind.__name__: kind for kind in map(model_type, TASKS)}
    return parameters.build(types[checks.known("model", name, types)], keywords)


def family_of(model: Model) -> Family:
    return next(task.family for task in TASKS.values() if isinstance(model, task.family.single.model_type))


def as_model(target: Target) -> Model:
    """The model behind an id, a single or vector environment (Gymnasium's or SB3's), or a model."""
    if isinstance(target, str):
        return model_for(target)
    inner: Any = getattr(target, "unwrapped", target)
    found = [getattr(inner, "model", inner)]
    if not isinstance(found[0], Model) and hasattr(inner, "get_attr"):
        found = [getattr(env, "model", None) for env in inner.get_attr("unwrapped")]
    if not isinstance(found[0], Model):
        raise checks.refuse("env", target, "a cbm_envs id, environment or model")
    if any(model != found[0] for model in found):
        raise checks.InputError("the environments in this vector have different parameters; pass one of them")
    return found[0]


def as_model_of(kind: type[M], target: Target) -> M:
    model = as_model(target)
    if not isinstance(model, kind):
        raise checks.refuse("env", type(model).__name__, f"a {kind.__name__} id, environment or model")
    return model
