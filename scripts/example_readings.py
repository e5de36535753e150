"""Writes the simulated readings that docs/fitting.md walks through."""

from datetime import date, timedelta

import numpy as np

from cbm_envs.core import files
from scripts.environment import ROOT

PATH = ROOT / "docs/examples/simulated-readings.csv"
MAX_WEAR = 0.04
WEAR_STD = 0.09
IDLE_WEAR = 0.005
EXPONENT = 2


def text() -> str:
    rng = np.random.default_rng(0)
    lines = ["Simulated readings of pump wear in mm. No real machine was measured.", "unit,time,level,rate"]
    for pump in range(1, 11):
        day = date(2025, 1, 6)
        level = rng.uniform(0, 1)
        lines.append(f"pump {pump},{day},{level:.2f},")
        for _ in range(16):
            days = int(rng.choice([7, 14, 21]))
            rate = rng.choice([0.3, 0.6, 0.8, 1])
            shape = days * (MAX_WEAR / WEAR_STD) ** 2
            mean = days * (IDLE_WEAR + (MAX_WEAR - IDLE_WEAR) * rate**EXPONENT)
            level += rng.gamma(shape, mean / shape)
            day += timedelta(days)
            lines.append(f"pump {pump},{day},{level:.2f},{rate:g}")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    files.write_text(PATH, text(), overwrite=True)
