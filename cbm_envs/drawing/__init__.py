"""Everything that needs matplotlib."""

from cbm_envs import checks

checks.require("plots", "matplotlib")
