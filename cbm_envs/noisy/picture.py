"""What CBMP with noisy readings looks like: as CBMP, with the true level beside the readings."""

from cbm_envs.cbmp import picture as unit
from cbm_envs.cbmp.dynamics import Observation
from cbm_envs.core.pictures import Decide, Map, Panel, Picture
from cbm_envs.engine.compiled import Array
from cbm_envs.noisy.model import CBMPNoisy


def _describe(model: CBMPNoisy, observation: Array, info: dict[str, float]) -> str:
    return unit.describe_unit(model, observation, info, level_name=f"true wear {info['level']:.4g}, reading")


def _history(model: CBMPNoisy, observations: Array, info: dict[str, Array], decisions: Array) -> list[Panel]:
    wear_panel, production_panel = unit.PICTURE.history(model, observations, info, decisions)
    readings = observations[:, Observation.LEVEL] * model.failure_level
    curves = {"true level": info["level"], "reading": readings}
    return [wear_panel._replace(curves=curves), production_panel]


def _policy_map(model: CBMPNoisy, decide: Decide) -> Map:
    unit_map = unit.PICTURE.policy_map(model, decide)
    return unit_map._replace(x=unit_map.x._replace(label="reading"))


PICTURE = Picture(describe=_describe, history=_history, policy_map=_policy_map, cells=unit.PICTURE.cells)
