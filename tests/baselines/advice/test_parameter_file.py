import re
from pathlib import Path

import gymnasium as gym
import pytest

import baselines
import exact

FORMATS = Path(__file__).parents[2] / "formats"


def changed(tmp_path, version, pattern, replacement):
    """Return a copy of a stored file, in which the first line that matches is replaced."""
    text, count = re.subn(
        f"^{pattern}.*$",
        replacement,
        (FORMATS / f"parameters-v{version}.toml").read_text(),
        count=1,
        flags=re.MULTILINE,
    )
    assert count == 1
    (tmp_path / "machine.toml").write_text(text)
    return tmp_path / "machine.toml"


@pytest.mark.parametrize(("name", "level"), [("plain_fit", 7), ("crack_fit", 3)])
def test_a_saved_fit_gives_the_same_advice(request, tmp_path, name, level):
    fit = request.getfixturevalue(name)
    fit.save(tmp_path / "machine.toml")
    assert baselines.advise(tmp_path / "machine.toml", level) == baselines.advise(fit, level)
    assert baselines.outlook(tmp_path / "machine.toml") == baselines.outlook(fit)


def test_cbmp_gets_the_nearest_model_with_a_warning(crack_fit, tmp_path):
    crack_fit.save(tmp_path / "machine.toml")
    with pytest.warns(UserWarning, match="only the nearest"):
        model = crack_fit.model
    with pytest.warns(UserWarning, match="only the nearest"):
        assert gym.make("CBMP-v0", config=tmp_path / "machine.toml").unwrapped.model == model
    assert model.failure_level / model.max_wear == pytest.approx(baselines.outlook(crack_fit).mean_life, rel=1e-3)


@pytest.mark.parametrize(("version", "level"), [(1, 40), (2, 95)])
def test_older_files_get_the_optimum_of_cbmp(version, level):
    path = FORMATS / f"parameters-v{version}.toml"
    best = exact.solve(gym.make("CBMP-v0", config=path))
    threshold = best.details["threshold"]
    assert baselines.advise(path, level).threshold == pytest.approx(threshold if version == 1 else 100 - threshold)
    assert baselines.outlook(path).cost_rate == pytest.approx(best.value)


def test_version_3_keeps_its_wear_model():
    """At the first knot and past it, the file's speeds give a mean life of ∫ dx / (0.2 · 4^(x / 10)) = 27.05."""
    path = FORMATS / "parameters-v3.toml"
    assert baselines.outlook(path).mean_life == pytest.approx(27.05, rel=0.03)
    assert "extrapolation" in " ".join(baselines.advise(path, 5).warnings)


def test_a_changed_max_wear_scales_the_chosen_model(tmp_path):
    twice_as_fast = changed(tmp_path, 3, "max_wear", "max_wear = 0.72")
    usual_life = baselines.outlook(FORMATS / "parameters-v3.toml").mean_life
    assert baselines.outlook(twice_as_fast).mean_life == pytest.approx(usual_life / 2, rel=0.02)


def test_version_2_may_have_fitted_a_noise_of_zero(tmp_path):
    path = changed(tmp_path, 2, "fitted", 'fitted = ["max_wear", "reading_std"]')
    assert "reading_std = 0" in baselines.advise(path, 95).warnings[-1]


def test_values_that_a_file_leaves_out_are_named_as_assumed():
    assert "wear_std = 3" in baselines.advise(FORMATS / "parameters-v1.toml", 40).warnings[-1]


@pytest.mark.parametrize(
    ("version", "name"),
    [(2, "wear_std"), (2, "revenue"), (3, "wear_model"), (3, "bend_speeds"), (3, "unit_spread"), (3, "nearest")],
)
def test_a_fitted_file_that_has_lost_a_line_is_refused(tmp_path, version, name):
    with pytest.raises(ValueError, match=f"lost the line {name}"):
        baselines.advise(changed(tmp_path, version, name, ""), 5)


@pytest.mark.parametrize(
    "line",
    [
        "fitted = [[1], [2]]",
        'fitted = ["max_wear", "revenue"]',
        'fitted = "max_wear"',
        "covariance = [1, 2, 3, 4]",
        "warnings = [1]",
        "assumed = { revenue = [1] }",
        "summary = 5",
        'wear_model = "curved"',
        "speed_ups = [1]",
        "nearest = { max_wear = 0, wear_std = 1 }",
        "bend_readings = [3, 3]",
        "bend_speeds = [1, 2, 3]",
        "unit_spread = -1",
        "scatter = 0.5",
    ],
)
def test_a_damaged_note_is_refused_by_name(tmp_path, line):
    name = line.split()[0]
    with pytest.raises(ValueError, match=name):
        baselines.advise(changed(tmp_path, 3, name, line), 5)
