import pytest

from baselines.leaderboard import published, tracks
from scripts import publish


@pytest.fixture(scope="module")
def records():
    return publish.all_published()


def test_the_published_files_come_from_the_records(records):
    for path, text in publish.pages(records).items():
        assert path.read_text("utf-8") == text, f"{path} is out of date; python -m scripts.publish rewrites it"


def test_the_rows_that_ship_lose_nothing(records):
    for track, in_results in records.items():
        assert sorted(published.records_of(track), key=run_key) == sorted(in_results, key=run_key)


def run_key(record):
    return record.env, record.run.recipe, record.seed


def test_every_released_record_opens_under_the_name_of_what_ran(records):
    assert len(records[tracks.OPEN]) >= 302
    for record in records[tracks.OPEN]:
        assert record.agent.endswith("-grouped") == record.run.settings.get("grouped", False)


def test_our_published_runs_keep_the_rules_of_their_tracks(records):
    for track, of_track in records.items():
        if track.is_open:
            continue
        settings_by_agent = {}
        for record in (record for record in of_track if record.run.is_trained and not record.run.is_users):
            assert record.ranked
            assert record.run.settings == settings_by_agent.setdefault(record.agent, record.run.settings)
