import datetime

import pytest

from tests.baselines.advice.readings.samples import CLEAN, DATED_ROWS, PATHS, ROWS, START, paths_in, paths_of, text


def dated(form):
    return text(((unit, f'"{day:{form}}"', level) for unit, day, level in DATED_ROWS), "unit,date,level")


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d",
        "%Y%m%d",
        "%d.%m.%Y",
        "%m/%d/%Y",
        "%d/%m/%Y %H:%M",
        "%m/%d/%y %I:%M %p",
        "%d %b %Y",
        "%Y-%m-%dT%H:%M:%S.000Z",
        "%A, %B %d, %Y",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%a %b %d %H:%M:%S %Y",
        "%a %b %d %Y %H:%M:%S GMT+0100 (Central European Standard Time)",
    ],
)
def test_dates_count_in_days_and_are_kept(read, form):
    readings = read(dated(form))
    assert paths_of(readings) == PATHS
    assert (readings.time_unit, readings.origin) == ("days", START)


def test_times_and_dates_turn_into_each_other(read):
    readings = read(dated("%Y-%m-%d"), time_unit="weeks")
    assert readings.date_of(2) == datetime.datetime(2024, 1, 19)
    assert readings.time_of("2024-01-19") == readings.time_of(datetime.date(2024, 1, 19)) == 2
    assert readings.date_of(float("inf")) == datetime.datetime.max
    with pytest.raises(ValueError, match="2025-03-01"):
        readings.time_of("19/01/2024")
    with pytest.raises(ValueError, match="not dates"):
        read(CLEAN).time_of("2024-01-19")


def test_time_zones_count(read):
    readings = read("date,level\n2024-03-30T12:00+01:00,1\n2024-03-31T12:00+02:00,2\n", time_unit="hours")
    assert readings.points.time.tolist() == [0, 23]
    assert readings.date_of(23) == datetime.datetime(2024, 3, 31, 12)
    assert readings.time_of("2024-03-31T10:00Z") == 23


@pytest.mark.parametrize("form", ["{}{:02}", "{}-{:02}", "{1:02}/{0}"])
def test_months_are_one_apart_from_december_to_january_too(read, form):
    rows = []
    for unit, time, level in ROWS:
        years, month = divmod(5 + time // 10, 12)
        rows.append((unit, form.format(2024 + years, month + 1), level))
    readings = read(text(rows, "unit,month,level"))
    assert paths_of(readings) == paths_in((unit, time / 10, level) for unit, time, level in ROWS)
    assert readings.date_of(8) == datetime.datetime(2025, 2, 1)
    assert readings.time_of("2025-02-15") == 8.5


def test_durations_count_in_hours(read):
    readings = read(text(((unit, f"{time}:00:00", level) for unit, time, level in ROWS), "unit,runtime,level"))
    assert paths_of(readings) == PATHS
    assert (readings.time_unit, readings.dated) == ("hours", False)


def test_a_date_and_a_time_of_day_in_two_columns(read):
    moments = [(unit, START + datetime.timedelta(hours=time), level) for unit, time, level in ROWS]
    rows = [(unit, moment.date(), moment.time(), level) for unit, moment, level in moments]
    assert paths_of(read(text(rows, "unit,date,time,level"), time_unit="hours")) == PATHS


def test_ambiguous_dates_need_the_format(read):
    content = "unit,time,level\nA,01/02/2024,1\nA,01/03/2024,2\n"
    with pytest.raises(ValueError, match=r"row 2.*ambiguous.*--date-format"):
        read(content)
    assert read(content, date_format="%d/%m/%Y").points.time.tolist() == [0, 29]
    assert read(content, date_format="%m/%d/%Y").points.time.tolist() == [0, 1]


@pytest.mark.parametrize("date_format", ["%d/%m/%Y %H:%m", "%d/%d/%Y", "%d/%m/%Q", "%d/%m/%", "%c %Y"])
def test_a_format_that_cannot_work_is_refused(read, date_format):
    with pytest.raises(ValueError, match="--date-format must be"):
        read(dated("%d/%m/%Y %H:%M"), date_format=date_format)


def test_a_format_that_fits_no_date_blames_no_list_of_rows(read):
    with pytest.raises(ValueError, match=r"nor is any other time.*--date-format"):
        read(dated("%d/%m/%Y"), date_format="%Y.%m.%d")
