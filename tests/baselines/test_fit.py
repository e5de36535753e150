import datetime
from pathlib import Path

import gymnasium as gym
import numpy as np
import openpyxl
import pytest
from scipy import stats

import baselines
from baselines.advice.readings import table

TRUE = {"max_wear": 0.05, "wear_std": 0.08, "idle_wear": 0.01, "wear_exponent": 2}


def readings(seed=0, units=12, count=15, rates=(1,), digits=6, speed=lambda unit, time: 1, intervals=(5, 10, 20)):
    """Rows of (unit, time, level, rate), from the parameters in TRUE."""
    rng, rows = np.random.default_rng(seed), []
    for unit in range(units):
        time, level, rate = 0, rng.uniform(0, 2), 1
        for _ in range(count):
            rows.append((f"Pümp {unit}", time, round(level, digits), rate))
            interval, rate = int(rng.choice(intervals)), float(rng.choice(rates))
            shape = interval * (0.05 / 0.08) ** 2
            level += rng.gamma(shape, interval * (0.01 + 0.04 * rate**2) * speed(unit, time) / shape)
            time += interval
    return rows


def as_text(rows, header="unit,time,level,rate"):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


@pytest.fixture
def fit(tmp_path):
    def of(text, encoding="utf-8", **options):
        (tmp_path / "readings.csv").write_bytes(text.encode(encoding))
        return baselines.fit(tmp_path / "readings.csv", 10, **options)

    return of


def test_equal_intervals_give_scipys_maximum_likelihood(fit):
    rows = readings(intervals=[10], digits=9)
    shape, _, scale = stats.gamma.fit(np.diff(np.reshape([row[2] for row in rows], (12, 15))).ravel(), floc=0)
    result = fit(as_text(rows))
    assert result.estimates == pytest.approx({"max_wear": shape * scale / 10, "wear_std": (shape / 10) ** 0.5 * scale})
    assert not result.model.adjustable_rate


@pytest.mark.parametrize(("rates", "digits"), [((1,), 6), ((1,), 0), ((0.2, 0.5, 0.8, 1), 3)])
def test_the_intervals_cover_at_about_their_rate(fit, rates, digits):
    fits = [fit(as_text(readings(seed, rates=rates, digits=digits))) for seed in range(60)]
    assert len(fits[0].estimates) == (2 if len(rates) == 1 else 4)
    for name in fits[0].estimates:
        assert sum(own.intervals[name][0] < TRUE[name] < own.intervals[name][1] for own in fits) >= 51, name
        assert np.median([own.estimates[name] for own in fits]) == pytest.approx(TRUE[name], rel=0.1)
        assert np.median([np.ptp(own.intervals[name]) for own in fits]) < 1.3 * TRUE[name]
    assert sum(bool(own.warnings) for own in fits) <= 3
    assert ("censored" in fits[0].summary) or digits


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (lambda text: text.replace(",", ";").replace(".", ","), "cp1252"),
        (lambda text: text.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        (lambda text: text.replace("unit,time,level,", " Unit , TIME (h),Level ,"), "utf-8-sig"),
        (lambda text: text.replace("Pümp ", "PÜMP\u00a0", 3), "utf-8"),
        (lambda text: "Pump wear, hall 3\n\n" + text.replace("\n", "\n,,,\n\n"), "utf-8"),
        (lambda text: "\n".join(text.split("\n")[:1] + text.split("\n")[:0:-1]), "utf-8"),
    ],
)
def test_a_file_as_people_save_it_reads_as_the_clean_one(fit, change, encoding):
    clean = as_text(readings(digits=2))
    assert fit(change(clean), encoding).model == fit(clean).model


def dated(rows, form=None):
    days = [datetime.datetime(2024, 1, 1) + datetime.timedelta(row[1]) for row in rows]
    return [(row[0], day.strftime(form) if form else day, *row[2:]) for row, day in zip(rows, days, strict=True)]


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%Y %H:%M", "%d %b %Y"])
def test_dates_count_in_days(fit, form):
    assert fit(as_text(dated(readings(), form))).model == fit(as_text(readings())).model


def test_a_workbook_with_other_column_names(fit, tmp_path):
    book = openpyxl.Workbook()
    for row in [("Pumps",), (), ("Asset", "Date", "Wear"), *(row[:3] for row in dated(readings()))]:
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    found = baselines.fit(tmp_path / "book.xlsx", 10, unit_column="asset", time_column="date", level_column="wear")
    assert found.model == fit(as_text(readings())).model


def test_a_marked_renewal_starts_a_new_series(fit):
    rows = readings(units=4)
    joined = [("A", i // 15 * 1000 + time, level, "yes" * (time == 0)) for i, (_, time, level, _) in enumerate(rows)]
    assert fit(as_text(joined, "unit,time,level,renewal")).estimates == fit(as_text(rows)).estimates


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("unit,time,level\nA,0,1\nA,1,3\nA,1,2\n", "row 4.*another level at the same time.*renewal"),
        ("unit,time,who\nA,0,Ann\nA,1,Bo\n", "no column looks like the level.*--level-column"),
        ("unit,time,level\nA,0,1\nA,1,worn\n", "row 3, column 'level': 'worn' is text"),
        ("unit,time,level\nA,01/02/2024,1\nA,01/03/2024,2\n", "row 2.*ambiguous.*--date-format"),
        ("unit;time;level\nA;0;1,250\nA;1;2,500\n", "row 2.*ambiguous.*--decimal"),
        ("unit,time,level,rate\nA,0,0,\nA,1,1,80\nA,2,3,1\nA,3,4,1\n", "row 3, column 'rate'"),
        ("unit,time,level\nA,0,0\nA,1,1\n", "at least 3"),
        ("", "empty"),
    ],
)
def test_a_fault_is_named_with_its_place(fit, text, message):
    with pytest.raises(ValueError, match=message):
        fit(text)


@pytest.mark.parametrize(
    ("speed", "words"),
    [(lambda _, time: 0.5 + time / 100, "accelerates"), (lambda unit, _: 1 + unit % 2, "units differ")],
)
def test_data_from_another_process_get_a_warning(fit, speed, words):
    assert any(words in warning for warning in fit(as_text(readings(speed=speed))).warnings)


def test_a_misspelt_unit_gets_a_warning(fit):
    assert "'Pmüp 0'" in fit(as_text(readings()).replace("Pümp", "Pmüp", 1)).warnings[-1]


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(table.MAX_BYTES + 10**6)
    with pytest.raises(ValueError, match="at most 100 MB"):
        baselines.fit(tmp_path / "huge.csv", 10)


def test_from_readings_to_a_policy(cbm):
    Path("readings.csv").write_text(as_text(readings(rates=(0.3, 0.7, 1))), "utf-8")
    command = ["fit", "readings.csv", "--failure-level", 10, "--planning-time", 14, "--output", "machine.toml"]
    origins = cbm(*command, "--plot", "fit.png", "--json").json["origins"]
    kinds = [origins[name].split(",")[0] for name in ("idle_wear", "planning_time", "revenue")]
    assert kinds == ["fitted", "given", "assumed"]
    expected = baselines.fit("readings.csv", 10, planning_time=14).model
    assert gym.make("CBMP-v0", config="machine.toml").unwrapped.model == expected
    words = cbm("solve", "--config", "machine.toml").out
    assert "schedule maintenance at" in words
    assert "best fixed interval" in words
    assert cbm(*command).refused("exists")
