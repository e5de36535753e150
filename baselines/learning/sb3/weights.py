"""Copies what a trained SB3 policy needs to act, as plain arrays."""

from typing import Any

import numpy as np
import torch

from baselines.agents.networks import Layer
from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array


def _array(tensor: torch.Tensor) -> Array:
    return np.array(tensor.detach().numpy().T, order="C")


def _modules(policy: Any) -> list[Any]:
    if hasattr(policy, "linear_layers"):
        return list(policy.linear_layers())
    if hasattr(policy, "action_net"):
        return [*policy.mlp_extractor.policy_net, policy.action_net]
    if hasattr(policy, "actor"):
        return [*policy.actor.latent_pi, policy.actor.mu]
    return list(policy.q_net.q_net if hasattr(policy, "q_net") else policy.quantile_net.quantile_net)


def of(learner: Any) -> tuple[list[Layer], Layer | None]:
    """Return the layers from features to the actions' scores, and the scaling if observations are normalised."""
    policy, normaliser = learner.policy, learner.get_vec_normalize_env()
    layers = [(_array(own.weight), _array(own.bias)) for own in _modules(policy) if isinstance(own, torch.nn.Linear)]
    if hasattr(policy, "quantile_net"):  # an action's score is the mean of its quantiles
        weights, biases = (part.reshape(*part.shape[:-1], policy.n_quantiles, -1).mean(-2) for part in layers[-1])
        layers[-1] = weights, biases
    if lstm := getattr(policy, "lstm_actor", None):
        if lstm.num_layers > 1:
            raise checks.refuse("n_lstm_layers", lstm.num_layers, "1")
        joined = np.vstack([_array(lstm.weight_ih_l0), _array(lstm.weight_hh_l0)])
        layers.insert(0, (joined, _array(lstm.bias_ih_l0 + lstm.bias_hh_l0)))
    if not normaliser.norm_obs:
        return layers, None
    # Features are clipped at 1, so they are divided by the normaliser's limit, and the first layer makes up for that.
    slopes = 1 / (np.sqrt(normaliser.obs_rms.var + normaliser.epsilon) * normaliser.clip_obs)
    layers[0] = layers[0][0] * normaliser.clip_obs, layers[0][1]
    return layers, (np.diag(slopes).astype(np.float32), (-normaliser.obs_rms.mean * slopes).astype(np.float32))
