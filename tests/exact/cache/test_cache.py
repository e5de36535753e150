import dataclasses
import io
import os
import sys
import uuid
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from cbm_envs import CBMP, CBMPNoisy
from exact import cache
from exact.cache import entries, folder, keys

MODEL = CBMP()
KEY_LENGTH = 64


def key_of(digit):
    return digit * KEY_LENGTH


@pytest.fixture
def search(entries_folder):
    """A kept search that lists its real calls, and passes for one of the project's."""

    def search(model):
        search.calls.append(model)
        return {"value": np.float64(0.1) * model.revenue, "tables": (np.arange(6.0).reshape(2, 3).T, np.nan)}

    search.calls = []
    search.__module__ = "exact.made_up"
    return cache.kept(search)


def test_the_tests_have_the_cache_off():
    assert folder.location() is None


def test_a_second_call_gets_the_same_data_without_a_search(search):
    fresh = search(MODEL)
    kept = search(CBMP())
    assert len(search.calls) == 1
    assert repr(kept) == repr(fresh)
    assert kept["tables"][0].strides == fresh["tables"][0].strides
    assert kept["tables"][0].flags.writeable


def test_other_parameters_and_other_classes_have_entries_of_their_own(search):
    models = [MODEL, CBMP(revenue=np.nextafter(MODEL.revenue, 9)), CBMP(continuous=True), CBMPNoisy()]
    for model in models * 2:
        search(model)
    assert search.calls == models


@pytest.mark.parametrize("package", ["cbm_envs", "exact", "baselines"])
def test_an_edit_to_any_source_file_makes_the_entries_stale(search, entries_folder, monkeypatch, package):
    search(MODEL)
    (keys._ROOT / package / "model.py").write_text("COST = 2")
    search(MODEL)
    assert len(search.calls) == 2
    assert len(list(entries_folder.iterdir())) == 1  # this process may still be running the old code

    monkeypatch.setattr(keys, "_IMPORTED_SOURCES", keys._digest_of_sources())  # as in a new process
    search(MODEL)
    search(MODEL)
    assert len(search.calls) == 3


def test_the_real_source_files_are_found():
    assert keys._IMPORTED_SOURCES is not None
    assert (keys._ROOT / "exact" / "fleet" / "bracket.py").is_file()


def test_a_new_release_makes_the_entries_stale(search, monkeypatch):
    search(MODEL)
    monkeypatch.setattr(keys.metadata, "version", lambda name: "99")
    search(MODEL)
    assert len(search.calls) == 2


def test_a_users_own_class_is_never_kept(search, entries_folder):
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Pump(CBMP):
        pass

    search(Pump())
    assert not entries_folder.exists()


def test_every_altered_bit_and_every_cut_is_noticed():
    contents = entries.encode("key", {"value": 1.5, "table": np.arange(3)})
    assert entries.decode("key", contents)["value"] == 1.5
    assert entries.decode("another key", contents) is None
    for position in range(len(contents)):
        altered = bytearray(contents)
        altered[position] ^= 1
        assert entries.decode("key", bytes(altered)) is None
        assert entries.decode("key", contents[:position]) is None


def test_a_damaged_entry_is_solved_again_and_replaced(search, entries_folder):
    fresh = search(MODEL)
    (entry,) = entries_folder.iterdir()
    entry.write_bytes(entry.read_bytes()[:-1])
    assert repr(search(MODEL)) == repr(fresh)
    search(MODEL)
    assert len(search.calls) == 2


def test_nothing_is_pickled_or_unpickled():
    with pytest.raises(TypeError, match="arrays of numbers"):
        entries.encode("key", {"table": np.array([MODEL])})
    buffer = io.BytesIO()
    np.savez(buffer, outline=np.array("{}", dtype=object))
    archive = buffer.getvalue()
    assert entries.decode("key", entries._checksum("key", archive) + archive) is None


def test_the_switch_stops_reading_and_writing(search, entries_folder, monkeypatch):
    search(MODEL)
    monkeypatch.setenv("CBM_CACHE", "0")
    search(MODEL)
    search(CBMPNoisy())
    assert len(search.calls) == 3
    assert len(list(entries_folder.iterdir())) == 1


def test_a_quick_result_is_not_kept(search, entries_folder, monkeypatch):
    monkeypatch.setattr(cache, "_SLOW_SECONDS", 1e6)
    search(MODEL)
    assert not entries_folder.exists()


def test_a_folder_that_cannot_be_made_is_no_error(search, entries_folder):
    entries_folder.parent.write_text("a file is in the way")
    assert repr(search(MODEL)) == repr(search(MODEL))
    assert len(search.calls) == 2


def test_a_full_disk_is_no_error_and_leaves_nothing(search, entries_folder, monkeypatch):
    def fail(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", fail)
    assert search(MODEL)["value"] == 0.1 * MODEL.revenue
    assert list(entries_folder.iterdir()) == []


@pytest.mark.skipif(sys.platform != "linux", reason="other systems have other conventions")
def test_the_usual_folder_is_in_the_users_cache(entries_folder, monkeypatch, tmp_path):
    monkeypatch.delenv("CBM_CACHE_DIR")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert folder.location() == tmp_path / "cbm-envs" / "solutions"


@pytest.mark.parametrize(("limit", "value"), [("MAX_BYTES", 250), ("MAX_ENTRIES", 2)])
def test_the_entry_that_was_used_least_recently_makes_room(tmp_path, monkeypatch, limit, value):
    monkeypatch.setattr(folder, limit, value)
    oldest = key_of("a")
    newer = key_of("b")
    newest = key_of("c")
    for seconds, key in enumerate([oldest, newer]):
        folder.write(tmp_path, key, bytes(100))
        os.utime(tmp_path / f"{key}.solution", (seconds, seconds))
    folder.read(tmp_path, oldest)
    folder.write(tmp_path, newest, bytes(100))
    assert sorted(path.stem for path in tmp_path.iterdir()) == [oldest, newest]


def test_an_entry_past_the_limit_displaces_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "MAX_BYTES", 150)
    folder.write(tmp_path, key_of("a"), bytes(100))
    folder.write(tmp_path, key_of("b"), bytes(200))
    assert [path.stem for path in tmp_path.iterdir()] == [key_of("a")]


def test_abandoned_partial_files_are_removed_and_other_files_stay(tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "MAX_ENTRIES", 0)
    abandoned = tmp_path / f".{uuid.uuid4().hex}.partial"
    in_use = tmp_path / f".{uuid.uuid4().hex}.partial"
    foreign = tmp_path / "a.txt"
    for path in (abandoned, in_use, foreign):
        path.touch()
    os.utime(abandoned, (0, 0))
    os.utime(foreign, (0, 0))
    folder.write(tmp_path, key_of("a"), bytes(100))
    assert set(tmp_path.iterdir()) == {in_use, foreign}


def test_writers_and_readers_at_once_see_whole_entries_or_none(tmp_path, monkeypatch):
    # The code has no lock and no shared variable, so threads meet in the folder just as processes do.
    monkeypatch.setattr(folder, "MAX_ENTRIES", 2)

    def write_and_read(number):
        key = key_of(str(number % 3))
        contents = key.encode() * 2000
        folder.write(tmp_path, key, contents)
        return folder.read(tmp_path, key) in (contents, b"")

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(write_and_read, range(60)))
    assert 1 <= len(list(tmp_path.iterdir())) <= 2
