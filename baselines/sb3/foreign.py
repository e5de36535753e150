"""SB3 archives from elsewhere. Loading one unpickles, which runs whatever code it holds."""

import json
import pickle
import zipfile
from pathlib import Path
from typing import Any

import sb3_contrib
import stable_baselines3

from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array

# By a word in the module of the policy's class. PPO also loads A2C, and TD3 also loads DDPG.
_LOADERS: dict[str, Any] = {
    "recurrent": sb3_contrib.RecurrentPPO,
    "maskable": sb3_contrib.MaskablePPO,
    "qrdqn": sb3_contrib.QRDQN,
    "tqc": sb3_contrib.TQC,
    "crossq": sb3_contrib.CrossQ,
    "ars": sb3_contrib.ARS,
    "dqn": stable_baselines3.DQN,
    "sac": stable_baselines3.SAC,
    "td3": stable_baselines3.TD3,
}


class Foreign:
    def __init__(self, archive: Path, statistics: Path | None) -> None:
        try:
            with zipfile.ZipFile(archive) as members:
                words = json.loads(members.read("data"))["policy_class"]["__module__"].split(".")
            loader = next((loader for word, loader in _LOADERS.items() if word in words), stable_baselines3.PPO)
            self._learner = loader.load(archive, device="cpu", custom_objects={"buffer_size": 1})
            self._normaliser = None if statistics is None else pickle.loads(statistics.read_bytes())
        except Exception as error:
            raise checks.InputError(f"stable-baselines3 cannot load {archive} or its statistics: {error!r}") from None
        self.observation_space, self.action_space = self._learner.observation_space, self._learner.action_space

    def predict(self, observation: Array, **kwargs: Any) -> Any:
        seen = observation if self._normaliser is None else self._normaliser.normalize_obs(observation)
        return self._learner.predict(seen, **kwargs)
