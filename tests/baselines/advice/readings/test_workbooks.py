import datetime
import re
import zipfile

import openpyxl
import pytest

from tests.baselines.advice.readings.samples import DATED_ROWS, PATHS, ROWS, paths_in, paths_of

HEADER = ("unit", "time", "level")


@pytest.fixture
def workbook(tmp_path):
    """Writes rows to a first sheet. `formats` gives a number format by the column's letter."""

    def of(rows, formats=None, other_rows=None, other_state="visible"):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        for letter, number_format in (formats or {}).items():
            for cell in book.active[letter]:
                cell.number_format = number_format
        if other_rows:
            other = book.create_sheet("other")
            other.sheet_state = other_state
            for row in other_rows:
                other.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return of


def edit_first_sheet(path, edit):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members["xl/worksheets/sheet1.xml"] = edit(members["xl/worksheets/sheet1.xml"])
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return path


def test_a_title_other_names_and_real_dates(read, workbook):
    assert paths_of(read(workbook([("Pumps",), (), ("Asset", "Date", "Wear"), *DATED_ROWS]))) == PATHS


@pytest.mark.parametrize("options", [{}, {"decimal": ","}])
def test_a_number_typed_as_text_leaves_the_stored_numbers_alone(read, workbook, options):
    rows = [HEADER, ("A", 0, 1.001), ("A", 10, 1.301), ("A", 20, "2,5"), ("A", 30, 2.751)]
    assert read(workbook(rows), 3, **options).points.level.tolist() == [1.001, 1.301, 2.5, 2.751]


def test_percentages_are_on_the_scale_of_the_failure_level(read, workbook):
    fractions = [(unit, time, round(level / 100, 6)) for unit, time, level in ROWS]
    path = workbook([HEADER, *fractions], {"C": "0.0%"})
    assert paths_of(read(path, 10)) == PATHS
    assert read(path, 10).level_unit == "%"
    assert paths_of(read(path, 0.1)) == paths_in(fractions)


def test_a_percent_sign_that_is_only_a_label_changes_nothing(read, workbook):
    assert paths_of(read(workbook([HEADER, *ROWS], {"C": '0.0"%"'}))) == PATHS


def test_a_production_rate_in_percent_stays_a_share(read, workbook):
    path = workbook([(*HEADER, "rate"), *((*row, 0.8) for row in ROWS)], {"D": "0%"})
    assert (read(path).points.rate == 0.8).all()


@pytest.mark.parametrize("number_format", ["[h]:mm:ss", "[hh]:mm", "h:mm"])
def test_durations_count_in_hours(read, workbook, number_format):
    path = workbook([HEADER, *((unit, time / 24, level) for unit, time, level in ROWS)], {"B": number_format})
    readings = read(path)
    assert paths_of(readings) == PATHS
    assert (readings.time_unit, readings.dated) == ("hours", False)


def test_real_dates_mixed_with_typed_ones(read, workbook):
    rows = [(unit, f"{day:%d/%m/%Y}" if day.month == 2 else day, level) for unit, day, level in DATED_ROWS]
    assert paths_of(read(workbook([HEADER, *rows]))) == PATHS


def test_an_ambiguous_typed_date_among_real_ones_needs_the_format(read, workbook):
    rows = [(unit, f"{day:%d/%m/%Y}" if day.day == 4 else day, level) for unit, day, level in DATED_ROWS]
    with pytest.raises(ValueError, match=r"ambiguous.*--date-format"):
        read(workbook([HEADER, *rows]))
    assert paths_of(read(workbook([HEADER, *rows]), date_format="%d/%m/%Y")) == PATHS


def test_dates_that_a_spreadsheet_has_half_converted_are_refused(read, workbook):
    def as_imported(day):
        return datetime.datetime(day.year, day.day, day.month) if day.day <= 12 else f"{day:%d/%m/%Y}"

    with pytest.raises(ValueError, match="swapped the day and the month"):
        read(workbook([HEADER, *((unit, as_imported(day), level) for unit, day, level in DATED_ROWS)]))


def test_formulas_that_were_never_calculated_are_no_missing_readings(read, workbook):
    rows = [HEADER, *ROWS[:12], ("P1", 120, "=C13+0.5")]
    with pytest.raises(ValueError, match=r"row 14, column 'level'.*never calculated"):
        read(workbook(rows))
    calculated = edit_first_sheet(workbook(rows), lambda xml: re.sub(rb"<v></v>|<v ?/>", b"<v>7</v>", xml))
    assert read(calculated).points.level[-1] == 7


def test_formulas_that_are_not_needed_are_skipped(read, workbook):
    rows = [(*HEADER, "margin"), *((*row, "=10-C2") for row in ROWS), (None, None, "=SUM(C2:C79)")]
    readings = read(workbook(rows))
    assert paths_of(readings) == PATHS
    assert readings.skipped == ["totals in row 80", "the column 'margin', whose formulas were never calculated"]


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_read_only_on_request(read, workbook, state):
    path = workbook([HEADER, *ROWS[:13]], other_rows=[HEADER, *ROWS], other_state=state)
    assert paths_of(read(path)) == paths_in(ROWS[:13])
    assert "hidden sheet 'other'" in read(path).skipped[0]
    assert paths_of(read(path, sheet="other")) == PATHS


def test_two_sheets_of_readings_need_a_choice(read, workbook):
    with pytest.raises(ValueError, match=r"several sheets.*--sheet"):
        read(workbook([HEADER, *ROWS[:39]], other_rows=[HEADER, *ROWS[39:]]))


@pytest.mark.parametrize(
    "damage",
    [lambda xml: xml[:-500], lambda xml: xml.replace(b"<v>120</v>", b"<v>x</v>"), lambda xml: b"\0"],
    ids=["cut short", "a bad number", "no XML"],
)
def test_a_damaged_sheet_is_refused(read, workbook, damage):
    path = edit_first_sheet(workbook([HEADER, *ROWS * 3]), damage)
    with pytest.raises(ValueError, match="not a readable xlsx workbook"):
        read(path)


@pytest.mark.parametrize("first_row", [0, 70])
def test_formulas_with_a_stored_zero_were_never_calculated_either(read, workbook, first_row):
    """XlsxWriter stores 0 for every formula, and asks the spreadsheet program to calculate on loading."""
    rows = [HEADER, *ROWS[:first_row], *((unit, time, f"={level}") for unit, time, level in ROWS[first_row:])]
    zeros = edit_first_sheet(workbook(rows), lambda xml: re.sub(rb"<v></v>|<v ?/>", b"<v>0</v>", xml))
    with pytest.raises(ValueError, match=r"column 'level'.*never calculated"):
        read(zeros)


def test_a_result_of_zero_among_others_is_a_reading(read, workbook):
    rows = [HEADER, *((unit, time, f"={level}") for unit, time, level in ROWS)]
    with_results = edit_first_sheet(
        workbook(rows), lambda xml: re.sub(rb"<f>([^<]*)</f>(<v></v>|<v ?/>)", rb"<f>\1</f><v>\1</v>", xml)
    )
    assert paths_of(read(with_results)) == PATHS
