"""Write an agent, train it, score it, and see where it loses. This writes q-learning.png."""

from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

import baselines
import cbm_envs
import exact


def q_learning(env: gym.Env[Any, Any], steps: int, seed: int) -> NDArray[Any]:
    """Return the greedy action for each state, after tabular Q-learning."""
    assert isinstance(env.observation_space, gym.spaces.Discrete)
    rng = np.random.default_rng(seed)
    values = np.zeros((env.observation_space.n, 2))
    visits = np.zeros_like(values)
    state, _ = env.reset(seed=seed)
    for _ in range(steps):
        action = int(rng.integers(2) if rng.random() < 0.05 else values[state].argmax())
        next_state, reward, _, truncated, _ = env.step(action)
        visits[state, action] += 1
        target = float(reward) + 0.98 * values[next_state].max()
        values[state, action] += (target - values[state, action]) / visits[state, action] ** 0.6
        state = env.reset()[0] if truncated else next_state
    return np.asarray(values.argmax(axis=1))


def main() -> None:
    env = cbm_envs.StateIndex(gym.make("BufferPM-v0"))
    actions = q_learning(env, steps=300_000, seed=0)

    result = baselines.score(env, actions)
    print(f"Value {result.value:.4f}, optimum {result.optimum:.4f}, gap {result.gap:.1%} ({result.method})")
    exact.plot(env, actions, path="q-learning.png", overwrite=True)


if __name__ == "__main__":
    main()
