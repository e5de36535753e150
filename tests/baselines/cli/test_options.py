from pathlib import Path

import pytest

READINGS = "time,level\n0,0\n1,0.4\n2,1.1\n3,1.4\n4,2.2\n"
FIT = ["fit", "readings.csv", "--failure-level", 10]


@pytest.mark.parametrize(
    "arguments", [["buffer.toml"], ["--config", "buffer.toml"], ["BufferPM-v0", "--config", "buffer.toml"]]
)
def test_a_parameter_file_that_suits_one_model_opens_as_that(cbm, arguments):
    Path("buffer.toml").write_text("capacity = 20\n")
    ran = cbm("solve", *arguments, "--json")
    assert ran.json["value"] == pytest.approx(0.0700222, abs=1e-7)
    assert "is read as" not in ran.err


def test_a_parameter_file_that_suits_several_models_says_which_was_taken(cbm):
    Path("costs.toml").write_text("corrective_cost = 250\nlevel_step = 1\n")
    ran = cbm("solve", "costs.toml", "--json")
    assert ran.json["env"] == "CBMP-v0"
    assert "is read as CBMP-v0" in ran.err
    assert "Fleet3-v0" in ran.err
    assert "is read as" not in cbm("solve", "CBMP-v0", "--config", "costs.toml", "--json").err


@pytest.mark.parametrize(
    ("outputs", "words"),
    [
        (["--output", "both.png", "--plot", "both.png"], "--output and --plot both name"),
        (["--output", "both.png", "--plot", "folder/../both.png"], "--output and --plot both name"),
        (["--output", "fit", "--plot", "fit/picture.png"], "one inside the other"),
        (["--output", "readings.csv"], "another file than those that the command reads"),
        (["--output", "link.csv"], "another file than those that the command reads"),
    ],
)
def test_an_output_may_be_neither_another_output_nor_an_input(cbm, outputs, words):
    Path("readings.csv").write_text(READINGS)
    Path("link.csv").symlink_to("readings.csv")
    assert cbm(*FIT, *outputs, "--overwrite").refused(words)
    assert sorted(path.name for path in Path().iterdir()) == ["link.csv", "readings.csv"]
    assert Path("readings.csv").read_text() == READINGS


def test_a_sweep_does_not_replace_its_parameter_file(cbm):
    Path("buffer.toml").write_text("capacity = 20\n")
    ran = cbm("solve", "buffer.toml", "--sweep", "capacity=5,6", "--csv", "buffer.toml", "--overwrite")
    assert ran.refused("--csv must be another file")
