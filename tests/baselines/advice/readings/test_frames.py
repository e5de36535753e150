import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from tests.baselines.advice.readings.samples import PATHS, ROWS, START, paths_in, paths_of

LONG = pd.DataFrame(ROWS, columns=["unit", "time", "level"])
ELAPSED = pd.to_timedelta(LONG.time, unit="D")
DATED = LONG.assign(time=START + ELAPSED)
GAP = pd.DataFrame({"unit": ["P1"], "time": [5], "level": [None]})

SAME = {
    "plain": LONG,
    "dates": DATED,
    "dates with a zone": DATED.assign(time=DATED.time.dt.tz_localize("UTC")),
    "date objects": DATED.assign(time=DATED.time.dt.date),
    "timedeltas": LONG.assign(time=ELAPSED),
    "categories": LONG.astype({"unit": "category", "time": "category"}),
    "nullable, with a gap": pd.concat([LONG, GAP]).astype({"unit": "string", "time": "Int64", "level": "Float64"}),
    "single precision": LONG.astype({"level": "float32"}),
    "numbers as text": LONG.astype(str),
    "shuffled": LONG.sample(frac=1, random_state=0),
    "no labels": pd.DataFrame(ROWS),
    "an index of dates": DATED.set_index("time").rename_axis(None),
    "an index that repeats a column": LONG.set_index("time", drop=False),
    "an index of units and times": LONG.set_index(["unit", "time"]),
    "a series": LONG.set_index(["unit", "time"]).level,
    "a column for each unit": LONG.pivot(index="time", columns="unit", values="level"),
    "the same, with an index without a name": LONG.pivot(index="time", columns="unit", values="level").rename_axis(
        None
    ),
    "the same, with two levels of labels": LONG.pivot(index="time", columns="unit"),
    "a row for each unit": LONG.pivot(index="unit", columns="time", values="level"),
    "a row for each unit, under dates": DATED.pivot(index="unit", columns="time", values="level"),
}


@pytest.mark.parametrize("case", SAME)
def test_a_frame_gives_the_same_paths_and_is_left_alone(read, case):
    before = SAME[case].copy()
    assert paths_of(read(SAME[case])) == PATHS
    assert SAME[case].equals(before)


def test_dates_are_kept_and_periods_are_months(read):
    assert read(DATED).origin == START
    months = LONG.assign(time=[pd.Period("2024-06", "M") + time // 10 for time in LONG.time])
    assert paths_of(read(months)) == paths_in((unit, time / 10, level) for unit, time, level in ROWS)


def test_the_numbers_left_by_a_filter_are_no_times(read):
    wide = LONG.pivot(index="time", columns="unit", values="level").reset_index(drop=True)
    with pytest.raises(ValueError, match="--rows-as-time"):
        read(wide.drop(index=[2, 7]))


def test_a_bad_cell_is_named_by_its_position(read):
    frame = LONG.astype({"level": object})
    frame.loc[4, "level"] = "worn"
    with pytest.raises(ValueError, match="the DataFrame, row 4, column 'level': 'worn' is text"):
        read(frame)


@pytest.mark.parametrize(("source", "message"), [(LONG[:0], "empty"), (np.zeros((4, 3)), "a pandas DataFrame")])
def test_what_holds_no_table_is_refused(read, source, message):
    with pytest.raises(ValueError, match=message):
        read(source)


def test_the_reader_does_not_import_pandas():
    code = "import sys, baselines.advice.readings; assert 'pandas' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
