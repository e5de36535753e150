import gc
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


def pytest_collection_finish():
    """The imported libraries stay for good, and searching their million objects for garbage would take seconds."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True)
def brief_probes(request, monkeypatch):
    """Shortens the search for a hidden memory that precedes every score, unless a test is marked `full_probes`.

    Each stage of the search still runs. Its full length matters only where a policy or a wrapper hides something.
    """
    if request.node.get_closest_marker("full_probes"):
        return
    from exact.probing import policy_probe, wrapper_probe

    monkeypatch.setattr(policy_probe, "_PLAY", policy_probe._Budget(30))
    monkeypatch.setattr(policy_probe, "_SB3_PLAY", policy_probe._Budget(30))
    monkeypatch.setattr(policy_probe, "_SUSPECT", policy_probe._Budget(200))
    monkeypatch.setattr(wrapper_probe, "_TEST_STEPS", (200, 600))
    monkeypatch.setattr(wrapper_probe, "_ACTION_POOL", 200)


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
