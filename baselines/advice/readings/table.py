"""Former home of `MAX_BYTES`."""

from baselines.advice.readings.sheets import MAX_BYTES as MAX_BYTES
