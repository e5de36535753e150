import gymnasium as gym
import numpy as np
import pytest

from tests.examples import IDS, ONE_OF_EACH


@pytest.mark.parametrize("name", IDS)
def test_frames_and_text_follow_the_steps(name):
    drawn = gym.make(name, render_mode="rgb_array")
    written = gym.make(name, render_mode="ansi")
    drawn.reset(seed=0)
    written.reset(seed=0)
    first = drawn.render()
    action = drawn.action_space.sample()
    drawn.step(action)
    written.step(action)
    second = drawn.render()
    assert (second.shape, second.dtype) == ((480, 800, 3), np.uint8)
    below_the_title = np.s_[70:]
    assert not np.array_equal(first[below_the_title], second[below_the_title])
    assert f"Step 1: {written.unwrapped.model.describe_action(action)}" in written.render()


@pytest.mark.parametrize("name", ONE_OF_EACH)
def test_record_video(name, tmp_path):
    env = gym.wrappers.RecordVideo(gym.make(name, render_mode="rgb_array"), str(tmp_path / "video"))
    env.reset(seed=0)
    env.step(0)
    env.step(1)
    env.close()
    (video,) = (tmp_path / "video").glob("*.mp4")
    assert video.stat().st_size > 2000


def test_human_mode_prints_where_there_is_no_screen(capsys):
    env = gym.make("BufferPM-v0", render_mode="human")
    env.reset(seed=0)
    env.step(1)
    env.close()
    assert "Step 1: start preventive maintenance" in capsys.readouterr().out


def test_a_vector_renders_each_copy():
    envs = gym.make_vec("CBM-v0", 2, render_mode="ansi")
    envs.reset(seed=0)
    envs.step([0, 1])
    assert ["schedule maintenance" in text for text in envs.render()] == [False, True]
