"""Environments that record every step as the model sees it.

They stand in for the innermost environment in a copy of a user's wrappers, so the record is right whatever those do.
They can also *show* any observation to the wrappers, which reveals what a policy would see there, and what its action
would become.
"""

from typing import Any, NamedTuple, NoReturn

import numpy as np

from cbm_envs.core import checks
from cbm_envs.core.env import Env
from cbm_envs.core.model import TIME_LIMIT, Model
from cbm_envs.core.runner import Outputs, Runner
from cbm_envs.core.vector import VectorEnv
from cbm_envs.engine.batch import ENDED
from cbm_envs.engine.compiled import Array
from exact.simulation import discounting
from exact.simulation.steps import Steps

_LONGEST_WAIT = 20  # time limits, for a renewal at which to truncate


class _LoggedStep(NamedTuple):
    """The fields of `Steps` that come straight from the runner."""

    taken: Array
    states: Array
    notes: Array
    actions: Array
    rewards: Array
    info: Array
    observations: Array
    ages: Array
    terminated: Array
    dropped: Array  # whether thinning ended the episode


class RecordingRunner(Runner):
    """Logs each step or, while `shown` holds observations, only pretends to step to them.

    Only an episode of a discounted model is ever truncated, and only where the rest of it is negligible or, if
    `thinning` holds a generator, where it is drawn to be left out.
    """

    def __init__(self, model: Model, count: int, unit_keys: tuple[str, ...] = ()) -> None:
        self._episode_length = discounting.episode_length(model)
        super().__init__(model, count, self._episode_length, unit_keys)
        self.log: list[_LoggedStep] = []
        self.shown: Array | None = None
        self.thinning: np.random.Generator | None = None

    def step(self, actions: Any, outputs: Outputs) -> int:
        """Step or pretend to, and log it. Return the number of episodes that ended."""
        ages = self.batch.elapsed.copy()
        states = self.states.copy()
        notes = self._notes()
        dropped = self._drop(ages)
        if self.shown is None:
            episodes_ended = super().step(actions, outputs)
        else:
            self._pretend(actions, outputs)
            episodes_ended = 0
        self._log(ages, states, notes, outputs, dropped)
        return episodes_ended

    def _drop(self, ages: Array) -> Array:
        """Draw the episodes that thinning ends after this step, and move their clocks on to the time limit."""
        if self.thinning is None:
            return np.zeros(self.count, bool)
        share_now = discounting.share_played(self.model, ages)
        share_next = discounting.share_played(self.model, ages + 1)
        dropped = self.thinning.random(self.count) * share_now > share_next
        self.batch.elapsed[dropped] = self._episode_length - 1
        return np.asarray(dropped)

    def _notes(self) -> Array:
        return self.model.mechanics.condensed_notes(self.states, self.batch.notes)

    def _pretend(self, actions: Any, outputs: Outputs) -> None:
        self.batch.actions[:] = self.model.mechanics.action_rows(actions, self.count)
        outputs.observations[:] = self.shown
        outputs.rewards[:] = 0
        outputs.info[:] = 0
        outputs.flags[:] = [[False], [False], [True]]  # not terminated, not truncated, and with an `info`

    def _log(self, ages: Array, states: Array, notes: Array, outputs: Outputs, dropped: Array) -> None:
        # These are copies, because a wrapper may change the outputs in place.
        step = _LoggedStep(
            taken=ages != ENDED,
            states=states,
            notes=notes,
            actions=self.batch.actions.copy(),
            rewards=outputs.rewards.copy(),
            info=outputs.info[: len(self.info_keys)].T.copy(),
            observations=outputs.observations.copy(),
            ages=ages,
            terminated=outputs.flags[0].copy(),
            dropped=dropped,
        )
        self.log.append(step)

    def skip(self) -> None:
        """Log a step of a vector environment in which this one only restarts."""
        zeros = Outputs(*(np.zeros_like(array) for array in self.outputs()))
        self._log(np.full(self.count, ENDED), self.states.copy(), self._notes(), zeros, np.zeros(self.count, bool))

    def drain(self) -> Steps:
        """Return the steps since the last call."""
        if not self.log:
            raise checks.InputError("the wrappers never step the environment inside them, so nothing can be scored")
        logged = _LoggedStep(*(np.array(field) for field in zip(*self.log, strict=True)))
        self.log.clear()

        # The model answers for a flat batch of steps.
        mechanics = self.model.mechanics
        count = logged.taken.size
        info = {key: logged.info[..., column].ravel() for column, key in enumerate(self.info_keys)}
        durations = np.broadcast_to(mechanics.duration(info), count).astype(float)
        ended = logged.terminated | logged.dropped
        if mechanics.discount is None:
            renewed = mechanics.renewed(logged.observations.reshape(count, -1), info)
        else:
            ended = ended | (logged.ages == self._episode_length - 1)
            renewed = ended.copy()
        fields = logged._asdict()
        weights = discounting.step_weights(self.model, logged.ages, fields.pop("terminated"))
        del fields["dropped"]
        if self.thinning is not None:
            weights /= discounting.share_played(self.model, logged.ages)
        shape = logged.taken.shape
        return Steps(
            **fields, ended=ended, durations=durations.reshape(shape), renewed=renewed.reshape(shape), weights=weights
        )


class _Recording:
    runner: Any
    varies = False  # whether a wrapper replaces the model between episodes

    def set_state(self, state: Any) -> NoReturn:
        raise checks.InputError("a wrapper sets the machine's state, so the policy's value is not one of this model")

    def _check_start(self, options: dict[str, Any] | None) -> None:
        """A long-run average forgets its start, but a discounted total does not."""
        start_options = set(options or ()) - {"reset_mask"}
        if start_options and self.runner.model.mechanics.discount is not None:
            raise checks.InputError(
                f"a wrapper starts episodes with the options {', '.join(sorted(start_options))}, but a discounted "
                "value is that from the model's own start; set the start in the parameters, or leave the wrapper out"
            )

    def drain(self) -> Steps:
        """Return the steps since the last call."""
        steps: Steps = self.runner.drain()
        return steps


class RecordingVectorEnv(_Recording, VectorEnv):
    """A native vector environment without a time limit."""

    def __init__(self, model: Model, count: int, autoreset_mode: Any, unit_keys: tuple[str, ...] = ()) -> None:
        self.unit_keys = unit_keys
        super().__init__(count, max_episode_steps=-1, autoreset_mode=autoreset_mode, model=model)
        self.runner = RecordingRunner(model, count, unit_keys)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        """Start an episode in every copy, or in some."""
        self._check_start(options)
        return super().reset(seed=seed, options=options)


class RecordingEnv(_Recording, Env):
    """A single environment whose machine runs on through truncations, as restarting it would bias a long-run mean.

    The time limit waits for the next renewal. Wrappers and policies then start afresh with a machine that is new.
    With a discount the time limit is ignored, as the value is a total from the start to the horizon, or for ever.
    """

    def __init__(self, model: Model, time_limit: int | None, unit_keys: tuple[str, ...] = ()) -> None:
        self.unit_keys = unit_keys
        self.time_limit = time_limit
        self._elapsed = 0
        self._seeded = False
        self._earlier_episodes: list[Steps] = []  # under models that have since been replaced
        super().__init__(model=model)
        self.varies = False  # loading the first model is no change

    def load(self, model: Model) -> None:
        """Switch to another model. A cycle is then a whole episode, as its steps share their parameters."""
        if getattr(self, "runner", None) and self.runner.log:
            self._earlier_episodes.append(self._drain_episode(has_ended=True))
        super().load(model)
        self.runner = RecordingRunner(model, 1, self.unit_keys)
        self.varies = True

    def _drain_episode(self, has_ended: bool) -> Steps:
        steps: Steps = self.runner.drain()
        if self.varies:
            last_step = np.flatnonzero(steps.taken)[-1:]
            steps.renewed[:] = False
            steps.renewed[last_step] = has_ended
        return steps

    def drain(self) -> Steps:
        """Return the steps since the last call."""
        records = self._earlier_episodes
        self._earlier_episodes = []
        if self.runner.log or not records:
            records.append(self._drain_episode(has_ended=self._elapsed == 0))
        return Steps.one_after_another(records)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        """Start an episode. Only the first seed counts, and a value is always that from the model's own start."""
        self._check_start(options)
        if self._running:
            return self.runner.observe()[0], self._first_info()
        if self._seeded:
            seed = None
        self._seeded = True
        self._elapsed = 0
        return super().reset(seed=seed)

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Take a step, and truncate at the first renewal past the time limit."""
        observation, reward, terminated, _, info = super().step(action)
        if self.runner.shown is None:
            self._elapsed += 1
        if self.model.mechanics.discount is None:
            truncated = self._truncates(observation, info)
        else:  # `Env` reports any end of an episode as a termination, and here the runner can also truncate
            truncated = terminated and not self._outputs.flags[0, 0]
            terminated = terminated and not truncated
        if terminated or truncated:
            self._elapsed = 0
        return observation, reward, terminated, truncated, info

    def _truncates(self, observation: Array, info: dict[str, Any]) -> bool:
        limit = self.time_limit
        if not limit and self.varies:
            limit = TIME_LIMIT  # or else the parameters would be drawn only once
        if not limit or self._elapsed < limit:
            return False
        if self._elapsed >= _LONGEST_WAIT * limit:
            return True
        batch_info = {key: np.array([value]) for key, value in info.items()}
        return bool(self.model.mechanics.renewed(observation[None], batch_info)[0])
