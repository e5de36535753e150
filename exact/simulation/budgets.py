"""How long a simulation runs, and in how many environments."""

import math
from typing import NamedTuple

from cbm_envs.core.model import Model
from exact.simulation import discounting
from exact.simulation.players import Player

MOST_CHAINS = 512
_MOST_COPIES = 32  # of a user's wrappers, which step one environment at a time
_ENOUGH_CHAINS = 16  # for their spread to give an interval

# Steps of one chain. It must be long enough to forget its start.
_SHORTEST_WINDOW = 256
_SHORT_CHAIN = 512
_LONG_CHAIN = 2048
_LONGEST_CHAIN = 2**17

# For a discounted model.
FEWEST_EPISODES = 40  # for any interval
FEWEST_ROUNDS = 4  # episodes of each chain; they show whether the chains depend on one another

# Steps over all chains.
_FEWEST_STEPS = 20_000
_USUAL_STEPS = 4_000_000
_MOST_STEPS_THROUGH_WRAPPERS = 2_000_000
_SMALLEST_LIMIT = 50_000


class Budget(NamedTuple):
    """The length of a run, in steps over all its environments.

    Attributes:
        least: The steps to score, at the least. The start of each chain is played, but not scored.
        limit: The steps to play, at the most.
    """

    least: int
    limit: int

    def first_window(self, chains: int) -> float:
        """Return the steps of each chain after which `least` steps have been scored."""
        return max(self.least / chains * 8 / 7, _SHORTEST_WINDOW)


def _step_size(model: Model) -> int:
    """A step of a large fleet takes longer than one of a single machine, and says more."""
    return math.ceil(model.mechanics.machines / 2)


def usual_steps(model: Model) -> int:
    """Return the length of a simulation for which none is given."""
    return max(_USUAL_STEPS // _step_size(model), _steps_of_fewest_episodes(model))


def _steps_of_fewest_episodes(model: Model) -> int:
    return _ENOUGH_CHAINS * FEWEST_ROUNDS * discounting.episode_length(model)


def fewest_steps(model: Model) -> int:
    """Return the length below which an interval would be mostly its allowance for unseen events."""
    return max(_FEWEST_STEPS // _step_size(model), _ENOUGH_CHAINS * _SHORT_CHAIN, _steps_of_fewest_episodes(model))


def chains_for(model: Model, is_native: bool = True, steps: int | None = None) -> int:
    """Return how many environments should run side by side. Few `steps` go to few chains, which are then longer."""
    chains = max(MOST_CHAINS // _step_size(model), _ENOUGH_CHAINS)
    if not is_native:
        chains = min(chains, _MOST_COPIES)
    episode_length = discounting.episode_length(model)
    if episode_length:
        affordable = (steps or usual_steps(model)) // (FEWEST_ROUNDS * episode_length)
        return min(chains, max(affordable, 1))
    if steps is None:
        return chains
    long_chains = steps // _LONG_CHAIN
    short_chains = min(steps // _SHORT_CHAIN, _ENOUGH_CHAINS)
    return min(chains, max(long_chains, short_chains, 1))


def at_most(steps: int) -> Budget:
    """Play no more than `steps`. Marks are placed from early on, so that slow cycles still end in time."""
    return Budget(least=steps // 3, limit=steps)


def at_least(steps: int, player: Player) -> Budget:
    """Score `steps`, and play up to twice as many if the run needs that to settle."""
    shortest_run = _SHORT_CHAIN * player.count
    return Budget(least=steps, limit=max(2 * steps, _SMALLEST_LIMIT, shortest_run))


def until_settled(least: int, most: int, player: Player) -> Budget:
    """Score from `least` to `most` steps, and go on far longer if the run has not forgotten its start by then."""
    if player.is_native:
        machine_steps = _LONGEST_CHAIN * MOST_CHAINS
        longest_run = min(machine_steps // player.model.mechanics.machines, _LONGEST_CHAIN * player.count)
    else:
        longest_run = _MOST_STEPS_THROUGH_WRAPPERS
    return Budget(least, limit=max(4 * most, longest_run))
