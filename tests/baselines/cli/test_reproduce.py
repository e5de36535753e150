from pathlib import Path

from baselines.reproduce import PAPERS, cbom, figures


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
    assert cbm("reproduce", "--paper", "cbom", "--output", "figures").status == 0
    assert len(list(Path("figures").glob("figure-*.png"))) == 5
