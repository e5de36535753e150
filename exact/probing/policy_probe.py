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
from typing import Any, NamedTuple

import numpy as np

from cbm_envs import ids
from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array
from exact.contract import NotExactError
from exact.policies import Policy
from exact.probing import forms, frequencies, mismatches, normalisation, sb3
from exact.probing.actors import Actor
from exact.probing.adapter import PolicyAdapter
from exact.probing.signatures import signature_of
from exact.probing.wrapper_probe import Play, WrapperProbe
from exact.wrapping import batches
from exact.wrapping.side_effects import SideEffectGuard
from exact.wrapping.wrapped_env import WrappedEnv


class _Budget(NamedTuple):
    calls: int
    seconds: float = 2.0  # after which a slow policy gets fewer calls


_PLAY = _Budget(300)
_SB3_PLAY = _Budget(150)  # SB3's own code is known to hide nothing
_SUSPECT = _Budget(50_000, seconds=10.0)  # for a policy that draws random numbers or changes a variable
_REPEATS_PER_CALL = 3
_LEAST_CALLS = 100
_MOST_ROWS_IN_PLAY = 100_000
_CALLS_BETWEEN_COMPARISONS = 50
_OTHER_BATCH_SIZES = (37, 211)
_MOST_NEAR_TIES = 3  # observations at which rounding may turn the action
_ROUNDING = 1e-3  # by which an action may differ between batch sizes
_LARGEST_BATCH = 1 << 16
_STATES_ASKED_TWICE = 200_000


def _calls_within(budget: _Budget) -> Iterator[int]:
    deadline = time.monotonic() + budget.seconds
    for call in range(budget.calls):
        if call >= _LEAST_CALLS and time.monotonic() > deadline:
            return
        yield call


def _is_known_table(policy: Any) -> bool:
    """Say whether a policy is one of this project's own, with one action for each state. A subclass may differ."""
    if type(policy) is Policy:
        return not policy.samples
    return "is_table" in vars(type(policy)) and bool(policy.is_table)


class PolicyProbe:
    """A policy in an environment. Use it inside `contained`; it is probed when its table is first asked for.

    Attributes:
        env: The environment.
        actor: Asks the policy for actions.
        guard: Watches what the policy can change.
        seed: Seeds everything that is random.
        calls: How often the policy was called to check it.
        varies: Whether a wrapper was seen to change the parameters between episodes.
        other_rules: Empty, or which of the environment's rules the policy replaces.

    Raises:
        ValueError: If the policy has no known form, or was visibly made for another environment.
    """

    def __init__(self, env: ids.Target, policy: Any, seed: int, deterministic: bool) -> None:
        self.seed = checks.integer("seed", seed)
        bare_policy = forms.without_adapter(policy)
        self.env = WrappedEnv(env, bare_policy)
        self.guard = SideEffectGuard(bare_policy)
        self._check_fit(policy)
        self.actor = Actor(policy, self.env, checks.flag("deterministic", deterministic), self.guard)
        self.calls = 0
        self.varies = False
        self.other_rules = ""
        if self.env.played_model != self.env.model:
            self.other_rules = str(bare_policy.other_rules or f"it sets {', '.join(bare_policy.overrides)} itself")

        self._rng = np.random.default_rng(seed)
        self._is_trusted = _is_known_table(policy) and self.env.is_plain
        self._is_batchable = self._is_trusted  # whether one call may serve unrelated environments
        self._samples = False
        self._states_asked = 0

    def _check_fit(self, policy: Any) -> None:
        """Refuse a policy that was made for other wrappers, and let an SB3 model bring its `VecNormalize`."""
        owner = forms.owner_of(policy)
        check_training = policy.check_training if isinstance(policy, PolicyAdapter) else True
        mismatches.check_spaces(owner, self.env, check_bounds=check_training)
        if check_training:
            mismatches.check_encoding(owner, self.env)
        if not sb3.is_model(owner):
            return
        normalisation.bring_own(owner, self.env)
        if check_training:
            with self.guard.undone(self.seed):  # the checks run the user's wrappers
                mismatches.check_training(owner, self.env)
                if "action_masks" in signature_of(forms.function_of(policy)).defaults:
                    mismatches.check_action_masks(owner, self.env)

    @contextlib.contextmanager
    def contained(self) -> Iterator[None]:
        """Leave the user's environment, networks and random generators as they were before this block."""
        with self.env.guarded(), self.guard.undone(self.seed):
            yield

    @property
    def remarks(self) -> list[str]:
        """How the policy's outputs were turned into actions, as phrases that follow "its action is"."""
        return sorted(self.actor.remarks, key=lambda remark: remark.startswith("squashed"))

    @property
    def samples(self) -> bool:
        """Whether the policy samples from known probabilities. Raises NotExactError if it has no table at all."""
        if self._objection is not None:
            raise self._objection
        return self._samples

    def decide(self, observations: Array) -> Array:
        """Return the decisions that the policy, through the wrappers, makes at these observations of the model."""
        if self.samples:
            raise NotExactError("the policy draws its actions at random")
        actions = []
        for first in range(0, len(observations), _LARGEST_BATCH):
            actions.append(self._model_actions(observations[first : first + _LARGEST_BATCH]))
        return self.env.played_model.mechanics.decode(np.concatenate(actions), len(observations))

    def probabilities(self, observations: Array) -> Array:
        """Return the probabilities of the model's own actions at these observations of the model."""
        probabilities = self.actor.probabilities(self._wrappers.policy_observations(observations))
        if self.env.is_plain:
            return probabilities

        # Wrappers may renumber the actions, but must do so alike in every state.
        action_count = probabilities.shape[1]
        in_first_state = np.repeat(observations[:1], action_count, axis=0)
        renumbered = self._wrappers.model_actions(in_first_state, np.arange(action_count)).ravel().astype(np.intp)
        tried = self._rng.integers(action_count, size=len(observations))
        if (self._wrappers.model_actions(observations, tried).ravel() != renumbered[tried]).any():
            raise NotExactError("the policy samples its actions, and a wrapper changes them depending on the state")
        model_action_count = len(self.env.played_model.mechanics.decisions)
        return np.asarray(probabilities @ np.eye(model_action_count)[renumbered])

    def most_environments(self, wanted: int, written_for: int = 0) -> int:
        """Return how many environments a simulation may run at once. A hidden memory allows only the user's own.

        Without wrappers, a policy that answers a first batch of `written_for` rows is taken to be made for that many.
        """
        if written_for and self.env.is_plain:
            first_observations = self.env.rollout(written_for, seed=0).observations
            if self.actor.takes_batch(first_observations):
                return written_for
        _ = self._objection  # probing finds out whether the policy is batchable
        if self._is_batchable and (self.env.is_plain or self._wrappers.copies_are_independent()):
            return wanted
        return self.env.count

    @cached_property
    def _wrappers(self) -> WrapperProbe:
        return WrapperProbe(self.env, self.seed)

    @cached_property
    def _objection(self) -> NotExactError | None:
        """Probe the policy and the wrappers, once. Return why there is no exact value, if there is none."""
        if self._is_trusted:
            return None
        try:
            play = self._check_policy()
            if self.varies:
                raise NotExactError("the parameters change between episodes")
            if not self.env.is_plain:
                self._wrappers.check_play(play)
                self._wrappers.check_memory()
        except NotExactError as objection:
            return objection
        return None

    def _check_policy(self) -> Play:
        """Raise NotExactError unless the policy has one action, or known probabilities, for each observation."""
        generator_states = self.guard.generator_states()
        variables = self.guard.variables()
        play = self._play()
        observations = batches.join(play.observations)
        actions = np.concatenate(play.actions)

        repeats = self._repeats(observations, actions, _Budget(_REPEATS_PER_CALL * self.calls))
        draws = self.guard.generator_states() != generator_states
        remembers = self.guard.variables() != variables and not self.actor.is_from_sb3
        if remembers:
            self.actor.check_hidden_memory()
        if repeats and (draws or remembers):
            repeats = self._repeats(observations, actions, _SUSPECT)

        if repeats:
            self._check_other_batch_sizes(observations, actions)
            self._is_batchable = True
            return play
        self._is_batchable = draws and not remembers
        if self.actor.offers_probabilities:
            self._check_probabilities(observations, actions)
            self._samples = True
            return play
        if self._is_batchable:
            raise NotExactError("the policy draws its actions at random")
        raise NotExactError("the policy gives different actions for one observation")

    def _play(self) -> Play:
        """Play as the user's own loop would."""
        rollout = self.env.rollout(self.env.count, self.seed)
        play = Play(rollout, [], [])
        budget = _SB3_PLAY if self.actor.is_from_sb3 else _PLAY
        most_calls = max(_MOST_ROWS_IN_PLAY // rollout.count, _LEAST_CALLS)
        for _ in _calls_within(_Budget(min(budget.calls, most_calls))):
            actions, memory = self.actor.act(rollout.observations, None, rollout.starts)
            play.step(actions)
            self.calls += 1
            self.varies = rollout.varies
            if memory is not None:
                self._is_batchable = True
                raise NotExactError("the policy is recurrent")
        return play

    def _ask_again(self, observations: Any, batch_size: int) -> tuple[Array, Array]:
        """Ask about a random batch of the observations. Return their rows, and the actions."""
        rows = self._rng.integers(batches.length(observations), size=batch_size)
        actions, _ = self.actor.act(batches.take(observations, rows))
        return rows, actions

    def _repeats(self, observations: Any, actions: Array, budget: _Budget) -> bool:
        """Say whether the policy takes the same actions again, in a random order."""
        expected: list[Array] = []
        answered: list[Array] = []
        for _ in _calls_within(budget):
            if len(answered) == _CALLS_BETWEEN_COMPARISONS:  # comparing after each call would be slow
                if batches.differing(np.concatenate(answered), np.concatenate(expected)).any():
                    return False
                expected.clear()
                answered.clear()
            rows, new_actions = self._ask_again(observations, self.env.count)
            self.calls += 1
            expected.append(actions[rows])
            answered.append(new_actions)
        return not batches.differing(np.concatenate(answered), np.concatenate(expected)).any()

    def _check_other_batch_sizes(self, observations: Any, actions: Array) -> None:
        for batch_size in _OTHER_BATCH_SIZES:
            self.actor.forget_way()
            rows, new_actions = self._ask_again(observations, batch_size)
            differs = batches.differing(new_actions, actions[rows], _ROUNDING)
            if len(set(rows[differs])) > _MOST_NEAR_TIES:
                raise checks.InputError(
                    "the policy's action for an observation depends on the rest of the batch, so neither "
                    "exact.evaluate nor baselines.score can give one value; if a network is in training mode, call "
                    "`network.eval()`, and if the policy takes one observation, pass "
                    "`baselines.PolicyAdapter(policy, batched=False)`"
                )
            if differs.any():
                raise NotExactError("a few of the policy's actions depend on the size of the batch")

    def _check_probabilities(self, observations: Any, played_actions: Array) -> None:
        """Hold the offered probabilities against the actions played, and against many more."""
        if self.actor.is_from_sb3:
            calls = 500
        elif self._is_batchable and self.env.count == 1:
            calls = 20_000
        else:
            calls = 3000
        rows = [np.arange(len(played_actions))]
        actions = [played_actions]
        for _ in _calls_within(_Budget(calls)):
            new_rows, new_actions = self._ask_again(observations, self.env.count)
            self.calls += 1
            rows.append(new_rows)
            actions.append(new_actions)

        offered = self.actor.probabilities(observations)
        offered_in_reverse = self.actor.probabilities(batches.reverse(observations))
        if batches.differing(offered[::-1], offered_in_reverse, 1e-4).any():
            raise NotExactError("the policy's probabilities change from call to call")
        if not frequencies.follow(np.concatenate(actions), offered[np.concatenate(rows)], self.env.count):
            raise NotExactError("the policy's actions do not follow the probabilities that it offers")

    def _model_actions(self, observations: Array) -> Array:
        """Return the actions that reach the model at these observations of the model."""
        policy_observations = self._wrappers.policy_observations(observations)
        self.actor.forget_way()
        actions, memory = self.actor.act(policy_observations)
        if memory is not None:  # it may begin to remember only in states that play did not reach
            raise NotExactError("the policy is recurrent")

        self._states_asked += len(observations)
        if not self._is_trusted and self._states_asked <= _STATES_ASKED_TWICE:
            actions_in_reverse, _ = self.actor.act(batches.reverse(policy_observations))
            if batches.differing(actions_in_reverse[::-1], actions, _ROUNDING).any():
                self._is_batchable = False
                raise NotExactError("the policy gives different actions for one observation")
        return self._wrappers.model_actions(observations, actions)
