"""Gymnasium environments for condition-based maintenance. Importing this package registers their ids."""

from cbm_envs import ids as _ids  # noqa: F401 - registers the ids
from cbm_envs.ageing.model import Ageing
from cbm_envs.buffer.model import BufferPM, weibull_hazard
from cbm_envs.cbmp.model import CBMP
from cbm_envs.cbom.model import CBOM
from cbm_envs.cbom.records import Machine, Mission
from cbm_envs.fleet.model import Fleet
from cbm_envs.inspection.model import Inspection
from cbm_envs.k_out_of_n.model import KOutOfN
from cbm_envs.k_out_of_n.records import Component
from cbm_envs.noisy.model import CBMPNoisy
from cbm_envs.parallel import parallel_env
from cbm_envs.wrappers import RandomParameters, StateIndex

__all__ = [
    "CBMP",
    "CBOM",
    "Ageing",
    "BufferPM",
    "CBMPNoisy",
    "Component",
    "Fleet",
    "Inspection",
    "KOutOfN",
    "Machine",
    "Mission",
    "RandomParameters",
    "StateIndex",
    "parallel_env",
    "weibull_hazard",
]
