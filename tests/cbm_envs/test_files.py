from pathlib import Path

import gymnasium as gym
import pytest

from cbm_envs import CBMP
from cbm_envs.core import files

FORMATS = Path(__file__).parents[1] / "formats"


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
        ("format_version = 3", "newer cbm-envs"),
        ("revenue = 1\nRevenue = 2", "twice"),
        ("revenu = 1", "did you mean 'revenue'"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(tmp_path, text, message):
    (tmp_path / "machine.toml").write_text(text)
    with pytest.raises(ValueError, match=message):
        gym.make("CBMP-v0", config=tmp_path / "machine.toml")


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "result.txt"
    files.write_text(path, "old", overwrite=False)

    def write_half():
        with files.atomic(path, overwrite=True) as temporary:
            temporary.write_text("ne")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_half()
    with pytest.raises(ValueError, match="exists"):
        files.write_text(path, "new", overwrite=False)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
