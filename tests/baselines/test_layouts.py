"""One set of readings, laid out in the ways that people keep them."""

import numpy as np
import pytest

import baselines

TIMES = np.arange(13) * 10
LEVELS = np.pad(np.random.default_rng(5).gamma(4, 0.125, (6, 12)).cumsum(axis=1), ((0, 0), (1, 0))).round(4)
ROWS = [
    (f"P{unit + 1}", time, level) for unit, own in enumerate(LEVELS) for time, level in zip(TIMES, own, strict=True)
]


def text(rows, header=None, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in ([header.split(",")] if header else []) + list(rows))


def by_column(header):
    return text(zip(TIMES, *LEVELS, strict=True), header)


def by_row(corner, name="P{}", time="{}"):
    return text([(corner, *map(time.format, TIMES)), *((name.format(i + 1), *own) for i, own in enumerate(LEVELS))])


CLEAN = text(ROWS, "unit,time,level")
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
    "an unmarked renewal": text((("A", i * 10, row[2]) for i, row in enumerate(ROWS)), "unit,time,level"),
}


@pytest.fixture
def fit(tmp_path):
    def of(content, failure_level=10, **options):
        (tmp_path / "readings.txt").write_text(content, "utf-8")
        return baselines.fit(tmp_path / "readings.txt", failure_level, **options)

    return of


@pytest.mark.parametrize("case", SAME)
def test_a_layout_reads_as_the_clean_file(fit, case):
    assert fit(SAME[case]).model == fit(CLEAN).model


@pytest.mark.parametrize(("new_level", "sign"), [(50, 1), (100, -1), (0, -1), (-20, 1)])
def test_another_scale_gives_the_same_model_and_advice_on_that_scale(fit, new_level, sign):
    rows = [(unit, time, round(new_level + sign * level, 4)) for unit, time, level in ROWS]
    result, clean = fit(text(rows, "unit,time,capacity"), new_level + sign * 10), fit(CLEAN)
    assert (result.model, result.new_level) == (clean.model, new_level)
    assert result.origins["new_level"].startswith("fitted")
    ours, theirs = baselines.advise(result, new_level + sign * 7.5), baselines.advise(clean, 7.5)
    assert (ours.threshold, ours.risk) == pytest.approx((new_level + sign * theirs.threshold, theirs.risk))


def test_a_new_level_that_the_file_does_not_show_is_marked_and_doubted(fit):
    late = [row for row in ROWS if row[1] >= 10]
    assert (fit(text(late)).new_level, fit(text(late)).warnings) == (0, [])
    shifted = text((unit, time, round(50 + level, 4)) for unit, time, level in late)
    result = fit(shifted, 60)
    assert result.origins["new_level"].startswith("assumed")
    assert "--new-level" in result.warnings[0]
    assert fit(shifted, 60, new_level=50).model == fit(text(late)).model


@pytest.mark.parametrize("form", ["{}{:02}", "{}-{:02}", "{1:02}/{0}"])
def test_months_are_one_apart_from_december_to_january_too(fit, form):
    rows = [
        (unit, form.format(2024 + (5 + time // 10) // 12, (5 + time // 10) % 12 + 1), level)
        for unit, time, level in ROWS
    ]
    result = fit(text(rows, "unit,month,level"))
    assert result.estimates["max_wear"] == pytest.approx(10 * fit(CLEAN).estimates["max_wear"])
    assert "months" in result.summary


def test_a_table_of_the_times_at_which_fixed_levels_were_reached(fit):
    lengths, cycles = 9 + np.arange(13) / 2, (1e4 * LEVELS).round()
    long = fit(text(((u, cycles[u, i], lengths[i]) for u, i in np.ndindex(cycles.shape)), "unit,time,level"), 16)
    by_columns = text(zip(lengths, *cycles, strict=True), "crack (mm),A,B,C,D,E,F")
    by_rows = text([("specimen", *lengths), *((unit, *own) for unit, own in enumerate(cycles))])
    assert fit(by_columns, 16).model == fit(by_rows, 16).model == long.model


def test_a_count_is_the_time_if_nothing_else_is(fit):
    result = fit(text(zip(range(1, 14), *LEVELS, strict=True), "cut,a1,a2,a3,a4,a5,a6"))
    assert result.estimates["max_wear"] == pytest.approx(10 * fit(CLEAN).estimates["max_wear"])


def test_one_unit_alone(fit):
    alone = fit(text(ROWS[:13], "unit,time,level")).model
    for header in ("day,wear", None):
        assert fit(text((row[1:] for row in ROWS[:13]), header)).model == alone
    assert fit(text(((*row[1:], 20 + i % 2) for i, row in enumerate(ROWS[:13])), "day,gap,temperature")).model == alone


@pytest.mark.parametrize(("name", "full"), [("production rate", 1), ("rate (%)", 100), ("Production_Rate [%]", 100)])
def test_a_production_rate_by_its_usual_names(fit, name, full):
    def with_rates(name, full):
        return fit(
            text(((*row, full * (0.6 if i % 2 else 1)) for i, row in enumerate(ROWS)), f"unit,time,level,{name}")
        )

    assert with_rates(name, full).model == with_rates("rate", 1).model
    assert with_rates(name, full).columns["rate"] == name


def test_a_column_of_groups_is_named_and_one_group_can_be_fitted(fit):
    content = text(((*row, 85 if row[0] > "P3" else 60) for row in ROWS), "unit,time,level,Temperature (C)")
    assert any("'Temperature (C)'" in own and "--group" in own for own in fit(content).warnings)
    assert fit(content, group="temperature=85").model == fit(text(ROWS[39:])).model


@pytest.mark.parametrize(
    ("content", "failure_level", "message"),
    [
        (text(((*row, 2 * row[2]) for row in ROWS), "unit,time,left,right"), 14, "'left' or 'right'.*--level-column"),
        (
            text(zip(TIMES, LEVELS[0], 3 + LEVELS[1], strict=True), "day,depth,length"),
            12,
            "--layout column-a-unit.*--level-column",
        ),
        (
            text((unit, time, 50 + level) for unit, time, level in ROWS),
            10,
            "failure_level must be above the first readings",
        ),
        (
            CLEAN.replace("P1,30,", "P1,thirty,").replace("P5,20,", "P5,20,~").replace("P6,90,", ",90,"),
            10,
            "row 5,.*row 56,.*row 76,",
        ),
    ],
    ids=["two levels", "units or measures", "failure level", "all bad rows"],
)
def test_what_is_open_or_wrong_is_refused_with_the_remedy(fit, content, failure_level, message):
    with pytest.raises(ValueError, match=message):
        fit(content, failure_level)


def test_skipped_rows_and_stray_readings_are_told(fit):
    assert fit(SAME["units, gaps and totals"]).skipped == [
        "units of measure in row 2",
        "totals in row 83",
        "notes in row 84",
        "2 blank or missing readings in rows 81, 82",
    ]
    for wrong in (0.0, 45.0):
        result = fit(text([*ROWS[:9], ("P1", 90, wrong), *ROWS[10:]]))
        assert "row 10 is far from" in result.warnings[0]
        assert result.model == fit(text(ROWS[:9] + ROWS[10:])).model
