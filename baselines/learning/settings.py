"""The former names of `baselines.agents.algorithms`, `baselines.agents.settings` and `baselines.learning.tuning`."""

from baselines.agents.algorithms import ALGORITHMS, help_given, known_algorithm
from baselines.agents.settings import Settings
from baselines.learning.tuning import algorithms_for, published, tuned

BELIEF = "ppo-belief"
__all__ = ["ALGORITHMS", "BELIEF", "Settings", "algorithms_for", "help_given", "known_algorithm", "published", "tuned"]
