import contextlib
import dataclasses
import pickle
from pathlib import Path

import numpy as np
import pytest

import baselines
import exact
from cbm_envs import CBMP, BufferPM
from cbm_envs.core.checks import InputError

FORMATS = Path(__file__).parents[2] / "formats"


def test_version_1_agents_open():
    agent = baselines.load(FORMATS / "agent-v1.npz")
    assert (agent.model, agent.algorithm, agent.seed) == (CBMP(adjustable_rate=False, level_step=0.5), "ppo", 7)
    assert exact.evaluate(agent.model, agent).value == pytest.approx(0.4122699, abs=1e-6)


def test_version_2_agents_open():
    agent = baselines.load(FORMATS / "agent-v2.npz")
    assert (type(agent.model).__name__, agent.algorithm, agent.seed) == ("CBMPNoisy", "ppo-recurrent", 7)
    _, memory = agent.predict(np.zeros(4))
    assert memory.shape == (1, 8)


def test_version_3_agents_open():
    agent = baselines.load(FORMATS / "agent-v3.npz")
    assert (agent.model, agent.algorithm, agent.seed, agent.steps) == (BufferPM(), "counting", 7, 20_000)
    assert exact.evaluate(agent.model, agent).value == pytest.approx(0.1059871, abs=1e-6)


def test_a_grouped_agent_that_was_saved_as_ppo_opens_under_its_true_name():
    file = Path(baselines.__file__).parent / "agents/weights/BufferPM-v0-ppo-grouped.npz"
    assert '"algorithm": "ppo",' in str(np.load(file)["header"])
    assert baselines.load(file).algorithm == "ppo-grouped"


@pytest.mark.parametrize("bad_number", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("name", ["weights_0", "biases_2", "slopes", "offsets"])
def test_a_file_with_a_number_that_is_not_finite_is_refused(name, bad_number, tmp_path):
    baselines.pretrained("CBM-v0", "ppo-default").save(tmp_path / "good.npz")
    arrays = dict(np.load(tmp_path / "good.npz"))
    arrays[name].flat[0] = bad_number
    np.savez(tmp_path / "bad.npz", **arrays)
    with pytest.raises(ValueError, match="NaN or an infinite number"):
        baselines.load(tmp_path / "bad.npz")


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_weights_that_overflow_or_turn_nan_later_get_no_score():
    agent = baselines.pretrained("CBM-v0")
    huge_layers = [(weights * np.float32(1e30), biases) for weights, biases in agent.layers]
    with pytest.raises(ValueError, match="NaN or an infinite number"):
        exact.evaluate("CBM-v0", dataclasses.replace(agent, layers=huge_layers))
    agent.layers[0][0][0, 0] = np.nan
    with pytest.raises(ValueError, match="NaN or an infinite number"):
        exact.evaluate("CBM-v0", agent)


def test_a_flipped_bit_gives_the_same_agent_or_a_clear_error(tmp_path):
    whole = (FORMATS / "agent-v1.npz").read_bytes()
    first_weights = baselines.load(FORMATS / "agent-v1.npz").layers[0][0]
    for bit in np.random.default_rng(0).integers(8 * len(whole), size=700):
        damaged = bytearray(whole)
        damaged[bit // 8] ^= 1 << bit % 8
        (tmp_path / "agent.npz").write_bytes(damaged)
        with contextlib.suppress(InputError):
            assert np.array_equal(baselines.load(tmp_path / "agent.npz").layers[0][0], first_weights)


def test_loading_never_unpickles(tmp_path, monkeypatch):
    np.savez(tmp_path / "object.npz", header=np.array([{"format_version": 1}], dtype=object))
    (tmp_path / "pickled.npz").write_bytes(pickle.dumps({}))
    (tmp_path / "cut.npz").write_bytes((FORMATS / "agent-v1.npz").read_bytes()[:900])
    for name in ("load", "loads"):
        monkeypatch.setattr(pickle, name, lambda *_, **__: pytest.fail("unpickled"))
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="not an agent saved by cbm-envs"):
            baselines.load(path)
