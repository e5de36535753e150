"""Bootstraps all of a step's truncated episodes at once."""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback


class BatchBootstrap(BaseCallback):
    """Adds γ · V(last observation) to the reward of each truncated episode, in the place of SB3's on-policy rollout.

    SB3 does the same with a call of the network for each episode. With short episodes, that is most of a run's time.
    """

    def _on_step(self) -> bool:
        infos = self.locals["infos"]
        truncated = [i for i in np.flatnonzero(self.locals["dones"]) if infos[i]["TimeLimit.truncated"]]
        if not truncated:
            return True
        policy: Any = self.model.policy
        observations, _ = policy.obs_to_tensor(np.array([infos[i]["terminal_observation"] for i in truncated]))
        with torch.no_grad():
            values = policy.predict_values(observations)[:, 0].numpy()
        self.locals["rewards"][truncated] += self.model.gamma * values  # type: ignore[attr-defined]
        for i in truncated:
            infos[i]["TimeLimit.truncated"] = False  # or SB3 would add it again
        return True
