"""What a stack of wrappers does to observations and actions, if it does so without memory."""

from typing import Any

import numpy as np

from cbm_envs.engine.compiled import Array
from exact.contract import NotExactError
from exact.wrapping import batches
from exact.wrapping.rollouts import Rollout
from exact.wrapping.wrapped_env import WrappedEnv

MAX_STATES = 3_000_000  # that are shown to the wrappers, at some 30 µs each
_TEST_STEPS = (200, 20_000)  # most memory shows at once


class WrapperProbe:
    """Shows chosen observations to a copy of the stack, and reads off what comes out at either end."""

    def __init__(self, stack: WrappedEnv, seed: int) -> None:
        self._stack, self._seed, self._shown = stack, seed, 0
        self._game = None if stack.is_plain else stack.game(stack.count, seed)
        stack.action_space.seed(seed)

    def random_actions(self, count: int) -> Array:
        """Draw actions as the policy would give them."""
        return np.array([self._stack.action_space.sample() for _ in range(count)])

    def _pass(self, game: Rollout, observations: Array, actions: Array | None) -> tuple[Any, Array]:
        """Lead the stack to each observation in turn, and take its action there."""
        size, count = len(observations), game.count
        groups = np.minimum(np.arange(-count, -(-size // count) * count), size - 1).clip(0).reshape(-1, count)
        filler, seen = self.random_actions(count), []
        for now, following in zip(groups, [*groups[1:], groups[-1]], strict=True):
            game.show(observations[following])
            game.step(filler if actions is None else actions[now])
            seen.append(game.observations)
        steps = game.drain()
        if len(steps.taken) != len(groups) or not steps.taken.all():
            raise NotExactError("a wrapper repeats or skips steps")
        return batches.take(batches.join(seen), slice(size)), np.concatenate(steps.actions[1:])[:size]

    def seen(self, observations: Array) -> Any:
        """Return what the policy sees when the model gives these observations."""
        if self._game is None:
            for normaliser in self._stack.normalisers:
                observations = normaliser.normalize_obs(observations)
            return observations
        self._shown += len(observations)
        if self._shown > MAX_STATES:
            raise NotExactError(f"more than {MAX_STATES:,} states would have to pass through the wrappers")
        return self._pass(self._game, observations, None)[0]

    def done(self, observations: Array, actions: Array) -> Array:
        """Return what reaches the model when the policy takes these actions at these observations of the model."""
        return actions if self._game is None else self._pass(self._game, observations, actions)[1]

    def check_run(self, game: Rollout, seen: list[Any], actions: list[Array]) -> None:
        """Refuse unless the steps just played in `game` are what showing their states, in another order, gives."""
        steps, mechanics = game.drain(), self._stack.played.mechanics
        if len(steps.taken) != len(seen):
            raise NotExactError("a wrapper repeats or skips steps")
        order = np.random.default_rng(self._seed).permutation(np.flatnonzero(steps.taken))
        observations = mechanics.observe(np.concatenate(steps.states)[order])
        if batches.differing(self.seen(observations), batches.take(batches.join(seen), order)).any():
            raise NotExactError("the wrappers' observations depend on more than the present state")
        done = self.done(observations, np.concatenate(actions)[order])
        shown, played = (mechanics.decode(own, len(order)) for own in (done, np.concatenate(steps.actions)[order]))
        if batches.differing(shown, played).any():
            raise NotExactError("the wrappers change actions by chance or from memory")

    def check_memory(self) -> None:
        """Play random actions through a copy of the stack, and refuse if it shows memory or chance."""
        if self._game is None:
            return
        game, pool = self._stack.game(self._stack.count, self._seed + 1), self.random_actions(2000)
        rng = np.random.default_rng(self._seed)
        for total in _TEST_STEPS:
            seen, actions = (
                [],
                list(pool[rng.integers(len(pool), size=(max(total // game.count, total // 10), game.count))]),
            )
            for own in actions:
                seen.append(game.observations)
                game.step(own)
            self.check_run(game, seen, actions)

    def copies_are_independent(self) -> bool:
        """Say whether a copy of the stack plays the same beside another. Wrappers may share a global variable."""
        actions, runs = self.random_actions(60 * self._stack.count).reshape(60, -1, *self._stack.action_space.shape), []
        for company in (0, 1):
            game, *others = (self._stack.game(1, self._seed + i) for i in range(1 + company))
            seen = []
            for own, different in zip(actions, actions[::-1], strict=True):
                for other in others:
                    other.step(different)
                game.step(own)
                seen.append(game.observations)
            runs.append((batches.join(seen), game.drain().actions))
        return not any(
            batches.length(a) != batches.length(b) or batches.differing(a, b).any() for a, b in zip(*runs, strict=True)
        )
