"""Everything that needs torch and stable-baselines3."""

from baselines.learning.training import require_agents

require_agents()
