import pytest

from exact.noisy import bound, optimum, point_based


@pytest.fixture
def short_search(monkeypatch):
    """Gives the solver a small part of its usual budgets."""
    monkeypatch.setattr(bound, "_SPLITS", 200)
    monkeypatch.setattr(optimum, "_STEPS", 20_000)
    monkeypatch.setattr(point_based, "_ROUNDS", ((40, 15), (80, 8)))
