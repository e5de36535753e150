"""How time and memory grow with the size of a model or a file."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import baselines
import exact
from cbm_envs import CBMP, BufferPM, CBMPNoisy, Fleet, Inspection, ids
from cbm_envs.core.model import Model
from scripts.speed.timing import Result, in_turn, once, slower

_PROCESS = """
import exact
from cbm_envs import CBMP
exact.solve(CBMP(continuous=True, level_step=0.005))
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""


def _against(work: str, model: Model, peer: str, other: Model, rounds: int = 1) -> Result:
    solve = partial(exact.solve, model)
    return slower(work, peer, in_turn(solve, partial(exact.solve, other), rounds), solve)


def solvers() -> Iterator[Result]:
    yield _against("Solve CBMP at ten times the levels", CBMP(level_step=0.005), "CBMP-v0", CBMP(), 5)
    free = CBMP(continuous=True)
    yield _against("Solve CBMPContinuous-v0", free, "CBMP-v0", CBMP(), 5)
    finer = _against("The same at ten times the levels", CBMP(continuous=True, level_step=0.005), "the default", free)
    if sys.platform == "linux":
        kilobytes = int(subprocess.run([sys.executable, "-c", _PROCESS], check=True, capture_output=True).stdout)
        finer = finer._replace(memory=f"{kilobytes * 1.024 / 1000:.0f} MB for the whole process")
    yield finer
    yield _against(
        "Solve BufferPM with 5,000 stock levels", BufferPM(capacity=4996), "500 levels", BufferPM(capacity=496)
    )
    yield _against("Solve InspectionContinuous-v0", Inspection(continuous=True), "Inspection-v0", Inspection())


def brackets() -> Iterator[Result]:
    yield _against("Solve Fleet3-v0", Fleet(), "two units", Fleet(units=2))
    exact.solve(CBMPNoisy(failure_level=12))  # compiles
    twenty = partial(exact.solve, "Fleet20-v0")
    twenty()
    seconds = once(twenty)
    thousand = ids.model_for("Fleet100-v0", {"units": 1000, "crews": 60, "setup_cost": 600})
    for work, model in (
        ("Fleet100-v0", "Fleet100-v0"),
        ("a fleet of 1,000", thousand),
        ("CBMPNoisy-v0", "CBMPNoisy-v0"),
    ):
        yield slower(f"Bracket {work}", "Fleet20-v0", (once(partial(exact.solve, model)), seconds))


def _noisy_file(folder: str, units: int) -> Path:
    rng = np.random.default_rng(0)
    wear = rng.gamma(4, 0.125, (units, 20)).cumsum(axis=1)
    readings = wear + 0.25 * rng.standard_normal(wear.shape)
    rows = (f"P{unit},{10 * (i + 1)},{readings[unit, i]:.2f}\n" for unit, i in np.ndindex(readings.shape))
    path = Path(folder, f"{units}.csv")
    path.write_text("unit,time,level\n" + "".join(rows))
    return path


def fitting() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        many = partial(baselines.fit, _noisy_file(folder, 500), 12)
        few = partial(baselines.fit, _noisy_file(folder, 50), 12)
        yield slower("Fit 10,000 noisy readings", "1,000 readings", in_turn(many, few, 2))
