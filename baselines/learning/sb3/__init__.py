"""Everything that needs torch and stable-baselines3."""

from cbm_envs.core import checks

checks.require("agents", "torch", "stable_baselines3", "sb3_contrib")
