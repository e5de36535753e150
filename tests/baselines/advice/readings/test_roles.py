"""A role is guessed only on a clear sign. Otherwise the message names the choices and the flag."""

import numpy as np
import pytest

from tests.baselines.advice.readings.samples import LEVELS, PATHS, ROWS, TIMES, paths_in, paths_of, text


def rows_at_irregular_times(units=5):
    """Times that grow much as the levels do, and levels that are rounded to few distinct steps."""
    rng = np.random.default_rng(1)
    rows = []
    for unit in range(units):
        times = rng.uniform(0.3, 1.6, 11).cumsum().round(2)
        levels = rng.uniform(0.3, 0.7, 11).cumsum().round(1)
        rows += [(f"S{unit}", time, level) for time, level in zip(times, levels, strict=True)]
    return rows


@pytest.mark.parametrize("count", ["cut", "Schnitt", "n"])
def test_a_count_is_the_time_beside_a_series_of_units_that_wear_evenly(read, count):
    cuts = np.arange(1, 31)
    edges = [50 + 2.5 * cuts, np.minimum(7 * cuts, 40 + 3 * cuts), np.minimum(8 * cuts, 60 + 2.5 * cuts)]
    readings = read(text(zip(cuts, *edges, strict=True), f"{count},edge_1,edge_2,edge_3"), 150)
    assert (readings.columns["time"], readings.units) == (count, ["edge_1", "edge_2", "edge_3"])


@pytest.mark.parametrize("header", ["rail,tonnage,y", "rail,x,damage", "rail,dose,gap"])
def test_one_telling_name_settles_the_time_and_the_level(read, header):
    rows = rows_at_irregular_times()
    assert paths_of(read(text(rows, header), 8)) == paths_in(rows)


def test_a_time_and_a_level_that_look_alike_are_not_guessed(read):
    rows = rows_at_irregular_times()
    content = text(rows, "rail,load,gap")
    with pytest.raises(ValueError, match=r"the time could be 'load' or 'gap'.*--time-column"):
        read(content, 8)
    assert paths_of(read(content, 8, time_column="load")) == paths_in(rows)


def test_the_number_of_a_reading_does_not_pass_for_the_time(read):
    rows = [(unit, index % 11 + 1, time, level) for index, (unit, time, level) in enumerate(rows_at_irregular_times())]
    with pytest.raises(ValueError, match="the time could be 'visit' or 'load'"):
        read(text(rows, "rail,visit,load,wear"), 8)


@pytest.mark.parametrize("header", ["A,B,C", "north,south,east", None])
def test_units_without_times_need_rows_as_time(read, header):
    content = text(LEVELS[:3].T, header)
    with pytest.raises(ValueError, match="--rows-as-time"):
        read(content)
    expected = paths_in((unit, time / 10, level) for unit, time, level in ROWS[:39])
    assert paths_of(read(content, rows_as_time=True)) == expected


def test_rows_count_within_each_unit(read):
    content = text(((unit, level) for unit, _, level in sorted(ROWS, key=lambda row: row[1])), "unit,wear")
    with pytest.raises(ValueError, match="--rows-as-time"):
        read(content)
    readings = read(content, rows_as_time=True)
    assert paths_of(readings) == paths_in((unit, time / 10, level) for unit, time, level in ROWS)
    assert readings.time_unit == "rows"


OVERHAULED = [(900, 0, 9.1), (1500, 1, 6.5), (2200, 1, 7.3), (2700, 1, 8.0), (3400, 1, 8.6)]


def test_a_count_of_overhauls_marks_a_repair(read):
    readings = read(text(OVERHAULED, "HOURS,OVERHAULS,VALUE"))
    assert readings.points.level.tolist() == [9.1, 6.5, 7.3, 8.0, 8.6]
    assert readings.points.cut.tolist() == [False, True, False, False, False]
    assert "row 3" in readings.warnings[0]


def test_a_count_by_any_name_is_not_the_level(read):
    assert read(text(OVERHAULED, "HOURS,REVISIONEN,VALUE")).columns["level"] == "VALUE"


def test_a_count_is_not_preferred_to_a_level_without_a_telling_name(read):
    with pytest.raises(ValueError, match="the level could be 'REVISIONEN' or 'SPALT'"):
        read(text(OVERHAULED, "HOURS,REVISIONEN,SPALT"))


def test_a_count_of_repairs_that_leave_the_level_alone_is_not_used(read):
    readings = read(text(((*row, row[1] // 50) for row in ROWS), "unit,time,level,repairs"))
    assert readings.columns["unused"] == "repairs"
    assert not readings.points.cut.any()


@pytest.mark.parametrize(
    "content",
    [
        "time,event,entry\n31,1,25\n22,1,12\n22,0,9\n14,1,3\n45,0,30\n31,0,11\n",
        "hours,state,count\n50,Censored,28\n150,Censored,14\n230,Failed,1\n250,Censored,12\n330,Failed,1\n",
        "unit,cycles to failure\nA,120\nB,340\nC,95\nD,410\n",
        "hours\n17.8\n28.9\n33.0\n41.5\n",
    ],
    ids=["events", "words", "named", "one column"],
)
def test_lifetimes_are_refused_as_such(read, content):
    with pytest.raises(ValueError, match="look like lifetimes"):
        read(content, 50)


def sections(by_time):
    """Three sections in each of two regions. The second region is read on other days, so no time repeats."""
    rows = []
    for unit, time, level in ROWS:
        region, section = divmod(int(unit[1]) - 1, 3)
        rows.append((region + 1, 101 + section, time + 3 * region, round(level + 2 * region, 4)))
    return sorted(rows, key=lambda row: row[2]) if by_time else rows


@pytest.mark.parametrize("by_time", [False, True])
@pytest.mark.parametrize("first_part", ["REGION_CODE", "WERK"])
def test_a_name_in_two_columns(read, first_part, by_time):
    readings = read(text(sections(by_time), f"{first_part},SECTION_ID,DAY,LEVEL"), 12)
    assert readings.units == ["1 101", "1 102", "1 103", "2 101", "2 102", "2 103"]


def test_regions_that_are_listed_apart_are_told_apart_although_their_levels_are_alike(read):
    names = [(region, section) for region in (1, 2) for section in (101, 102)]
    rows = [(region, section, time + region, level % 3) for region, section in names for _, time, level in ROWS[:13]]
    assert read(text(rows, "state_code,section_id,day,level")).units == ["1 101", "1 102", "2 101", "2 102"]


@pytest.mark.parametrize(("given", "count"), [("werk,section_id", 6), (["1", "2"], 6), ("section_id", 3)])
def test_the_user_names_the_columns_of_a_name(read, given, count):
    assert len(read(text(sections(True), "WERK,SECTION_ID,DAY,LEVEL"), 12, unit_column=given).units) == count


@pytest.mark.parametrize("seed", range(5))
def test_inspectors_who_take_turns_at_a_noisy_gauge_are_no_units(read, seed):
    errors = np.random.default_rng(seed).normal(0, 0.5, len(ROWS)).round(2)
    rows = [(unit, time, level + errors[index], "ABC"[index % 3]) for index, (unit, time, level) in enumerate(ROWS)]
    assert read(text(rows, "unit,time,level,inspector")).columns["unit"] == "unit"


def test_a_level_that_is_named_rate(read):
    readings = read(text(((level, unit[1], time, 80) for unit, time, level in ROWS), "rate,disk,hours,celsius"))
    assert paths_of(readings) == PATHS
    assert "rate" not in readings.columns


@pytest.mark.parametrize(("name", "full"), [("production rate", 1), ("rate (%)", 100), ("Production_Rate [%]", 100)])
def test_a_production_rate_by_its_usual_names(read, name, full):
    shares = np.resize([1, 0.6], len(ROWS))
    rows = [(*row, full * share) for row, share in zip(ROWS, shares, strict=True)]
    assert read(text(rows, f"unit,time,level,{name}")).points.rate == pytest.approx(shares)


def test_a_rate_on_another_scale_is_the_columns_fault_and_one_bad_rate_the_rows(read):
    content = text(((*row, 250 + index) for index, row in enumerate(ROWS)), "unit,time,level,rate")
    with pytest.raises(ValueError, match="--rate-column none") as refusal:
        read(content)
    assert "row" not in str(refusal.value).partition(": ")[2]
    assert paths_of(read(content, rate_column="none")) == PATHS
    with pytest.raises(ValueError, match="row 3, column 'rate'"):
        read("unit,time,level,rate\nA,0,0,\nA,1,1,80\nA,2,3,1\nA,3,4,1\n")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text(((*row, 2 * row[2]) for row in ROWS), "unit,time,left,right"), "'left' or 'right'.*--level-column"),
        (text(zip(TIMES, LEVELS[0], 3 + LEVELS[1], strict=True), "day,depth,length"), "column-a-unit.*--level-column"),
        ("unit,time,who\nA,0,Ann\nA,1,Bo\n", "no column looks like the level.*--level-column"),
        (
            text(
                (
                    (50 + 10 * (int(unit[1]) % 2), time, level)
                    for unit, time, level in sorted(ROWS, key=lambda row: row[1])
                ),
                "oven,time,level",
            ),
            "measured only once.*--unit-column",
        ),
    ],
    ids=["two levels", "units or measures", "no level", "destructive tests"],
)
def test_what_is_open_is_refused_with_the_remedy(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content, 14)


def test_the_latest_reading_of_each_unit_is_enough(read):
    assert paths_of(read(text(ROWS[12::13], "unit,time,gap"))) == paths_in(ROWS[12::13])


@pytest.mark.parametrize("times", [[1, 2, 3, 4, 5, 6, 7, 8], [0.05, 0.25, 0.3, 0.35, 0.45, 0.65, 0.75, 0.8]])
def test_a_weaker_sign_of_the_time_is_used_with_a_warning(read, times):
    readings = read(text(zip(times, *LEVELS[:2, :8], strict=True), "x,north,south"))
    assert (readings.columns["time"], readings.units) == ("x", ["north", "south"])
    assert "'x' is taken as the time, but it could be 'north'" in readings.warnings[0]


def test_row_numbers_are_no_weaker_sign_of_the_time(read):
    with pytest.raises(ValueError, match="the time could be"):
        read(text(zip(range(1, 9), *LEVELS[:2, :8], strict=True), "no,x,y"))


def test_a_group_is_not_taken_for_the_unit(read):
    times = [[0.9, 2.3, 4.2, 4.4, 5.9], [1.6, 1.9, 3.3, 3.7, 4.1], [0.6, 1.4, 2.7, 3.6, 4.6]]
    levels = [[0, 2, 3.2, 4.7, 6.4], [0, 2.5, 3.7, 5.4, 7.4], [0, 1.4, 3.6, 4.6, 5.5]]
    rows = [
        (60 + 20 * (unit % 2), 101 + unit, time, level)
        for unit in range(3)
        for time, level in zip(times[unit], levels[unit], strict=True)
    ]
    assert read(text(rows, "temp,Pumpe,hours,mm")).units == ["101", "102", "103"]


def test_the_weather_is_not_taken_for_a_second_unit(read):
    wear = [0, 47.6, 69.8, 122.1, 144, 163.7, 185.1, 243.8]
    humidity = [34.3, 35.2, 46.9, 30.2, 51.6, 36.1, 56.3, 53.3]
    with pytest.raises(ValueError, match="may be units, or measures of one unit"):
        read(text(zip(range(8), wear, humidity, strict=True), "day,mm,humid"), 300)
