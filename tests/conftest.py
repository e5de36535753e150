import json
import os
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MPLBACKEND="agg")
os.environ["CBM_CACHE"] = "0"  # every test really solves, and none touches the user's cache

settings.register_profile("seeded", derandomize=True, max_examples=25, deadline=None, suppress_health_check=HealthCheck)
settings.register_profile("thorough", settings.get_profile("seeded"), max_examples=500)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "seeded"))


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests that take minutes or gigabytes")


def pytest_runtest_setup(item):
    if "slow" in item.keywords and not item.config.getoption("--slow"):
        pytest.skip("needs --slow")


class Ran(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    def refused(self, *words):
        return self.status == 2 and self.err.count("\n") == 1 and all(word in self.err for word in words)


@pytest.fixture
def cbm(capsys, tmp_path, monkeypatch):
    """Runs the command in this process, in an empty folder."""
    from baselines.cli import _run

    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    return lambda *arguments: Ran(_run(list(map(str, arguments))), *capsys.readouterr())
