import pytest

import baselines
from baselines.advice.policy import plant
from tests.baselines.advice import paths


@pytest.fixture(scope="session")
def plain_fit():
    """Whole lives of plain wear, enough of them to leave little doubt."""
    return baselines.fit(paths.frame(paths.plain(0, units=60, count=24)), 10, planning_time=10, **paths.COSTS)


@pytest.fixture(scope="session")
def crack_fit():
    return baselines.fit(paths.frame(paths.cracks(0)), 5, **paths.REPLAY)


@pytest.fixture
def rough_plans(monkeypatch):
    """Choose policies on few simulated cycles, for tests that do not judge how good a policy is."""
    monkeypatch.setattr(plant, "_MOST_CYCLES", 8)
