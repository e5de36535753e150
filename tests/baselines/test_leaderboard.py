import csv
import json
import math
import os
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import pytest

from baselines.leaderboard import comparisons, records, report, standings

FORMATS = Path(__file__).parents[1] / "formats"
AGENTS = """
import os, pathlib, time
import numpy as np

def limit(env, seed):
    with open(os.environ["LOG"], "a") as log:
        print(seed, os.getpid(), file=log)
    while seed == 1 and pathlib.Path(os.environ["LOG"] + ".hold").exists():
        time.sleep(0.05)
    return lambda seen: seen[:, 0] > (3.5 + seed) / 22

def in_subprocesses(env, steps):
    import functools, gymnasium as gym
    envs = gym.vector.AsyncVectorEnv([functools.partial(gym.make, env.spec)] * 2, context="fork")
    envs.reset(), env.step(0)
    for _ in range(steps):
        envs.step([0, 0])
    envs.close()
    return limit(env, 0)

def normalised(env, seed, steps, learning_rate=1e-3):
    from stable_baselines3 import A2C
    from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize
    import baselines
    envs = VecNormalize(DummyVecEnv([lambda: env]))
    model = A2C("MlpPolicy", envs, learning_rate, seed=seed).learn(steps)
    pathlib.Path(os.environ["LOG"] + ".value").write_text(str(baselines.score(envs, model).value))
    return model

def raises(env): raise KeyError("oops")
def crashes(env): os._exit(3)
def samples(env): return lambda seen: np.random.random(len(seen)) < seen[:, 0]
"""
SWEEP = ["leaderboard", "--env", "BufferPM-v0", "--agent", "my_agents:limit", "--seeds", "3", "--output", "board"]


@pytest.fixture
def log(cbm, tmp_path, monkeypatch):
    """The (seed, process) of each training begun. Seed 1 waits while the file `log.hold` exists."""
    Path("my_agents.py").write_text(AGENTS)
    Path("log").touch()
    monkeypatch.setenv("LOG", str(tmp_path / "log"))
    monkeypatch.delitem(sys.modules, "my_agents", raising=False)
    return lambda: [tuple(map(int, line.split())) for line in (tmp_path / "log").read_text().splitlines()]


@pytest.fixture
def start():
    started = []

    def module(*arguments, **options):
        started.append(subprocess.Popen([sys.executable, "-m", *arguments], **options))
        return started[-1]

    yield module
    for process in started:
        process.terminate()  # so that a nanny takes its worker with it
        process.wait()


def wait_for(condition):
    deadline = time.monotonic() + 150
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def rows(agent):
    return [
        row for row in csv.DictReader(Path("board/leaderboard.csv").read_text().splitlines()) if row["agent"] == agent
    ]


def test_a_sweep_records_reports_and_outlives_failures(cbm, log):
    tiny = ["--steps", 1024, "--setting", "envs=16", "--setting", "n_steps=8", "--setting", "batch_size=64"]
    agents = "my_agents:raises,my_agents:crashes,my_agents:samples,ppo"
    ran = cbm(*SWEEP[:3], "--agent", agents, "--seeds", 1, *SWEEP[-2:], *tiny, "--workers", 2, "--json")
    result = json.loads(ran.out)
    assert ran.status == 1
    assert sorted(failure["agent"] for failure in result["failures"]) == ["my_agents:crashes", "my_agents:raises"]
    by_name = {row["agent"]: row for row in result["ids"][0]["rows"]}
    assert (by_name["no-maintenance"]["score"], by_name["my_agents:samples"]["simulated"]) == (0, True)
    (record,) = map(records.load, Path("board").glob("*/ppo-*.json"))
    assert [steps for steps, _ in record.curve] == [128, 256, 512, 768, 1024]
    assert record.curve[-1][1] == record.gap == float(rows("ppo")[0]["gap"])
    assert Path("board/leaderboard.html").read_text().count("data:image/png;base64") == 3


def test_a_killed_sweep_resumes_and_other_settings_are_other_runs(cbm, log, start):
    Path("log.hold").touch()
    first = start("baselines", *SWEEP, "--workers", "1")
    wait_for(lambda: len(log()) == 2)
    first.kill()
    Path("log.hold").unlink()
    assert cbm(*SWEEP, "--workers", 1).status == 0
    assert [seed for seed, _ in log()] == [0, 1, 1, 2]
    before = rows("my_agents:limit")
    assert cbm(*SWEEP, "--set", "corrective_repair=0.3", "--workers", 1).status == 0
    assert len(log()) == 7
    assert rows("my_agents:limit")[0]["value"] != before[0]["value"]
    assert cbm(*SWEEP).status == 0
    assert (len(log()), rows("my_agents:limit")) == (7, before)


def test_two_sweeps_share_a_folder(log, start):
    Path("log.hold").touch()
    sweeps = [start("baselines", *SWEEP, "--workers", "1") for _ in range(2)]
    wait_for(lambda: len(log()) == 3)
    Path("log.hold").unlink()
    assert [process.wait(100) for process in sweeps] == [0, 0]
    assert sorted(seed for seed, _ in log()) == [0, 1, 2]
    assert len(rows("my_agents:limit")) == 3


def cluster(start, *flags):
    """Start a scheduler and a worker for each flag, and return the address."""
    Path("elsewhere").mkdir()  # the workers see neither the agent's file nor the folder
    quiet = {"cwd": "elsewhere", "stderr": subprocess.DEVNULL}
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    start("distributed.cli.dask_scheduler", *loopback, "--port", "0", "--scheduler-file", "where.json", **quiet)
    where = Path("elsewhere/where.json")
    wait_for(lambda: where.exists() and where.read_text().rstrip().endswith("}"))
    address = json.loads(where.read_text())["address"]
    for flag in flags:
        start("distributed.cli.dask_worker", address, *loopback, "--nthreads", "1", flag, **quiet)
    return address


def test_a_cluster_runs_an_agent_from_a_plain_folder_that_starts_processes(cbm, log, start):
    Path("agents").mkdir()
    Path("agents/tab.py").write_text("from my_agents import in_subprocesses as train")
    address = cluster(start, "--nanny")
    assert (
        cbm(
            *SWEEP[:3], "--agent", "agents.tab:train", "--seeds", 1, "--steps", 50, *SWEEP[-2:], "--scheduler", address
        ).status
        == 0
    )
    (row,) = rows("agents.tab:train")
    assert (row["steps"], row["over_budget"]) == ("101", "True")
    assert "101 (over budget)" in Path("board/leaderboard.md").read_text()


def test_a_cluster_outlives_a_worker_killed_mid_run(log, start, tmp_path):
    Path("log.hold").touch()
    address = cluster(start, "--no-nanny", "--no-nanny")
    sweep = start("baselines", *SWEEP, "--scheduler", address)
    wait_for(lambda: 1 in dict(log()))
    os.kill(dict(log())[1], 9)
    Path("log.hold").unlink()
    assert sweep.wait(150) == 0
    assert len({process for seed, process in log() if seed == 1}) == 2
    assert len(rows("my_agents:limit")) == 3
    assert not list(Path("elsewhere").glob("board"))


def test_a_users_agent_is_scored_behind_its_own_wrappers_and_its_settings_are_checked(cbm, log):
    command = [*SWEEP[:3], "--agent", "my_agents:normalised", "--seeds", 1, "--steps", 300, *SWEEP[-2:]]
    assert cbm(*command, "--setting", "learning_rat=0.1").refused("did you mean 'learning_rate'")
    assert cbm(*command, "--setting", "learning_rate=0.01").status == 0
    assert rows("my_agents:normalised")[0]["value"] == Path("log.value").read_text()


def test_a_released_folder_resumes_on_any_processor_and_a_damaged_record_is_repeated(cbm, log):
    assert cbm(*SWEEP).status == 0
    for number, path in enumerate(sorted(Path("board").glob("*/*.json"))):
        stored = json.loads(path.read_text())
        stored = {name: stored[name] for name in json.loads((FORMATS / "record-v1.json").read_text())} | {
            "format_version": 1
        }
        path.unlink()
        for copy in range(1 + number % 2):  # some runs were done on two processors
            stored["parameters"]["hazard"][3] = math.nextafter(stored["parameters"]["hazard"][3], 1)
            path.with_stem(f"{path.stem[:-16]}{copy:016}").write_text(json.dumps(stored))
    ran = cbm(*SWEEP)
    assert (len(log()), len(rows("my_agents:limit")), "hazard" in ran.out) == (3, 3, False)
    for path in Path("board").glob("*/my-agents-limit-2-*.json"):
        path.write_text(path.read_text()[:99])
    assert "set aside as" in cbm(*SWEEP).err
    assert ([seed for seed, _ in log()[3:]], len(rows("my_agents:limit"))) == ([2], 3)
    assert next(Path("board").glob("*/*.damaged")).stat().st_size == 99


def test_version_2_records_open():
    record = records.load(FORMATS / "record-v2.json")
    assert (record.run.env, record.method, record.certified) == ("Fleet20-v0", "simulated", False)
    assert record.gap_bounds[0] < record.gap < record.gap_bounds[1]


def test_version_1_records_open():
    record = records.load(FORMATS / "record-v1.json")
    assert (record.run.env, record.run.agent, record.run.seed, record.method) == ("CBM-v0", "ppo", 7, "exact")
    assert record.gap == pytest.approx(record.value / record.optimum - 1)
    assert len(record.curve) == 5


def table_of(agent, gaps):
    record = records.load(FORMATS / "record-v1.json")
    runs = [replace(record.run, agent=agent, seed=seed) for seed in range(len(gaps))]
    return standings.standings(replace(record, run=run, gap=gap) for run, gap in zip(runs, gaps, strict=True))


def test_the_interquartile_mean_leaves_out_the_extremes():
    (row,) = table_of("ppo", [0.5, 0.01, 0.02, 0.06, 0.0])[0].rows
    assert row.gap == pytest.approx(0.03)
    assert (row.interval, row.interval_kind, row.worst_gap) == ((0, 0.5), "range", 0.5)
    (row,) = table_of("ppo", [0.5, 0.01, 0.02, 0.06, 0.0] * 4)[0].rows
    assert 0 < row.interval[0] < row.gap < row.interval[1] < row.worst_gap


def test_agents_are_compared_on_common_ids_only():
    record = records.load(FORMATS / "record-v1.json")
    gaps = {
        ("a", "CBM-v0"): 0.02,
        ("a", "CBMP-v0"): 0.9,
        ("b", "CBM-v0"): 0.04,
        ("c", "CBM-v0"): 0,
        ("c", "CBMP-v0"): 0.1,
    }
    table = standings.standings(
        replace(record, run=replace(record.run, agent=agent, env=env), gap=gap) for (agent, env), gap in gaps.items()
    )
    shared, both = comparisons.comparisons(table)
    assert (shared.envs, [own.agent for own in shared.contenders]) == (["CBM-v0"], ["c", "a", "b"])
    assert [(own.agent, own.gap, own.share_within(0.05)) for own in both.contenders] == [
        ("c", 0.05, 0.5),
        ("a", 0.46, 0.5),
    ]


def test_names_stay_text():
    table = table_of("=<script>$x^$|", [0.1])
    assert "<script>" not in report.html(table)
    assert "'=<script>" in report.csv(table)
    assert r"=\<script\>$x^$\|" in report.markdown(table)
