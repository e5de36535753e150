"""Scores by simulation, for policies that sample or remember, and for models too large to solve."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from scipy import special

from cbm_envs import checks, ids
from exact.policies import Actor, plain_model, played_model

DEFAULT_STEPS = 4_000_000
MAX_WARM_UP = 1_000_000
_CHAINS = 512


@dataclass(frozen=True)
class Estimate:
    value: float
    interval: tuple[float, float]
    metrics: dict[str, float]  # each entry of `info`, in the same unit of time as the value
    steps: int  # that were scored


def simulate(
    env: ids.Target,
    policy: Any,
    seed: int = 0,
    *,
    steps: int = DEFAULT_STEPS,
    confidence: float = 0.95,
    deterministic: bool = True,
) -> Estimate:
    """Estimate the policy's value from at least `steps` steps. `deterministic` is passed on to its `predict`.

    A continuing task runs as independent chains that are never restarted. Each is scored after a warm-up of random
    length, so that neither the new machine at the start nor a common rhythm of the chains biases the mean.
    """
    model = played_model(plain_model(env), policy)
    if not 0 < checks.number("confidence", confidence, 0, 1) < 1:
        raise checks.refuse("confidence", confidence, "between 0 and 1")
    length = math.ceil(checks.integer("steps", steps, 1) / _CHAINS / model._episode_steps) * model._episode_steps
    warm_up = max(10 * model._settling_steps, length // 8) if model._settling_steps else 0
    if 10 * model._settling_steps > MAX_WARM_UP:
        raise checks.TooLargeError(
            f"this model needs about {model._settling_steps:,} steps to forget its start, and simulation allows "
            f"{MAX_WARM_UP // 10:,}; use a longer period or a coarser model"
        )
    length = max(length, warm_up)
    rng = np.random.default_rng(checks.integer("seed", seed))
    begins = rng.integers(warm_up, 2 * warm_up, _CHAINS, endpoint=True)

    envs = ids.family_of(model).vector(_CHAINS, autoreset_mode=AutoresetMode.SAME_STEP, model=model)
    actor, keys = Actor(model, policy, deterministic), envs._engine.info_keys
    observations, _ = envs.reset(seed=int(rng.integers(2**63)))
    starting, totals, step_totals = np.ones(_CHAINS, bool), *np.zeros((2, 2 + len(keys), _CHAINS))
    for step in range(2 * warm_up + length):
        observations, rewards, starting, _, info = envs.step(actor.act(observations, starting))
        if step >= warm_up:
            step_totals[0], step_totals[1], step_totals[2:] = rewards, model._duration(info), [info[k] for k in keys]
            totals += step_totals * ((begins <= step) & (step < begins + length))

    earned, time, *measures = totals
    scores = earned if model.maximise else 0 - earned
    value = float(scores.sum() / time.sum())
    error = np.std(scores - value * time, ddof=1) / math.sqrt(_CHAINS) / time.mean()
    reach = float(special.stdtrit(_CHAINS - 1, (1 + confidence) / 2) * error)
    metrics = {key: float(total.sum() / time.sum()) for key, total in zip(keys, measures, strict=True)}
    return Estimate(value, (value - reach, value + reach), metrics, length * _CHAINS)
