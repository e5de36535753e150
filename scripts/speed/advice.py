"""From a file of readings to advice with its backtest."""

import contextlib
import io
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from baselines.cli import _run
from scripts.speed.timing import Result, duration, once, slower, times

_READINGS = 100  # of each unit
_TARGET_SECONDS = 30.0


def _write_readings(folder: str, units: int) -> Path:
    """Write the costliest kind of file: wear that speeds up, units that differ, and a noisy gauge."""
    rng = np.random.default_rng(0)
    speeds = 0.05 * np.exp(0.15 * rng.standard_normal(units))
    levels = np.zeros((_READINGS, units))
    for time in range(1, _READINGS):
        mean_wear = speeds * np.exp(0.2 * np.minimum(levels[time - 1], 10))
        levels[time] = levels[time - 1] + rng.gamma(3, mean_wear / 3)
    levels += 0.1 * rng.standard_normal(levels.shape)

    rows = [f"P{unit},{time},{levels[time, unit]:.2f}\n" for unit in range(units) for time in range(_READINGS)]
    path = Path(folder, f"{units}.csv")
    path.write_text("unit,time,level\n" + "".join(rows))
    return path


def _advise(path: Path) -> None:
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed):
        status = _run(["advise", str(path), "--failure-level", "10", "--planning-time", "2"])
    if status != 0 or "Backtest: on" not in printed.getvalue():
        raise RuntimeError(f"cbm advise gave no backtest for {path}")


def advice() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        _advise(_write_readings(folder, 4))  # compiles
        hundred = once(partial(_advise, _write_readings(folder, 100)))
        yield Result(
            work="Advise with a backtest, on 100 units of 100 noisy readings",
            peer="the target",
            ours=duration(hundred),
            theirs=duration(_TARGET_SECONDS),
            ratio=f"{times(_TARGET_SECONDS / hundred)} as fast",
        )
        thousand = once(partial(_advise, _write_readings(folder, 1000)))
        yield slower("The same on 1,000 units", "100 units", (thousand, hundred))
