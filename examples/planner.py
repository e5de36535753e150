"""A Monte Carlo planner. It tries every action in many imagined futures, in which a simple rule takes over."""

from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

import baselines
import exact

NAME = "CBOMLine-v0"
FUTURES = 32  # for each action


def plan(state: Any, futures: Any, rule: Any, seed: int) -> int:
    """Return the action with the highest mean return from this state to the end of the episode."""
    futures.set_state(state)
    futures.redraw_hidden(seed)  # without this, every copy would see the one true future
    actions = np.arange(futures.num_envs) // FUTURES
    observations, returns, terminated, _, _ = futures.step(actions)
    while not terminated.all():
        observations, rewards, terminated, _, _ = futures.step(rule(observations))
        returns += rewards
    return int(returns.reshape(-1, FUTURES).mean(axis=1).argmax())


def main(episodes: int = 40) -> NDArray[Any]:
    env: Any = gym.make(NAME)
    futures = gym.make_vec(NAME, FUTURES * env.action_space.n)
    rule = baselines.heuristic(NAME, "repair-worst")
    rng = np.random.default_rng(0)
    returns = np.zeros(episodes)
    for episode in range(episodes):
        env.reset(seed=episode)
        terminated = False
        while not terminated:
            action = plan(env.unwrapped.get_state(), futures, rule, seed=int(rng.integers(2**31)))
            _, reward, terminated, _, _ = env.step(action)
            returns[episode] += reward
    print(f"The planner: {returns.mean():.3f} ± {returns.std() / episodes**0.5:.3f}")
    print(f"Its simple rule: {exact.evaluate(NAME, rule).value:.3f}; the optimum: {exact.solve(NAME).value:.3f}")
    return returns


if __name__ == "__main__":
    main()
