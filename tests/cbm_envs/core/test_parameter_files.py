import warnings
from pathlib import Path

import gymnasium as gym
import pytest

from cbm_envs import CBMP
from cbm_envs.core import parameter_files

FORMATS = Path(__file__).parents[2] / "formats"


def test_version_1_parameter_files_open():
    model = gym.make("CBMP-v0", config=FORMATS / "parameters-v1.toml").unwrapped.model
    assert model == CBMP(corrective_cost=250, level_step=0.5, adjustable_rate=False)


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_a_file_saved_on_windows_reads_as_a_clean_one(tmp_path, encoding, newline):
    path = tmp_path / "machine.toml"
    path.write_text("# coût in €\nrevenue = 2\nwear_std =\u00a04\n", encoding, newline=newline)
    assert gym.make("CBMP-v0", config=path, wear_std=5).unwrapped.model == CBMP(revenue=2, wear_std=5)


def test_a_file_as_people_type_it(tmp_path):
    (tmp_path / "machine.toml").write_text(
        "Revenue = 1,5  # per hour\nADJUSTABLE_RATE = False\nwear_std = \u201c2.5\u201d", "utf-8"
    )
    model = gym.make("CBMP-v0", config=tmp_path / "machine.toml").unwrapped.model
    assert model == CBMP(revenue=1.5, adjustable_rate=False, wear_std=2.5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("revenue = 2\nperiod = 1,500", "line 2.*write 1500 or 1.500"),
        ("revenue: 2", "line 1"),
        (f"format_version = {parameter_files.FORMAT_VERSION + 1}", "newer cbm-envs"),
        ("revenue = 1\nRevenue = 2", "twice"),
        pytest.param("revenue = " + "[" * 5000, "check its brackets", id="open brackets"),
        pytest.param("revenue = " + "[" * 100 + "]" * 100, "check its brackets", id="nested lists"),
        pytest.param("revenue = " + "{a = " * 5000, "check its brackets", id="open tables"),
        pytest.param("a." * 2000 + "a = 1", "check its brackets", id="dotted name"),
        pytest.param("revenue = " + "9" * 5000, "too many digits", id="long number"),
        ("revenu = 1", "did you mean 'revenue'"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(tmp_path, text, message):
    (tmp_path / "machine.toml").write_text(text)
    with pytest.raises(ValueError, match=message):
        gym.make("CBMP-v0", config=tmp_path / "machine.toml")


def test_a_fitted_file_that_has_lost_a_line_is_refused(tmp_path):
    whole = (FORMATS / "parameters-v2.toml").read_text()
    assert gym.make("CBMP-v0", config=FORMATS / "parameters-v2.toml").unwrapped.model.wear_std == 0.08
    (tmp_path / "machine.toml").write_text(whole.replace("wear_std = 0.08", ""))
    with pytest.raises(ValueError, match="has lost the line wear_std"):
        gym.make("CBMP-v0", config=tmp_path / "machine.toml")


def test_a_note_that_the_model_is_only_the_nearest_is_passed_on(tmp_path):
    path = tmp_path / "machine.toml"
    path.write_text('revenue = 2\n[fit]\nmodel_warning = "this is the nearest CBMP"')
    with pytest.warns(UserWarning, match="machine.toml: this is the nearest CBMP"):
        assert parameter_files.read(path) == {"revenue": 2}
    with warnings.catch_warnings(action="error"):
        parameter_files.read(path, warn=False)
