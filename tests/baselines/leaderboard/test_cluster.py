import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from baselines.leaderboard import cluster, learners
from tests.baselines.leaderboard.sweeping import ON_BUFFER, SWEEP, csv_rows, wait_for

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def start_cluster(start, *worker_flags):
    """Start a scheduler and a worker for each flag, and return the address."""
    Path("elsewhere").mkdir()  # the workers see neither the agent's file nor the folder
    quietly = {"cwd": "elsewhere", "stderr": subprocess.DEVNULL}
    start("distributed.cli.dask_scheduler", *LOOPBACK, "--port", "0", "--scheduler-file", "where.json", **quietly)
    where = Path("elsewhere/where.json")
    wait_for(lambda: where.exists() and where.read_text().rstrip().endswith("}"))
    address = json.loads(where.read_text())["address"]
    for flag in worker_flags:
        start("distributed.cli.dask_worker", address, *LOOPBACK, "--nthreads", "1", flag, **quietly)
    return address


def test_a_cluster_runs_an_agent_from_a_plain_folder_that_starts_processes(cbm, log, start):
    Path("agents").mkdir()
    Path("agents/tab.py").write_text("from my_agents import in_subprocesses as train")
    address = start_cluster(start, "--nanny")
    ran = cbm(*ON_BUFFER, "--agent", "agents.tab:train", "--seeds", 1, "--steps", 50, "--scheduler", address)
    assert ran.status == 0
    (row,) = csv_rows("agents.tab:train")
    assert (row["steps"], row["over_budget"], row["ranked"]) == ("101", "True", "False")
    assert "101 (over budget)" in Path("board/leaderboard.md").read_text()


@pytest.mark.usefixtures("without_plots")
def test_a_cluster_outlives_a_worker_killed_mid_run(log, start):
    Path("log.hold").touch()
    address = start_cluster(start, "--no-nanny", "--no-nanny")
    sweep = start("baselines", *SWEEP, "--scheduler", address)
    wait_for(lambda: 1 in dict(log()))
    os.kill(dict(log())[1], 9)
    Path("log.hold").unlink()
    assert sweep.wait(300) == 0
    assert len({process for seed, process in log() if seed == 1}) == 2
    assert len(csv_rows("my_agents:limit")) == 3
    assert not Path("elsewhere/board").exists()


@pytest.mark.parametrize(
    ("folder", "sent"),
    [("project", {"sent_agent.py", "sent_part.py"}), ("dist-packages", set()), ("site-packages", set())],
)
def test_only_the_users_own_files_are_sent(tmp_path, monkeypatch, folder, sent):
    root = tmp_path / folder
    root.mkdir()
    (root / "sent_part.py").write_text("")
    (root / "sent_agent.py").write_text("import numpy, sent_part\ndef learn(env): pass")
    monkeypatch.syspath_prepend(root)
    try:
        assert set(cluster.users_files(learners.from_name("sent_agent:learn"))) == sent
    finally:
        del sys.modules["sent_agent"], sys.modules["sent_part"]
