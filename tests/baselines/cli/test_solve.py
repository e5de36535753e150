import csv
from pathlib import Path

import pytest


def test_solve_in_words_and_as_json(cbm):
    assert "schedule maintenance at 78.8" in cbm("solve", "CBMP-v0", "--compare").out
    result = cbm("solve", "CBM-v0", "--set", "corrective_cost=250", "--json").json
    assert (result["details"]["threshold"], result["saving"]["heuristic"]) == (63.9, "best-block")


@pytest.mark.parametrize("name", ["BufferPM-v0", "Inspection-v0", "CBOM-v0"])
def test_solve_compares_and_draws_every_model(cbm, name):
    ran = cbm("solve", name, "--compare", "--plot", "policy.svg")
    assert ran.status == 0
    assert "Strategies" in ran.out
    assert "<svg" in Path("policy.svg").read_text()
    assert cbm("solve", name, "--plot", "policy.svg").refused("exists", "--overwrite")


@pytest.mark.parametrize("values", ["25,250", "25:250:225"])
def test_a_sweep(cbm, values):
    assert (
        cbm("solve", "CBM-v0", "--sweep", f"corrective_cost={values}", "--csv", "s.csv", "--plot", "s.png").status == 0
    )
    rows = csv.DictReader(Path("s.csv").read_text().splitlines())
    assert [(row["corrective_cost"], row["threshold"]) for row in rows] == [("25.0", "86.15"), ("250.0", "63.9")]
    assert Path("s.png").exists()


def test_a_sweep_over_the_period_rounds_the_planning_time_up(cbm):
    rows = cbm("solve", "CBM-v0", "--set", "level_step=1", "--sweep", "period=1,3", "--json").json
    assert [(row["period"], row["planning_time"]) for row in rows] == [(1, 4), (3, 6)]
