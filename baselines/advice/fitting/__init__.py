"""From a table of readings to a wear model."""

from baselines.advice.fitting.machine import fit
from baselines.advice.fitting.result import Fit

__all__ = ["Fit", "fit"]
