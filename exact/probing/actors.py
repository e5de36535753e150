"""A policy of any form, as a function from a batch of observations to an array of actions."""

import inspect
import traceback
import warnings
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array
from exact.probing import cures, forms, legacy, outputs, sb3, tables
from exact.probing.adapter import Output, PolicyAdapter
from exact.probing.calling import Caller
from exact.probing.conventions import Convention, Reading
from exact.probing.listed import Contract
from exact.probing.outputs import OutputReader
from exact.probing.signatures import is_torch_module, signature_of
from exact.probing.stated import Stated
from exact.wrapping import batches
from exact.wrapping.side_effects import SideEffectGuard
from exact.wrapping.wrapped_env import WrappedEnv


def _warn_at_user(message: str) -> None:
    """Give a warning that points to the user's line that called this project."""
    stacklevel = 1
    for level, (frame, _) in enumerate(traceback.walk_stack(inspect.currentframe()), start=1):
        if frame.f_globals.get("__name__", "").startswith(("exact.", "baselines.")):
            stacklevel = level + 1
    warnings.warn(message, UserWarning, stacklevel=stacklevel)


def _takes_no_arguments(function: Any) -> bool:
    try:
        inspect.signature(function).bind()
    except (TypeError, ValueError):
        return False
    return True


def _replaces_contract(adapter: PolicyAdapter) -> bool:
    """Say whether an adapter states anything about the policy's arguments or results."""
    states_results = adapter.action is not None or adapter.output != Output.ACTION or adapter.squash
    return states_results or adapter.episode_start is not None


class Actor:
    """Asks a policy for its actions, and for their probabilities where it offers those.

    Attributes:
        is_from_sb3: Whether the function that acts is SB3's own.
        remarks: How outputs were turned into actions, as phrases that follow "its action is".
    """

    def __init__(self, policy: Any, env: WrappedEnv, deterministic: bool, guard: SideEffectGuard) -> None:
        self._adapter = policy if isinstance(policy, PolicyAdapter) else None
        self._space = env.action_space
        self._guard = guard
        self._reader = OutputReader(env.action_space, deterministic)
        self._warned: set[str] = set()
        self._probability_assumption = ""
        self.remarks = self._reader.remarks

        policy = forms.without_adapter(policy)
        function = tables.as_function(policy, env) if tables.is_table(policy) else forms.function_of(policy)
        self.is_from_sb3 = sb3.is_sb3_function(function)
        self._ask_probabilities = self._probability_caller(policy, function)
        if function is None and self._ask_probabilities is None:
            raise checks.InputError(
                "policy must be an object with predict(), a function or torch module from observations to actions, or "
                f"a table, got {outputs.describe(policy)}; for an object with another method, pass that method, as in "
                "`policy.act`"
            )
        self._function: Callable[..., Any] = function or self._sample
        self._ask = Caller(self._function, self._conventions(), self._space.shape, self._batched)

        reset = getattr(policy, "reset", None)
        self._reset = reset if _takes_no_arguments(reset) else None

    @property
    def _batched(self) -> bool | None:
        return self._adapter.batched if self._adapter else None

    def _conventions(self) -> list[Convention]:
        signature = signature_of(self._function)
        if self._adapter and _replaces_contract(self._adapter):
            return [Stated(self._adapter, signature, self._reader)]
        is_network = is_torch_module(self._function)
        is_predict = getattr(self._function, "__name__", "") == "predict"
        conventions: list[Convention] = [Contract(signature, self._reader, is_network, is_predict)]
        if signature.takes_any and not signature.defaults.keys() & {"state", "episode_start"}:
            conventions.append(Contract(signature, self._reader, is_network, is_predict, sparing=True))
        return conventions

    def _probability_caller(self, policy: Any, function: Any) -> Caller | None:
        """Return the caller of the policy's method for probabilities, if it has one."""
        if not isinstance(self._space, gym.spaces.Discrete) or isinstance(policy, type) or tables.is_table(policy):
            return None
        method = sb3.probability_function(function, int(self._space.n)) or self._probability_method(policy)
        if method is None:
            return None
        # The greedy reading is left unused, and spares the generator a draw.
        reader = OutputReader(self._space, deterministic=True)
        statement = PolicyAdapter(method, output=Output.PROBABILITIES)
        convention = Stated(statement, signature_of(method)._replace(defaults={}), reader)
        return Caller(method, [convention], (int(self._space.n),), extract=self._extract_probabilities)

    def _probability_method(self, policy: Any) -> Any:
        owner = getattr(policy, "__self__", policy)
        if callable(getattr(owner, "action_probabilities", None)):
            return owner.action_probabilities
        for name in legacy.PROBABILITY_METHODS:
            if callable(getattr(owner, name, None)):
                self._probability_assumption = (
                    f"the policy's method {name} is assumed to give the probabilities of its actions; say so with "
                    f"`policy.action_probabilities = policy.{name}`"
                )
                return getattr(owner, name)
        return None

    def _extract_probabilities(self, reading: Reading, count: int | None) -> Array:
        return self._reader.probabilities(reading.result, reading.output, count)

    def _sample(self, observations: Any) -> Array:
        """Act for a policy that offers nothing but probabilities."""
        return outputs.sample(self.probabilities(observations))

    def _warn(self, assumptions: set[str]) -> None:
        for assumption in sorted(assumptions - self._warned):
            self._warned.add(assumption)
            _warn_at_user(assumption)

    @property
    def offers_probabilities(self) -> bool:
        """Whether `probabilities` can be called. A policy that returns them shows that only when it acts."""
        if self._ask_probabilities is not None:
            return True
        return self._reader.met_probabilities and isinstance(self._space, gym.spaces.Discrete)

    def probabilities(self, observations: Any) -> Array:
        """Return a row for each observation, with the probability of each action."""
        if self._ask_probabilities is None:
            shape = (int(self._space.n),)
            extract = self._extract_probabilities
            self._ask_probabilities = Caller(self._function, self._conventions(), shape, self._batched, extract)
        caller = self._ask_probabilities
        if caller.way is not None and not caller.way.one_by_one:
            caller.way = None  # what worked for one size of batch may not work for this one
        probabilities, _ = caller(observations, None, np.zeros(batches.length(observations), bool))
        if self._probability_assumption:
            self._warn({self._probability_assumption})
        return probabilities

    def takes_batch(self, observations: Any) -> bool:
        """Say whether the policy answers this batch in one call."""
        self.act(observations)
        return self._ask.way is not None and not self._ask.way.one_by_one

    def forget_way(self) -> None:
        """Find out anew how to call the policy, as is needed for another size of batch."""
        self._ask.way = None

    def check_hidden_memory(self) -> None:
        """Refuse a policy that keeps its memory to itself, if it may be waiting to be told of episode starts."""
        way = self._ask.way
        if self._adapter or way is None or way.convention.takes_starts:
            return
        if name := legacy.unfed_start_argument(way.convention.unfed):
            raise checks.InputError(
                f"the policy has a memory, and it is not clear whether its argument {name} takes the episode starts; "
                f"pass {cures.adapter_line(episode_start=name)} if it does, or else {cures.adapter_line()}"
            )

    def act(self, observations: Any, memory: Any = None, starts: Array | None = None) -> tuple[Array, Any]:
        """Return the actions, and the memory to pass to the next call."""
        if starts is None:
            starts = np.zeros(batches.length(observations), bool)
        elif self._reset is not None and starts.all():
            self._reset()

        is_first_call = self._ask.way is None
        try:
            actions, memory = self._ask(observations, memory, starts)
        finally:
            if is_first_call:
                self._guard.check_batch_norm()
        if self._ask.way is not None and self._ask.way.convention.assumptions:
            self._warn(self._ask.way.convention.assumptions)
        return self._with_usual_type(actions), memory

    def _with_usual_type(self, actions: Array) -> Array:
        """Give wrappers integers for discrete actions. Fractions stay, for the environment to refuse."""
        has_fractions = actions.dtype.kind == "f" and not self._reader.is_continuous and (actions % 1 != 0).any()
        if self._reader.is_continuous or has_fractions:
            return actions.astype(np.result_type(actions, np.float32))
        return actions.astype(np.int64)
