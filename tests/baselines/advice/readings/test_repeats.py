import itertools

import numpy as np
import pytest

from tests.baselines.advice.readings.samples import PATHS, ROWS, paths_in, paths_of, text

THRICE = [(unit, time, round(level + error, 4)) for unit, time, level in ROWS for error in (-0.01, 0, 0.01)]


@pytest.mark.parametrize("rows", [THRICE, THRICE[::3] + THRICE[1::3] + THRICE[2::3]], ids=["together", "in rounds"])
def test_repeats_give_their_mean_and_their_spread(read, rows):
    readings = read(text(rows, "unit,time,level"))
    assert paths_of(readings) == PATHS
    assert readings.repeat_std == pytest.approx(0.01)
    assert (readings.points.repeats == 3).all()
    assert "234 readings at 78 times" in readings.columns["repeats"]


def test_repeats_of_one_unit_without_a_name(read):
    assert paths_of(read(text((row[1:] for row in THRICE[:39]), "time,level"))) == paths_in(ROWS[:13])


def test_unnamed_units_do_not_pass_for_repeats(read):
    content = text(sorted(row[1:] for row in ROWS), "time,level")
    with pytest.raises(ValueError, match=r"--unit-column.*--repeats"):
        read(content)
    assert (read(content, repeats=True).points.repeats == 6).all()


def test_one_close_repeat_is_told_and_one_far_off_is_refused(read):
    unit, time, level = ROWS[5]
    readings = read(text([*ROWS, (unit, time, level + 0.02)], "unit,time,level"))
    assert readings.points.level[5] == pytest.approx(level + 0.01)
    assert "rows 7, 80" in readings.warnings[0]
    with pytest.raises(ValueError, match=r"row 80.*another level at the same time in row 7.*renewal.*--repeats"):
        read(text([*ROWS, (unit, time, level + 0.5)], "unit,time,level"))


def test_a_renewal_may_share_its_time_with_the_reading_before(read):
    rows = [("A", 0, 0, 0), ("A", 10, 0, 1), ("A", 10, 4, 0), ("A", 20, 3, 0)]
    points = read(text(rows, "unit,time,level,renewal")).points
    assert points.level.tolist() == [0, 4, 0, 3]
    assert points.renewed.tolist() == [False, False, True, False]


def test_a_clock_that_is_set_back_runs_on_if_the_renewal_is_marked(read):
    lives = [("A", time, level, int(unit == "P2" and time == 0)) for unit, time, level in ROWS[:26]]
    points = read(text(lives, "unit,time,level,renewal")).points
    assert points.level.tolist() == [row[2] for row in lives]
    assert (points.time[-1], points.when[-1]) == (240, "120")
    assert np.flatnonzero(points.renewed).tolist() == [13]


@pytest.mark.parametrize("offset", [0, 3])
def test_two_lives_under_one_name_are_not_mixed(read, offset):
    rows = [("A", time, level) for _, time, level in ROWS[:13]]
    rows += [("A", time + offset, level) for _, time, level in ROWS[13:26]]
    with pytest.raises(ValueError, match=r"--unit-column.*--repeats"):
        read(text(rows, "unit,time,level"))


def test_rows_pasted_in_another_order_are_one_path(read):
    assert paths_of(read(text(ROWS[::2] + ROWS[1::2], "unit,time,level"))) == PATHS


def test_a_column_that_numbers_the_repeats_makes_no_units(read):
    rows = [(*row, index % 3 + 1) for index, row in enumerate(THRICE)]
    assert paths_of(read(text(rows, "unit,time,level,run"))) == PATHS


def test_runs_that_differ_are_units(read):
    assert paths_of(read(text(((unit[1], *rest) for unit, *rest in ROWS), "run,time,level"))) == PATHS


def wheels(parts):
    """Readings of wheels that are named by this many columns, each of two values."""
    rows = []
    for wheel, name in enumerate(itertools.product("AB", repeat=parts)):
        rows += [(*name, time, level + wheel / 100) for _, time, level in ROWS[:13]]
    return rows


def test_wheels_that_wear_alike_do_not_pass_for_repeats(read):
    assert len(read(text(wheels(3), "train,axle,side,km,wear")).units) == 8
    content = text(wheels(4), "train,car,axle,side,km,wear")
    with pytest.raises(ValueError, match=r"may be part of its name.*--unit-column"):
        read(content)
    assert len(read(content, unit_column="train,car,axle,side").units) == 16


def test_a_time_within_cycles_makes_no_units(read):
    rows = [(cycle, 2 - cycle / 100, 4.2 - step / 10, 18 * step) for cycle in range(1, 20) for step in range(8)]
    with pytest.raises(ValueError, match=r"could also be 'cycle'.*--time-column"):
        read(text(rows, "cycle,capacity,voltage,time"), 1.4)
