"""Copies what a trained SB3 policy needs to act, as plain arrays."""

from typing import Any

import numpy as np
import torch
from sb3_contrib.qrdqn.policies import QRDQNPolicy
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.dqn.policies import DQNPolicy

from baselines.agents.networks import Layer
from baselines.learning.sb3.units import SharedPolicy
from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array


def copy_from(learner: Any) -> tuple[list[Layer], Layer | None]:
    """Return the layers from features to the actions' scores, and the scaling if observations are normalised."""
    policy = learner.policy
    modules = [module for module in _actor_modules(policy) if isinstance(module, torch.nn.Linear)]
    layers = [(_transposed(module.weight), _copied(module.bias)) for module in modules]
    if isinstance(policy, QRDQNPolicy):
        layers[-1] = _mean_over_quantiles(layers[-1], policy.n_quantiles)
    if hasattr(policy, "lstm_actor"):
        layers.insert(0, _lstm_layer(policy.lstm_actor))

    normaliser = learner.get_vec_normalize_env()
    if not normaliser.norm_obs:
        return layers, None
    # Features are clipped at 1, so they are divided by the normaliser's limit, and the first layer makes up for that.
    deviations = np.sqrt(normaliser.obs_rms.var + normaliser.epsilon)
    slopes = 1 / (deviations * normaliser.clip_obs)
    offsets = -normaliser.obs_rms.mean * slopes
    first_weights, first_biases = layers[0]
    layers[0] = (first_weights * normaliser.clip_obs, first_biases)
    return layers, (np.diag(slopes).astype(np.float32), offsets.astype(np.float32))


def _copied(tensor: torch.Tensor) -> Array:
    return np.array(tensor.detach().numpy())


def _transposed(tensor: torch.Tensor) -> Array:
    return np.array(tensor.detach().numpy().T, order="C")


def _actor_modules(policy: Any) -> list[Any]:
    if isinstance(policy, SharedPolicy):
        return policy.linear_layers()
    if isinstance(policy, ActorCriticPolicy):
        return [*policy.mlp_extractor.policy_net, policy.action_net]
    if isinstance(policy, DQNPolicy):
        return list(policy.q_net.q_net)
    if isinstance(policy, QRDQNPolicy):
        return list(policy.quantile_net.quantile_net)
    return [*policy.actor.latent_pi, policy.actor.mu]  # SAC and TQC


def _mean_over_quantiles(layer: Layer, quantiles: int) -> Layer:
    """An action's score is the mean of its quantiles, and that mean is again a linear layer."""
    weights, biases = layer
    return weights.reshape(len(weights), quantiles, -1).mean(axis=1), biases.reshape(quantiles, -1).mean(axis=0)


def _lstm_layer(lstm: Any) -> Layer:
    """Return one layer from [features, last output] to the four gates."""
    if lstm.num_layers > 1:
        raise checks.refuse("n_lstm_layers", lstm.num_layers, "1")
    weights = np.vstack([_transposed(lstm.weight_ih_l0), _transposed(lstm.weight_hh_l0)])
    return weights, _copied(lstm.bias_ih_l0 + lstm.bias_hh_l0)
