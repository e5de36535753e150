"""Stored environment specs name `RandomParameters` by this module, so it stays importable."""

from cbm_envs.wrappers import RandomParameters

__all__ = ["RandomParameters"]
