import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode

from cbm_envs import CBMP, CBOM


def through_json(spec):
    return EnvSpec.from_json(spec.to_json())


def test_a_spec_with_nested_records_survives_json():
    model = CBOM(batches=5)
    spec = gym.make("CBOM-v0", model=model).spec
    assert gym.make(through_json(spec)).unwrapped.model == model


@pytest.mark.parametrize("mode", AutoresetMode)
def test_a_vector_spec_with_an_enum_and_numpy_numbers_survives_json(mode):
    envs = gym.make_vec("CBMP-v0", np.int64(3), autoreset_mode=mode, revenue=np.float32(2))
    rebuilt = gym.make_vec(through_json(envs.spec))
    assert (rebuilt.num_envs, rebuilt.autoreset_mode, rebuilt.model) == (3, mode, CBMP(revenue=2))


@pytest.mark.parametrize("kind", [TypeError, ValueError])
def test_an_unknown_keyword_is_both_kinds_of_error(kind):
    with pytest.raises(kind, match="unexpected keyword argument 'from_pixels'"):
        gym.make("CBMP-v0", from_pixels=False)
