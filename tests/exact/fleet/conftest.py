import pytest

from exact.fleet import bracket, trials


@pytest.fixture
def short_simulations(monkeypatch):
    """Lets the solver of large fleets take about a second. Most of that goes to steps, however few fleets take them."""
    monkeypatch.setattr(trials, "_MACHINE_STEPS", 60_000)
    monkeypatch.setattr(trials, "_SHORT_STEPS", 80)
    monkeypatch.setattr(trials, "_LONG_STEPS", (300, 600))
    monkeypatch.setattr(bracket, "_MACHINE_STEPS", 200_000)
