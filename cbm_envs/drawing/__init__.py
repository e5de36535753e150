"""Everything that needs matplotlib."""

from cbm_envs.core import checks

checks.require("plots", "matplotlib")
