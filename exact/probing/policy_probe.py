"""Finds out, by experiment, whether a policy in its environment is a fixed table.

The policy first plays as in the user's own loop. It must then give the same actions for the same observations in
another order, and in other batch sizes. The wrappers must do in play what they do when the states are shown to them one
by one. Such a check can miss behaviour that is rarer than the calls made, that begins later, or that needs a history
which did not occur. It is made longer if the policy is seen to draw random numbers or to change a variable.
"""

import contextlib
import time
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from cbm_envs import ids
from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array
from exact.contract import NotExactError
from exact.policies import Policy
from exact.probing.actors import Actor
from exact.probing.wrapper_probe import WrapperProbe
from exact.wrapping import batches
from exact.wrapping.wrapped_env import WrappedEnv

_CALLS, _SB3_CALLS, _SUSPECT_CALLS = 300, 150, 50_000  # in play; three times as many follow in another order
_SECONDS, _SUSPECT_SECONDS = 2.0, 10.0  # after which a slow policy gets fewer calls
_LEAST_CALLS, _MOST_ROWS = 100, 100_000
_OTHER_SIZES = (37, 211)
_CHUNK = 1 << 16
_ASKED_TWICE = 200_000  # states
_ROUNDING = 1e-3  # by which an action may differ between batch sizes
_STANDARD_ERRORS = 6


def _is_table(policy: Any) -> bool:
    """This project's own policies and agents need no examination. A subclass does."""
    return (type(policy) is Policy and not policy.samples) or ("is_table" in vars(type(policy)) and policy.is_table)


def _within(calls: int, seconds: float) -> Iterator[int]:
    deadline = time.monotonic() + seconds
    for call in range(calls):
        if call >= _LEAST_CALLS and time.monotonic() > deadline:
            return
        yield call


class PolicyProbe:
    """A policy in an environment. Use it inside `contained`; it is examined when its table is first asked for.

    Attributes:
        calls: How often the policy was called to check it.
    """

    def __init__(self, env: ids.Target, policy: Any, seed: int, deterministic: bool) -> None:
        self.seed, self.calls = checks.integer("seed", seed), 0
        self.stack = WrappedEnv(env, policy)
        self.actor = Actor(policy, self.stack, checks.flag("deterministic", deterministic))
        self.env = self.stack
        self.policy = policy
        self.guard = self.actor.traces
        self.remarks = self.actor.remarks
        self.other_rules = ""
        if self.env.played_model != self.env.model:
            self.other_rules = str(policy.other_rules or f"it sets {', '.join(policy.overrides)} itself")
        self._rng, self._asked = np.random.default_rng(seed), 0
        self._trusted = _is_table(policy) and self.stack.is_plain
        self._batchable = self._trusted  # whether one call may serve unrelated environments
        self._samples = self.varies = False

    @contextlib.contextmanager
    def contained(self) -> Iterator[None]:
        """Leave the user's environment, networks and random generators as they were before this block."""
        with self.stack.guarded(), self.actor.traces.undone(self.seed):
            yield

    @cached_property
    def _composition(self) -> WrapperProbe:
        return WrapperProbe(self.stack, self.seed)

    def _play(self) -> tuple[Any, Array]:
        """Play as the user's own loop would. Return what the policy saw, and what it did."""
        self._game = game = self.stack.game(self.stack.count, self.seed)
        self._seen, self._actions, memory = [], [], None
        calls = min(_SB3_CALLS if self.actor.is_from_sb3 else _CALLS, max(_MOST_ROWS // game.count, _LEAST_CALLS))
        for _ in _within(calls, _SECONDS):
            actions, memory = self.actor.act(game.observations, memory, game.starts)
            self._seen.append(game.observations)
            self._actions.append(actions)
            game.step(actions)
            self.calls, self.varies = self.calls + 1, game.varies
            if memory is not None:
                self._batchable = True
                raise NotExactError("the policy is recurrent")
        return batches.join(self._seen), np.concatenate(self._actions)

    def _repeats(self, seen: Any, actions: Array, calls: int, seconds: float) -> bool:
        """Say whether the policy does the same again, in a random order."""
        asked, answers = [], []
        for call in _within(calls, seconds):
            asked.append(self._rng.integers(len(actions), size=self.stack.count))
            answers.append(self.actor.act(batches.take(seen, asked[-1]))[0])
            self.calls += 1
            if (
                call % 500 == 49
                and batches.differing(np.concatenate(answers[-500:]), actions[np.ravel(asked[-500:])]).any()
            ):
                return False
        return not batches.differing(np.concatenate(answers), actions[np.ravel(asked)]).any()

    def _check_policy(self) -> None:
        traces = self.actor.traces
        draws, variables = traces.draws(), traces.variables()
        seen, actions = self._play()
        repeats = self._repeats(seen, actions, 3 * self.calls, _SECONDS)
        drew, changed = traces.draws() != draws, traces.variables() != variables and not self.actor.is_from_sb3
        if repeats and (drew or changed):
            repeats = self._repeats(seen, actions, _SUSPECT_CALLS, _SUSPECT_SECONDS)
        if not repeats:
            self._batchable = drew and not changed
            if not self.actor.offers_chances:
                kind = (
                    "draws its actions at random" if self._batchable else "gives different actions for one observation"
                )
                raise NotExactError(f"the policy {kind}")
            self._check_chances(seen)
            self._samples = True
            return
        for size in _OTHER_SIZES:
            rows = self._rng.integers(len(actions), size=size)
            self.actor.forget_way()
            apart = batches.differing(self.actor.act(batches.take(seen, rows))[0], actions[rows], _ROUNDING)
            if len(set(rows[apart])) > 3:
                raise checks.InputError(
                    "the policy's action for an observation depends on the rest of the batch, so neither "
                    "exact.evaluate nor baselines.score can give one value; is a network in training mode?"
                )
            if apart.any():
                raise NotExactError("a few of the policy's actions depend on the size of the batch")
        self._batchable = True

    def _check_chances(self, seen: Any) -> None:
        """Hold the offered probabilities against the actions played, and against many more."""
        rows = self._rng.integers(batches.length(seen), size=(3000, min(self.stack.count, 8)))
        if self._batchable and self.stack.count == 1 and not self.actor.is_from_sb3:
            rows = self._rng.integers(batches.length(seen), size=(20_000, 1))
        rows = np.resize(rows, (len(rows) // (6 if self.actor.is_from_sb3 else 1), self.stack.count))
        more = [self.actor.act(batches.take(seen, rows[call]))[0] for call in _within(len(rows), _SECONDS)]
        self.calls += len(more)
        offered = self.actor.chances(seen)
        if batches.differing(offered[::-1], self.actor.chances(batches.take(seen, slice(None, None, -1))), 1e-4).any():
            raise NotExactError("the policy's probabilities change from call to call")
        chances = offered[np.append(np.arange(len(offered)), rows[: len(more)])]
        taken = np.concatenate([*self._actions, *more]).clip(0, chances.shape[1] - 1)
        # One draw may serve a whole batch, so a call is the unit of evidence.
        hits = np.eye(chances.shape[1])[taken] - chances
        logs = np.log(np.maximum(chances, 1e-12))
        surprise = (hits * logs).sum(axis=1, keepdims=True)
        spread = (chances * logs**2).sum(axis=1) - (chances * logs).sum(axis=1) ** 2
        variances = np.append((chances * (1 - chances)).sum(axis=0), spread.sum()) * self.stack.count
        allowed = _STANDARD_ERRORS * (
            np.sqrt(variances.clip(0)) + np.append(np.ones(hits.shape[1]), 3) * self.stack.count
        )
        impossible = (chances[np.arange(len(taken)), taken] == 0).any()
        if impossible or (np.abs(np.hstack([hits, surprise]).sum(axis=0)) > allowed).any():
            raise NotExactError("the policy's actions do not follow the probabilities that it offers")

    @cached_property
    def _objection(self) -> NotExactError | None:
        """Examine the policy and the stack, once."""
        try:
            if not self._trusted:
                self._check_policy()
            if self.varies:
                raise NotExactError("the parameters change between episodes")
            if not self.stack.is_plain:
                self._composition.check_run(self._game, self._seen, self._actions)
                self._composition.check_memory()
        except NotExactError as objection:
            return objection
        return None

    @property
    def samples(self) -> bool:
        """Whether the policy samples from known probabilities. Raises NotExactError if it has no table at all."""
        if self._objection:
            raise self._objection
        return self._samples

    def decide(self, observations: Array) -> Array:
        """Return the decisions that the policy, through the wrappers, makes at these observations of the model."""
        if self.samples:
            raise NotExactError("the policy draws its actions at random")
        parts = [self._act(observations[i : i + _CHUNK]) for i in range(0, len(observations), _CHUNK)]
        return self.stack.played.mechanics.decode(np.concatenate(parts), len(observations))

    def _act(self, observations: Array) -> Array:
        seen = self._composition.seen(observations)
        self.actor.forget_way()
        actions, self._asked = self.actor.act(seen)[0], self._asked + len(observations)
        if not self._trusted and self._asked <= _ASKED_TWICE:
            again = self.actor.act(batches.take(seen, slice(None, None, -1)))[0][::-1]
            if batches.differing(again, actions, _ROUNDING).any():
                self._batchable = False
                raise NotExactError("the policy gives different actions for one observation")
        return self._composition.done(observations, actions)

    def chances(self, observations: Array) -> Array:
        """Return the probabilities of the model's own actions at these observations of the model."""
        chances, count = self.actor.chances(self._composition.seen(observations)), len(observations)
        if self.stack.is_plain:
            return chances
        # Wrappers may renumber the actions, but must do so alike in every state.
        options, tried = np.arange(chances.shape[1]), self._rng.integers(chances.shape[1], size=count)
        becomes = self._composition.done(observations[0 * options], options).ravel().astype(np.intp)
        if (self._composition.done(observations, tried).ravel() != becomes[tried]).any():
            raise NotExactError("the policy samples its actions, and a wrapper changes them depending on the state")
        return np.asarray(chances @ np.eye(len(self.stack.played.mechanics.decisions))[becomes])

    def most_environments(self, wanted: int, written_for: int = 0) -> int:
        """Return how many environments a simulation may run at once. A hidden memory allows only the user's own.

        In a plain stack, a policy that answers a first batch of `written_for` rows is taken to be made for that many.
        """
        if written_for and self.stack.is_plain and self.actor.takes_batch(self.stack.game(written_for, 0).observations):
            return written_for
        _ = self._objection
        if not self._batchable or not (self.stack.is_plain or self._composition.copies_are_independent()):
            return self.stack.count
        return wanted
