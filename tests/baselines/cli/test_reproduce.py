from pathlib import Path
from types import SimpleNamespace

import pytest

from baselines.reproduce import PAPERS, cbom, figures, k_out_of_n


def test_reproduce_finds_only_the_known_differences(cbm):
    quick_papers = [f"--paper={name}" for name in PAPERS if name != "k-out-of-n"]
    cells = cbm("reproduce", *quick_papers, "--json").json
    known = [cell["table"].split(",")[0] for cell in cells if cell["status"] != "agrees"]
    assert known == ["BufferPM"] * 3 + ["Inspection"] * 25 + ["CBOM"] * 2
    assert len(cells) == 216


def test_reproduce_fails_on_any_other_difference(cbm, monkeypatch):
    monkeypatch.setattr(cbom, "_CASES", [(9, 0.4, *cbom._CASES[0][2:])])
    ran = cbm("reproduce", "--paper", "cbom")
    assert (ran.status, "DIFFERS" in ran.out) == (1, True)


def test_reproduce_draws_five_figures(cbm, monkeypatch):
    sensitivities = {name: values[:1] for name, values in figures._SENSITIVITIES.items()}
    estimates = {name: values[-1:] for name, values in figures._ESTIMATES.items()}
    monkeypatch.setattr(figures, "_SENSITIVITIES", sensitivities)
    monkeypatch.setattr(figures, "_ESTIMATES", estimates)
    monkeypatch.setattr(figures, "_BLOCK_LENGTHS", figures._BLOCK_LENGTHS[::20])
    monkeypatch.setattr(figures, "_PLANNING_TIMES", figures._PLANNING_TIMES[::12])
    assert cbm("reproduce", "--paper", "cbom", "--output", "figures").status == 0
    assert len(list(Path("figures").glob("figure-*.png"))) == 5


@pytest.fixture
def short_k_out_of_n(monkeypatch):
    """The same tables for one k each, with a made-up bracket in the place of the slow solves."""
    monkeypatch.setattr(k_out_of_n, "SARSOP", {2: k_out_of_n.SARSOP[2]})
    monkeypatch.setattr(k_out_of_n, "BEST_AGENTS", {4: k_out_of_n.BEST_AGENTS[4]})
    brackets = {None: (140.0, 141.0), 50: (3000.0, 3300.0)}

    def solve(model):
        return SimpleNamespace(bounds=brackets[model.horizon], value=brackets[model.horizon][1])

    monkeypatch.setattr(k_out_of_n.exact, "solve", solve)
    return brackets


def test_reproduce_says_how_far_a_published_agent_is_from_the_optimum(cbm, short_k_out_of_n):
    ran = cbm("reproduce", "--paper", "k-out-of-n")
    assert (ran.status, "7 figures agree" in ran.out) == (0, True)
    *_, agent = cbm("reproduce", "--paper", "k-out-of-n", "--json").json
    assert agent["gap_bounds"] == pytest.approx([(3384.11 - 32.95) / 3300 - 1, (3384.11 + 32.95) / 3000 - 1])


@pytest.mark.parametrize("bracket", [(113.0, 141.0), (140.0, 142.0)])
def test_reproduce_fails_outside_the_published_bounds(cbm, short_k_out_of_n, bracket):
    short_k_out_of_n[None] = bracket
    assert cbm("reproduce", "--paper", "k-out-of-n").status == 1


@pytest.mark.slow
def test_all_published_k_out_of_n_figures_agree(cbm):
    cells = cbm("reproduce", "--paper", "k-out-of-n", "--json").json
    assert [cell["status"] for cell in cells] == ["agrees"] * 17
