import pytest

from exact import cache
from exact.cache import keys


@pytest.fixture
def entries_folder(tmp_path, monkeypatch):
    """Turns the cache on, in a temporary folder, and lets it keep even the quickest result."""
    monkeypatch.delenv("CBM_CACHE")
    monkeypatch.setenv("CBM_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "_SLOW_SECONDS", 0)

    # A small stand-in for the project's files, which the tests may edit.
    sources = tmp_path / "sources"
    for package in keys._PACKAGES:
        (sources / package).mkdir(parents=True)
        (sources / package / "model.py").write_text("COST = 1")
    monkeypatch.setattr(keys, "_ROOT", sources)
    monkeypatch.setattr(keys, "_IMPORTED_SOURCES", keys._digest_of_sources())
    return tmp_path / "cache" / "solutions"
