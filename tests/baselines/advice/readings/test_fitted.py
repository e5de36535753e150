"""What is read reaches the fit, from Python and from the command."""

from pathlib import Path

import pandas as pd
import pytest

import baselines
from tests.baselines.advice.readings.samples import CLEAN, LEVELS, ROWS, text


@pytest.fixture
def fit(tmp_path):
    def of(content, failure_level=10, **options):
        (tmp_path / "readings.txt").write_text(content, "utf-8")
        return baselines.fit(tmp_path / "readings.txt", failure_level, wear_model="plain", **options)

    return of


def test_a_frame_is_fitted_as_its_file_is(fit):
    frame = pd.DataFrame(ROWS, columns=["unit", "time", "level"])
    assert baselines.fit(frame, 10, wear_model="plain").model == fit(CLEAN).model


@pytest.mark.parametrize(("new_level", "sign"), [(50, 1), (100, -1), (0, -1), (-20, 1)])
def test_another_scale_gives_the_same_model(fit, new_level, sign):
    rows = [(unit, time, round(new_level + sign * level, 4)) for unit, time, level in ROWS]
    result = fit(text(rows, "unit,time,capacity"), new_level + sign * 10)
    assert (result.model, result.new_level) == (fit(CLEAN).model, new_level)


def test_the_command_counts_rows_as_time_on_request(cbm):
    Path("levels.csv").write_text(text(LEVELS.T, "A,B,C,D,E,F"))
    command = ["fit", "levels.csv", "--failure-level", 10, "--wear-model", "plain", "--json"]
    assert cbm(*command).refused("--rows-as-time")
    mean_wear_a_row = LEVELS[:, -1].mean() / 12
    assert cbm(*command, "--rows-as-time").json["estimates"]["max_wear"] == pytest.approx(mean_wear_a_row, rel=1e-4)


def test_a_refusal_in_python_names_the_keyword_and_the_command_does_not(cbm):
    Path("levels.csv").write_text(text(LEVELS.T, "A,B,C,D,E,F"))
    with pytest.raises(
        ValueError, match=r"--time-column is time_column=\.\.\., and --rows-as-time is rows_as_time=True"
    ):
        baselines.fit(pd.read_csv("levels.csv"), 10)
    assert "In Python" not in cbm("fit", "levels.csv", "--failure-level", 10).err


@pytest.mark.parametrize("wear_model", ["plain", "bent"])
def test_the_noise_is_at_least_what_the_repeats_show(wear_model):
    """Each pair of repeats has the true level as its mean, so the means alone show no noise."""
    rows = [(unit, time, level + error) for unit, time, level in ROWS for error in (-0.2, 0.2)]
    frame = pd.DataFrame(rows, columns=["unit", "time", "level"])
    result = baselines.fit(frame, 10, wear_model=wear_model, repeats=True)
    assert result.estimates["reading_std"] == pytest.approx(0.2, rel=0.01)
