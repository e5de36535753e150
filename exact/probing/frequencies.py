"""Tests whether the actions that a policy took follow the probabilities that it offers."""

import numpy as np

from cbm_envs.engine.compiled import Array

_STANDARD_ERRORS = 6
_TINY = 1e-12


def follow(actions: Array, probabilities: Array, batch_size: int) -> bool:
    """Say whether actions could have been drawn from these rows of probabilities.

    Two things must be as expected: how often each action was taken, and the log-likelihood of them all. One draw may
    serve a whole batch, so a call counts as one piece of evidence, and the variances are multiplied by `batch_size`.
    """
    action_count = probabilities.shape[1]
    actions = actions.clip(0, action_count - 1)
    if (probabilities[np.arange(len(actions)), actions] == 0).any():
        return False

    residuals = np.eye(action_count)[actions] - probabilities
    count_variances = (probabilities * (1 - probabilities)).sum(axis=0)
    counts_fit = _is_within_noise(residuals.sum(axis=0), count_variances, batch_size, largest_term=1)

    logs = np.log(np.maximum(probabilities, _TINY))
    expected_logs = (probabilities * logs).sum(axis=1)
    log_variances = (probabilities * logs**2).sum(axis=1) - expected_logs**2
    likelihood_fits = _is_within_noise((residuals * logs).sum(), log_variances.sum(), batch_size, largest_term=3)
    return counts_fit and likelihood_fits


def _is_within_noise(deviation: Array, variance: Array, batch_size: int, largest_term: float) -> bool:
    """Apply a normal test, with room for a few terms where events are too rare for the normal law."""
    standard_error = np.sqrt(np.maximum(variance * batch_size, 0))
    allowed = _STANDARD_ERRORS * (standard_error + largest_term * batch_size)
    return bool(np.all(np.abs(deviation) <= allowed))
