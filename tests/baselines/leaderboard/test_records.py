import json
import math
from dataclasses import replace

import pytest

from baselines.leaderboard import exports, folders, record_format, standings, tracks
from baselines.leaderboard.records import Outcome
from cbm_envs.core import checks
from tests.baselines.leaderboard.made_up import FORMATS, records_with

ODD_VALUES = [
    *(None, True, -1, 0.5, 10**400, math.nan, math.inf, -math.inf, "", "x", "\ud800"),
    *([], [1], [2, 1], [1, 2, 3], [None, None], ["a", "b"], [[1]], [[1, None]], [[-1, 1]], [[0, math.inf]]),
    *({}, {"steps": "many"}, {"steps": 10, "policy_kwargs": 3}, json.loads("[" * 200 + "]" * 200)),
]


def stored_fields():
    return json.loads((FORMATS / "record-v3.json").read_text())


def test_version_1_opens_on_the_open_track():
    record = record_format.load(FORMATS / "record-v1.json")
    assert (record.run.track, record.env, record.agent, record.seed) == ("open", "CBM-v0", "ppo", 7)
    assert record.gap == pytest.approx(record.value / record.optimum - 1)
    assert len(record.curve) == 5


def test_version_2_opens_on_the_open_track():
    record = record_format.load(FORMATS / "record-v2.json")
    assert (record.run.track, record.env, record.method, record.certified) == ("open", "Fleet20-v0", "simulated", False)
    assert record.gap_bounds[0] < record.gap < record.gap_bounds[1]


def test_version_3_is_written_as_it_was_read():
    record = record_format.load(FORMATS / "record-v3.json")
    assert (record.run.track, len(record.set_gaps)) == ("unseen-told", 32)
    assert json.loads(record_format.as_text(record)) == stored_fields()


def test_a_released_grouped_run_is_found_and_shown_under_its_true_name(tmp_path):
    stored = json.loads((FORMATS / "record-v1.json").read_text())
    stored["settings"]["grouped"] = True
    path = tmp_path / "CBM-v0/ppo-7-0123456789abcdef.json"
    path.parent.mkdir()
    path.write_text(json.dumps(stored | {"format_version": 2}))
    (record,) = folders.load_all(tmp_path, tracks.OPEN, ["CBM-v0"], pytest.fail)
    assert record.agent == "ppo-grouped"
    assert folders.find(tmp_path, record.run, pytest.fail) == record


def test_an_id_with_a_namespace_is_read_back(tmp_path):
    (record,) = records_with([0.1], track="open")
    record = replace(record, run=replace(record.run, env="Me/Age-v0"))
    folders.save(tmp_path, Outcome(record, {}))
    assert folders.load_all(tmp_path, tracks.OPEN, ["Me/Age-v0"], pytest.fail) == [record]


@pytest.mark.parametrize("field", sorted(stored_fields().keys() - {"parameters"}))
def test_a_record_with_any_value_in_a_field_is_refused_or_can_be_shown(tmp_path, field):
    path = tmp_path / "record.json"
    refused = 0
    for value in ODD_VALUES:
        path.write_text(json.dumps(stored_fields() | {field: value}))
        try:
            table = standings.standings([record_format.load(path)])
        except checks.InputError as error:
            refused += str(path) in str(error)
            continue
        for write in (exports.markdown, exports.latex, exports.csv, exports.text):
            write(table).encode("utf-8")
        exports.as_data(table)
    assert refused >= len(ODD_VALUES) - 8


@pytest.mark.parametrize("text", ["", "[]", "3", "null", "{}", '{"format_version": 2}', "[" * 100_000])
def test_a_file_that_is_no_record_is_left_out_with_a_warning(tmp_path, text):
    (tmp_path / "CBM-v0").mkdir()
    (tmp_path / "CBM-v0/odd.json").write_text(text)
    warnings = []
    assert folders.load_all(tmp_path, tracks.OPEN, ["CBM-v0"], warnings.append) == []
    assert len(warnings) == 1
    assert "odd.json is not a run's record" in warnings[0]
