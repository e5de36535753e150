"""SB3 archives from elsewhere. Loading one unpickles, which runs whatever code it holds."""

import pickle
from pathlib import Path
from typing import Any

import sb3_contrib
import stable_baselines3
from stable_baselines3.common import save_util
from stable_baselines3.common.vec_env import VecNormalize

from cbm_envs.core import checks
from exact.probing import sb3

# An archive does not name its algorithm, so its policy's class must tell. PPO loads A2C and TRPO, and TD3 DDPG.
_LOADERS: tuple[Any, ...] = (
    *(sb3_contrib.RecurrentPPO, sb3_contrib.MaskablePPO, sb3_contrib.QRDQN, sb3_contrib.TQC, sb3_contrib.CrossQ),
    *(sb3_contrib.ARS, stable_baselines3.DQN, stable_baselines3.SAC, stable_baselines3.TD3, stable_baselines3.PPO),
)


def _loader(policy_class: type) -> Any:
    for loader in _LOADERS:
        if issubclass(policy_class, tuple(loader.policy_aliases.values())):
            return loader
    raise TypeError(f"its policy class {policy_class.__name__} belongs to no known algorithm")


def load(archive: Path, statistics: Path | None) -> Any:
    """Return the SB3 model. Like a live one, it gives its statistics through `get_vec_normalize_env`."""
    try:
        data: Any = save_util.load_from_zip_file(archive, device="cpu")[0]
        loader = _loader(data["policy_class"])
        model = loader.load(archive, device="cpu", custom_objects={"buffer_size": 1})  # scoring needs no replay buffer
        normaliser = None if statistics is None else pickle.loads(statistics.read_bytes())
    except Exception as error:  # unpickling can fail in any way
        raise checks.InputError(f"stable-baselines3 cannot load {archive} or its statistics: {error!r}") from None

    if normaliser is not None:
        if not isinstance(normaliser, VecNormalize) or normaliser.observation_space != model.observation_space:
            raise checks.InputError(f"{statistics} holds no VecNormalize statistics for the observations of {archive}")
        sb3.attach_normaliser(model, normaliser)
    return model
