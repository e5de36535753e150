"""What the tests of the command share."""

import csv
import time
from pathlib import Path

ON_BUFFER = ["leaderboard", "--env", "BufferPM-v0", "--output", "board"]
SWEEP = [*ON_BUFFER, "--agent", "my_agents:limit", "--seeds", "3"]


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def csv_rows(agent):
    rows = csv.DictReader(Path("board/leaderboard.csv").read_text().splitlines())
    return [row for row in rows if row["agent"] == agent]
