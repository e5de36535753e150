"""One set of readings, laid out and saved in the ways that people keep them."""

import numpy as np
import pytest

from baselines.advice.readings import sheets
from tests.baselines.advice.readings.samples import CLEAN, LEVELS, PATHS, ROWS, TIMES, paths_in, paths_of, text


def by_column(header):
    return text(zip(TIMES, *LEVELS, strict=True), header)


def by_row(corner, name="P{}", time="{}"):
    header = (corner, *map(time.format, TIMES))
    return text([header, *((name.format(number), *levels) for number, levels in enumerate(LEVELS, 1))])


SAME = {
    "a column for each unit": by_column("day,P1,P2,P3,P4,P5,P6"),
    "units with names of their own": by_column("Hours,north,south,east,west,old,spare"),
    "units with numbers": by_column("hours,101,102,103,104,105,106"),
    "columns without a header": by_column(None),
    "a column of means": text(zip(TIMES, *LEVELS, LEVELS.mean(axis=0), strict=True), "t,A,B,C,D,E,F,Mean"),
    "a row for each unit": by_row("pump"),
    "numbered rows": by_row("specimen", "{}"),
    "an unknown corner": by_row("Maschine", "Pümpe {}"),
    "columns named as units": by_column("Time,Unit 1,Unit 2,Unit 3,Unit 4,Unit 5,Unit 6"),
    "columns with numbered names": by_column("cut,flute_1,flute_2,flute_3,flute_4,flute_5,flute_6"),
    "an empty corner": by_row(""),
    "times in words": by_row("id", time="t{}"),
    "runs of spaces": text(ROWS, separator="   "),
    "single spaces": "Wear test of hall 3 in spring\n" + text(ROWS, "unit,time (h),wear (mm)", " "),
    "spaces and decimal commas": text(ROWS, separator="  ").replace(".", ","),
    "numbers only": text((level, unit[1], time) for unit, time, level in ROWS),
    "other words": text(ROWS, "Pumpe,Betriebsstunden,Verschleiß", ";").replace(".", ","),
    "row numbers": text(
        ((i + 1, level, unit[1], time) for i, (unit, time, level) in enumerate(ROWS)), '"",increase,"unit",hours'
    ),
    "units, gaps and totals": text(
        [("", "days", "mm"), *ROWS, ("P1", 25, ""), ("P2", 65, "n/a"), ("Total", "", 238.2), ("Source: lab 2",)],
        "unit,time,level",
    ),
    "extra columns": text(
        ((*row, 20 + i % 3, "Ann", "") for i, row in enumerate(ROWS)), "Asset ID,Cycles,Crack length,Room,By,Remarks"
    ),
    "a rate of wear": text(((*row, 0.05) for row in ROWS), "unit,time,level,Rate (mm/day)"),
    "a rate of wear with no unit": text(
        ((*row, round(row[2] - ROWS[i - 1][2], 4) / 10 if row[1] else "") for i, row in enumerate(ROWS)),
        "unit,time,level,rate",
    ),
    "merged cells": text(((unit * int(time == 0), time, level) for unit, time, level in ROWS), "unit,time,level"),
    "numbers within groups": text(
        ((int(unit[1]) % 2, int(unit[1]) // 2, *rest) for unit, *rest in ROWS), "hall,device,time,level"
    ),
    "times in the first row, and no names": text([TIMES, *LEVELS]),
    "times that start again": text((row[1:] for row in ROWS), "cycle,wear"),
    "times that start again, and no header": text(row[1:] for row in ROWS),
    "names that a program made up": text(((unit[1], *rest) for unit, *rest in ROWS), "V1,V2,V3"),
    "rows in the order of time": text(sorted(ROWS, key=lambda row: row[1]), "Pumpe,Laufzeit,Spalt"),
    "the latest reading first": text(ROWS[::-1], "unit,time,level"),
    "rows entered twice": text(ROWS + ROWS[20:23], "unit,time,level"),
    "a column of outcomes": text(((*row, "failed" if row[2] > 6.5 else "ok") for row in ROWS), "unit,time,gap,status"),
}


@pytest.mark.parametrize("case", SAME)
def test_a_layout_gives_the_same_paths(read, case):
    readings = read(SAME[case])
    assert paths_of(readings) == PATHS
    assert (readings.points.rate == 1).all()


@pytest.mark.parametrize(
    ("content", "encoding"),
    [
        (CLEAN.replace(",", ";").replace(".", ",").replace("P", "Pümpe "), "cp1252"),
        (CLEAN.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        (CLEAN.replace("unit,time,level", " Unit , TIME (h),Level "), "utf-8-sig"),
        (CLEAN.replace("P", "Pümp ").replace("Pümp ", "PÜMP\u00a0", 3), "utf-8"),
        ("Pump wear, hall 3\n\n" + CLEAN.replace("\n", "\n,,,\n\n"), "utf-8"),
    ],
    ids=["decimal commas", "tabs", "padded names", "names in another case", "a title and empty rows"],
)
def test_a_file_as_people_save_it_gives_the_same_paths(read, content, encoding):
    assert paths_of(read(content.encode(encoding))) == PATHS


def test_a_table_of_the_times_at_which_fixed_levels_were_reached(read):
    lengths = 9 + np.arange(13) / 2
    cycles = (1e4 * LEVELS).round()
    expected = paths_in((unit, cycles[unit, step], lengths[step]) for unit, step in np.ndindex(cycles.shape))
    by_columns = text(zip(lengths, *cycles, strict=True), "crack (mm),A,B,C,D,E,F")
    by_rows = text([("specimen", *lengths), *((unit, *times) for unit, times in enumerate(cycles))])
    assert paths_of(read(by_columns, 16)) == expected
    assert paths_of(read(by_rows, 16)) == expected


def test_irregular_times_above_named_rows_need_the_flag(read):
    times = np.sqrt(TIMES).round(2)
    content = text([("Pumpe", *times), *((f"P{unit}", *levels) for unit, levels in enumerate(LEVELS))])
    with pytest.raises(ValueError, match="--layout row-a-unit"):
        read(content)
    assert paths_of(read(content, layout="row-a-unit"))[0][1][0] == times[1]


@pytest.mark.parametrize("header", ["day,wear", None])
def test_one_unit_alone(read, header):
    assert paths_of(read(text((row[1:] for row in ROWS[:13]), header))) == paths_in(ROWS[:13])


def test_a_column_of_groups_is_named_and_one_group_can_be_read(read):
    content = text(((*row, 85 if row[0] > "P3" else 60) for row in ROWS), "unit,time,level,Temperature (C)")
    (warning,) = read(content).warnings
    assert '--group "Temperature (C)=85"' in warning
    assert paths_of(read(content, group="temperature=85")) == paths_in(ROWS[39:])


def test_skipped_rows_are_told(read):
    assert read(SAME["units, gaps and totals"]).skipped == [
        "units of measure in row 2",
        "totals in row 83",
        "notes in row 84",
        "2 blank or missing readings in rows 81, 82",
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("unit,time,level\nA,0,1\nA,1,worn\n", "row 3, column 'level': 'worn' is text"),
        ("unit;time;level\nA;0;1,250\nA;1;2,500\n", "row 2.*ambiguous.*--decimal"),
        ("unit,time,level\nA,0,1\nA,1,2,5\n", "row 3: there are more cells"),
        ("", "empty"),
        (
            CLEAN.replace("P1,30,", "P1,thirty,").replace("P5,20,", "P5,20,~").replace("P6,90,", ",90,"),
            "row 5,.*row 56,.*row 76,",
        ),
    ],
    ids=["text", "decimal mark", "too many cells", "empty", "all bad rows at once"],
)
def test_a_fault_is_named_with_its_place(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_a_file_past_the_limit_is_refused_unread(read, tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(sheets.MAX_BYTES + 10**6)
    with pytest.raises(ValueError, match="at most 100 MB"):
        read(tmp_path / "huge.csv")
