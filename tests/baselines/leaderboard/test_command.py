import json
import math
from pathlib import Path

import pytest

from baselines.leaderboard import record_format
from tests.baselines.leaderboard.made_up import FORMATS
from tests.baselines.leaderboard.sweeping import ON_BUFFER, SWEEP, csv_rows, wait_for


def seeds_begun(log):
    return [seed for seed, _ in log()]


def test_a_sweep_records_reports_and_outlives_failures(cbm, log):
    tiny = ["--steps", 1024, "--setting", "envs=16", "--setting", "n_steps=8", "--setting", "batch_size=64"]
    agents = "my_agents:raises,my_agents:crashes,my_agents:samples,ppo"
    ran = cbm(*ON_BUFFER, "--agent", agents, "--seeds", 1, *tiny, "--workers", 2, "--json")
    result = json.loads(ran.out)
    assert ran.status == 1
    assert sorted(failure["agent"] for failure in result["failures"]) == ["my_agents:crashes", "my_agents:raises"]
    rows = {row["agent"]: row for row in result["ids"][0]["rows"]}
    assert rows["no-maintenance"]["score"] == 0
    assert rows["my_agents:samples"]["simulated"]

    (record,) = map(record_format.load, Path("board").glob("*/ppo-*.json"))
    assert [steps for steps, _ in record.curve] == [128, 256, 384, 640, 1024]
    assert record.curve[-1][1] == record.gap == float(csv_rows("ppo")[0]["gap"])
    pictures = Path("board/leaderboard.html").read_text().count("data:image/png;base64")
    assert pictures == 3  # the profiles, the curves, and PPO's policy


@pytest.mark.usefixtures("without_plots")
def test_a_killed_sweep_resumes_and_other_parameters_are_other_runs(cbm, log, start):
    Path("log.hold").touch()
    first = start("baselines", *SWEEP, "--workers", "1")
    wait_for(lambda: len(log()) == 2)
    first.kill()
    Path("log.hold").unlink()
    assert cbm(*SWEEP, "--workers", 1).status == 0
    assert seeds_begun(log) == [0, 1, 1, 2]

    before = csv_rows("my_agents:limit")
    assert cbm(*SWEEP, "--set", "corrective_repair=0.3", "--workers", 1).status == 0
    assert len(log()) == 7
    assert csv_rows("my_agents:limit")[0]["value"] != before[0]["value"]
    assert cbm(*SWEEP).status == 0
    assert len(log()) == 7
    assert csv_rows("my_agents:limit") == before


def test_two_sweeps_share_a_folder(log, start):
    Path("log.hold").touch()
    sweeps = [start("baselines", *SWEEP, "--workers", "1") for _ in range(2)]
    wait_for(lambda: len(log()) == 3)
    Path("log.hold").unlink()
    assert [process.wait(300) for process in sweeps] == [0, 0]
    assert sorted(seeds_begun(log)) == [0, 1, 2]
    assert len(csv_rows("my_agents:limit")) == 3


def rewrite_as_version_1_from_other_processors():
    old_fields = json.loads((FORMATS / "record-v1.json").read_text())
    for number, path in enumerate(sorted(Path("board").glob("*/*.json"))):
        stored = json.loads(path.read_text())
        stored = {name: stored[name] for name in old_fields} | {"format_version": 1}
        path.unlink()
        for copy in range(1 + number % 2):  # some runs were done on two processors
            hazard = stored["parameters"]["hazard"]
            hazard[3] = math.nextafter(hazard[3], 1)
            path.with_stem(f"{path.stem[:-16]}{copy:016}").write_text(json.dumps(stored))


@pytest.mark.usefixtures("without_plots")
def test_a_released_folder_resumes_on_any_processor_and_a_damaged_record_is_repeated(cbm, log):
    assert cbm(*SWEEP, "--workers", 1).status == 0
    rewrite_as_version_1_from_other_processors()
    ran = cbm(*SWEEP)
    assert len(log()) == len(csv_rows("my_agents:limit")) == 3
    assert "hazard" not in ran.out

    for path in Path("board").glob("*/my-agents-limit-2-*.json"):
        path.write_text(path.read_text()[:99])
    assert "set aside as" in cbm(*SWEEP).err
    assert seeds_begun(log)[3:] == [2]
    assert len(csv_rows("my_agents:limit")) == 3
    assert next(Path("board").glob("*/*.damaged")).stat().st_size == 99


@pytest.mark.usefixtures("without_plots")
def test_each_setting_has_a_named_row_and_a_later_sweep_keeps_them(cbm, log):
    on_track = [*ON_BUFFER, "--track", "100k", "--seeds", 1, "--workers", 1, "--json"]
    both = ["--agent", "my_agents:limit,my_agents:other_limit"]
    cbm(*on_track, *both, "--setting", "offset=7.5", "--sweep", "my_agents:limit.offset=2.5,4.5")
    result = cbm(*on_track, "--agent", "my_agents:limit").json

    gaps = {row["name"]: row["gap"] for row in result["ids"][0]["rows"] if not row["published"]}
    assert sorted(gaps) == [
        "my_agents:limit",
        "my_agents:limit (offset=2.5)",
        "my_agents:limit (offset=4.5)",
        "my_agents:other_limit (offset=7.5)",
    ]
    assert len(set(gaps.values())) == 4
    assert {row["track"] for row in csv_rows("my_agents:limit")} == {"100k"}


def test_a_track_shows_the_published_rows_and_trains_nothing(cbm):
    rows = cbm(*ON_BUFFER, "--track", "100k", "--json").json["ids"][0]["rows"]
    (ppo,) = [row for row in rows if row["name"] == "ppo"]
    assert ppo["published"]
    assert ppo["ranked"]
    assert ppo["steps"] <= 100_000
    assert not list(Path("board").rglob("*.json"))
    assert r"\begin{tabular}" in Path("board/leaderboard.tex").read_text()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--agent ppo --setting learning_rat=0.1", "did you mean 'learning_rate'"),
        ("--agent ppo --sweep gama=0.9,0.99", "did you mean 'gamma'"),
        ("--agent ppo --sweep gamma=0.9,7", "gamma must be"),
        ("--agent my_agents:limit --setting ofset=1", "did you mean 'offset'"),
        ("--agent my_agents:limit,ppo --setting my_agents:limit.gamma=1", "setting of my_agents:limit"),
        ("--agent ppo --setting ppo-default.gamma=0.9", "agent for the setting gamma"),
        ("--agent my_agents:limit --setting seed=1", "the sweep sets it"),
        ("--agent my_agents:limit --setting offset=nan", "without NaN"),
        ("--agent my_agents:limit --setting offset=2026-01-01", "plain number"),
        ("--agent my_agents:limit --setting offset=1 --sweep offset=2,3", "given twice"),
        ("--agent my_agents:limit --sweep steps=10,0", "steps must be"),
        ("--agent ppo --track 100", "did you mean '100k'"),
        ("--agent ppo --track 100k --steps 200000", "at most 100,000"),
        ("--agent ppo --track 100k --set capacity=3", "fixes the parameters"),
        ("--agent ppo --track 100k --env CBM-v0", "is not on the track"),
        ("--track 100k --setting gamma=0.9", "--agent"),
    ],
)
def test_a_mistake_is_refused_before_any_run_starts(cbm, log, flags, words):
    ran = cbm(*ON_BUFFER, *flags.split())
    assert ran.refused(words), ran.err
    assert not Path("board").exists()
