"""What CBMP with noisy readings looks like: as CBMP, with the true level beside the readings."""

from cbm_envs.cbmp import picture as unit
from cbm_envs.core.pictures import Decide, Map, Panel, Picture
from cbm_envs.engine.compiled import Array
from cbm_envs.noisy.model import CBMPNoisy


def _describe(model: CBMPNoisy, observation: Array, info: dict[str, float]) -> str:
    words = unit.PICTURE.describe(model, observation, info)
    return words.replace("wear", f"true wear {info['level']:.4g}, reading", 1)


def _history(model: CBMPNoisy, observations: Array, info: dict[str, Array], decisions: Array) -> list[Panel]:
    wear, production = unit.PICTURE.history(model, observations, info, decisions)
    return [wear._replace(curves={"true level": info["level"], "reading": wear.curves["wear"]}), production]


def _policy_map(model: CBMPNoisy, decide: Decide) -> Map:
    drawn = unit.PICTURE.policy_map(model, decide)
    return drawn._replace(x=drawn.x._replace(label="reading"))


PICTURE = Picture(describe=_describe, history=_history, policy_map=_policy_map, cells=unit.PICTURE.cells)
