"""From a table of readings to a wear model."""

from baselines.advice.fitting.machine import Fit, fit

__all__ = ["Fit", "fit"]
