"""Inspection has no form as plain arrays."""

from typing import NoReturn

from cbm_envs import Inspection
from cbm_envs.core.checks import InputError


def export(model: Inspection) -> NoReturn:
    """Refuse, with the reason."""
    raise InputError("Inspection cannot be exported: its state is hidden and continuous, so it is no finite MDP")
