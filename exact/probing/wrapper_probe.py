"""What a user's wrappers do to observations and actions, if they do so without memory."""

from typing import Any, NamedTuple

import numpy as np

from cbm_envs.engine.compiled import Array
from exact.contract import NotExactError
from exact.wrapping import batches
from exact.wrapping.rollouts import Rollout
from exact.wrapping.wrapped_env import WrappedEnv

MAX_STATES = 3_000_000  # that are shown to the wrappers, at some 30 µs each
_TEST_STEPS = (200, 20_000)  # a short run comes first, as most memory shows at once
_ACTION_POOL = 2000  # drawing an action from a space is slow, so long runs reuse this many
_INDEPENDENCE_STEPS = 60


class Play(NamedTuple):
    """A rollout, with what the policy saw and did at each of its steps."""

    rollout: Rollout
    observations: list[Any]
    actions: list[Array]

    def step(self, actions: Array) -> None:
        """Take a step, and record it."""
        self.observations.append(self.rollout.observations)
        self.actions.append(actions)
        self.rollout.step(actions)


class WrapperProbe:
    """Shows chosen observations to a copy of the wrappers, and reads off what comes out at either end."""

    def __init__(self, env: WrappedEnv, seed: int) -> None:
        self._env = env
        self._seed = seed
        self._states_shown = 0
        self._rollout = None if env.is_plain else env.rollout(env.count, seed)
        env.action_space.seed(seed)

    def policy_observations(self, observations: Array) -> Any:
        """Return what the policy sees when the model gives these observations."""
        if self._rollout is None:
            return self._env.normalise(observations)
        self._states_shown += len(observations)
        if self._states_shown > MAX_STATES:
            raise NotExactError(f"more than {MAX_STATES:,} states would have to pass through the wrappers")
        policy_observations, _ = self._pass_through(self._rollout, observations, None)
        return policy_observations

    def model_actions(self, observations: Array, actions: Array) -> Array:
        """Return what reaches the model when the policy takes these actions at these observations of the model."""
        if self._rollout is None:
            return actions
        _, model_actions = self._pass_through(self._rollout, observations, actions)
        return model_actions

    def check_play(self, play: Play) -> None:
        """Raise NotExactError unless showing the states of a play, in another order, gives what happened in it."""
        steps = play.rollout.drain()
        if len(steps.taken) != len(play.observations):
            raise NotExactError("a wrapper repeats or skips steps")
        mechanics = self._env.played_model.mechanics
        order = np.random.default_rng(self._seed).permutation(np.flatnonzero(steps.taken))
        observations = mechanics.observe(np.concatenate(steps.states)[order])

        seen_in_play = batches.take(batches.join(play.observations), order)
        if batches.differing(self.policy_observations(observations), seen_in_play).any():
            raise NotExactError("the wrappers' observations depend on more than the present state")

        actions_when_shown = self.model_actions(observations, np.concatenate(play.actions)[order])
        decisions_when_shown = mechanics.decode(actions_when_shown, len(order))
        decisions_in_play = mechanics.decode(np.concatenate(steps.actions)[order], len(order))
        if batches.differing(decisions_when_shown, decisions_in_play).any():
            raise NotExactError("the wrappers change actions by chance or from memory")

    def check_memory(self) -> None:
        """Play random actions through a copy of the wrappers, and raise NotExactError if they show memory or chance."""
        rollout = self._env.rollout(self._env.count, self._seed + 1)
        pool = self._random_actions(_ACTION_POOL)
        rng = np.random.default_rng(self._seed)
        for total_steps in _TEST_STEPS:
            # However many environments there are, each must run long enough for a slow memory to show.
            steps_each = max(total_steps // rollout.count, total_steps // 10)
            play = Play(rollout, [], [])
            for actions in pool[rng.integers(len(pool), size=(steps_each, rollout.count))]:
                play.step(actions)
            self.check_play(play)

    def copies_are_independent(self) -> bool:
        """Say whether a copy of the wrappers plays the same beside another. Wrappers may share a global variable."""
        actions = self._random_actions(_INDEPENDENCE_STEPS * self._env.count)
        actions = actions.reshape(_INDEPENDENCE_STEPS, -1, *self._env.action_space.shape)
        alone = self._run(actions, with_neighbour=False)
        beside_another = self._run(actions, with_neighbour=True)
        for first, second in zip(alone, beside_another, strict=True):
            if batches.length(first) != batches.length(second) or batches.differing(first, second).any():
                return False
        return True

    def _run(self, actions: Array, with_neighbour: bool) -> tuple[Any, Array]:
        """Play these actions. Return what the policy would see, and the actions that reach the model."""
        rollout = self._env.rollout(1, self._seed)
        neighbour = self._env.rollout(1, self._seed + 1) if with_neighbour else None
        observations = []
        for step_actions, neighbour_actions in zip(actions, actions[::-1], strict=True):
            if neighbour is not None:
                neighbour.step(neighbour_actions)
            rollout.step(step_actions)
            observations.append(rollout.observations)
        return batches.join(observations), rollout.drain().actions

    def _random_actions(self, count: int) -> Array:
        return np.array([self._env.action_space.sample() for _ in range(count)])

    def _pass_through(self, rollout: Rollout, observations: Array, actions: Array | None) -> tuple[Any, Array]:
        """Lead the wrappers to each observation in turn, and take its action there, or else an arbitrary one.

        Returns:
            What the policy sees at each observation, and the action that reaches the model from there.
        """
        size = len(observations)
        # Each step serves one group of rows, a row for each environment. The last group is filled up with the last row.
        padded_size = size + -size % rollout.count
        groups = np.minimum(np.arange(padded_size), size - 1).reshape(-1, rollout.count)
        arbitrary_actions = self._random_actions(rollout.count)

        # A step takes the actions for the group that is in view, and brings the next group into view.
        seen = []
        step_actions = arbitrary_actions if actions is None else actions[np.zeros(rollout.count, int)]
        for group in groups:
            rollout.show(observations[group])
            rollout.step(step_actions)
            seen.append(rollout.observations)
            if actions is not None:
                step_actions = actions[group]
        rollout.step(step_actions)

        steps = rollout.drain()
        if len(steps.taken) != len(groups) + 1 or not steps.taken.all():
            raise NotExactError("a wrapper repeats or skips steps")
        return batches.take(batches.join(seen), slice(size)), np.concatenate(steps.actions[1:])[:size]
