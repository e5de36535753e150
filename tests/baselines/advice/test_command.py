import csv
from pathlib import Path

import gymnasium as gym
import pytest

import baselines
import exact
from baselines.cli import output
from tests.baselines.advice import paths

VERSION_2 = Path(__file__).parents[2] / "formats/parameters-v2.toml"
DOUBT = "mean = 30.0, std = 1.0, probability = 0.05"  # of a sudden speed-up
CRACK_FLAGS = ["--failure-level", 5, "--preventive-cost", 200_000, "--corrective-cost", 1e6, "--planning-time", 2]


def test_from_a_file_to_advice_in_one_command(cbm):
    table = paths.frame([(times, (100 - levels).round(4)) for times, levels in paths.plain(5, units=6, count=12)])
    table = table.replace({"P000": "=1+1", "P001": "<b>x</b>"}).set_axis(["unit", "day", "capacity"], axis=1)
    table.to_csv("r.csv", index=False)
    command = ["advise", "r.csv", "--failure-level", 92, "--current-interval", 100]
    result = cbm(*command, "--json", "--csv", "advice.csv", "--report", "page.html").json

    levels = [advice["level"] for advice in result["advice"]]
    assert levels == sorted(table["capacity"][table["day"] == 120])
    assert [advice["schedule"] for advice in result["advice"]] == [level <= result["threshold"] for level in levels]
    assert result["backtest"] is None

    fixed = gym.make("CBM-v0", model=baselines.fit("r.csv", 92).model, block_length=100)
    saving = result["saving"]
    assert saving["cost"] == pytest.approx(exact.solve(fixed).value, rel=1e-3)
    assert saving["amount_interval"][0] < saving["amount"] < saving["amount_interval"][1]

    assert "'=1+1" in [row["unit"] for row in csv.DictReader(Path("advice.csv").read_text().splitlines())]
    page = Path("page.html").read_text("utf-8")
    assert "&lt;b&gt;x" in page
    assert "<b>x" not in page
    assert "http:" not in page
    assert "https:" not in page

    printed = cbm(*command).out
    for words in ("level: capacity", "92 or less", "per day", "assumed", "No backtest is possible", "plain one"):
        assert words in printed
    assert cbm(*command, "--csv", "r.csv", "--overwrite").refused("r.csv")


def test_the_files_are_written_before_anything_is_printed(cbm, monkeypatch):
    written_by_then = []
    monkeypatch.setattr(output, "say", lambda text="": written_by_then.append(Path("advice.csv").exists()))
    cbm("advise", VERSION_2, "--level", 95, "--csv", "advice.csv")
    assert written_by_then[0]


@pytest.mark.usefixtures("rough_plans")
def test_the_report_opens_with_the_week_and_has_the_backtest(cbm):
    paths.dated(paths.frame(paths.cracks(0, units=8))).to_csv("r.csv", index=False)
    printed = cbm("advise", "r.csv", *CRACK_FLAGS, "--report", "page.html", "--max-risk", 0.0005).out
    page = Path("page.html").read_text("utf-8")
    assert page.split("<h2>")[1].startswith("What to do this week")
    assert "As of 2025-" in page
    assert '<tr class="failed">' in page
    assert page.count("<img") == 3
    for text in (printed, page):
        assert "Backtest: on 8 paths that its fit had not seen" in text
        assert "The cap of 0.05%" in text
        assert "e+0" not in text.split("base64")[0]
    assert "1,000,000" in page


@pytest.mark.usefixtures("rough_plans")
def test_a_contradiction_comes_first_and_no_saving_is_claimed(cbm):
    wear = paths.cracks(0)
    paths.frame([(times[:10], levels[:10]) for times, levels in wear]).to_csv("early.csv", index=False)
    paths.frame(wear).to_csv("whole.csv", index=False)
    cbm("fit", "early.csv", *CRACK_FLAGS, "--wear-model", "plain", "--output", "machine.toml")
    command = ["advise", "whole.csv", "--config", "machine.toml"]
    printed = cbm(*command, "--report", "page.html").out
    page = Path("page.html").read_text("utf-8")
    assert printed.startswith("The paths contradict the promise")
    assert page.index("The paths contradict") < page.index("<h2>")
    assert "it saves" not in printed + page
    assert cbm(*command, "--json").json["saving"] is None


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--level", 95, "--as-of", "2025-01-01"], "--as-of needs"),
        (["--level", 95, "--max-risk", 5], "max_risk must be"),
        (["--level", 95, "--wear-model", "bent"], "--wear-model applies to a fit"),
        (["--level", 95, "--crews", 2], "needs a file of readings"),
    ],
)
def test_flags_that_do_not_apply_are_refused(cbm, flags, words):
    assert cbm("advise", VERSION_2, *flags).refused(words)


def test_the_fits_notes_stand_beside_the_solution(cbm):
    printed = cbm("solve", VERSION_2).out
    for words in ("maintenance at 9", "days", "Warning: units differ", "revenue = 0.3", "rounded up to 10 days"):
        assert words in printed
    assert "revenue" not in cbm("solve", VERSION_2, "--set", "revenue=2", "--json").json["assumed"]

    rows = cbm("solve", VERSION_2, "--sweep", "period=2,4,10", "--json").json
    assert [row["planning_time"] for row in rows] == [4, 4, 10]
    assert rows[0]["value"] < rows[1]["value"] < rows[2]["value"]
    assert 90 < rows[0]["threshold"] < rows[2]["threshold"] < 100


def test_from_readings_to_a_parameter_file_and_a_policy(cbm):
    paths.frame(paths.plain(0)).to_csv("r.csv", index=False)
    command = ["fit", "r.csv", "--failure-level", 10, "--planning-time", 20, "--output", "machine.toml"]
    origins = cbm(*command, "--plot", "fit.png", "--json").json["origins"]
    kinds = [origins[name].split(",")[0] for name in ("max_wear", "planning_time", "revenue")]
    assert kinds == ["fitted", "given", "assumed"]
    expected = baselines.fit("r.csv", 10, planning_time=20).model
    assert gym.make("CBMP-v0", config="machine.toml").unwrapped.model == expected
    assert "best fixed interval" in cbm("solve", "--config", "machine.toml").out
    assert cbm(*command).refused("exists")


def test_the_nearest_cbmp_is_solved_with_a_warning_first_and_its_strategies_are_refused(cbm):
    version_3 = VERSION_2.with_name("parameters-v3.toml")
    printed = cbm("solve", version_3).out
    assert printed.index("not for your machine") < printed.index("What to do")
    assert cbm("solve", version_3, "--compare").refused("--compare is for plain wear")


def test_a_wide_open_promise_comes_first_and_no_saving_is_claimed(cbm):
    text = VERSION_2.with_name("parameters-v3.toml").read_text()
    Path("machine.toml").write_text(text.replace("mean = 0.5, std = 1.0, probability = 1.0", DOUBT))
    printed = cbm("advise", "machine.toml", "--level", 5).out
    assert printed.startswith("The readings cannot support advice")
    assert "No saving is claimed" in printed
    assert baselines.outlook("machine.toml").warnings[0] == printed.splitlines()[0]
