import pytest

from exact.fleet import bracket, trials


@pytest.fixture
def short_simulations(monkeypatch):
    """Lets the solver of large fleets take about a second."""
    monkeypatch.setattr(trials, "_MACHINE_STEPS", 150_000)
    monkeypatch.setattr(bracket, "_MACHINE_STEPS", 500_000)
