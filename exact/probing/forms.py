"""The forms in which people write policies, brought to one: a function to call, and perhaps one for probabilities."""

import inspect
import re
import sys
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from cbm_envs.core import checks
from cbm_envs.core.model import Model
from cbm_envs.engine.compiled import Array
from exact.wrapping.wrapped_env import WrappedEnv

_OFFERS = ("action_probabilities", "probabilities", "predict_proba", "action_probability", "action_probs", "probs")
_NOT_MEMORY = re.compile("rng|key|seed|gen|random|mask|info|action|deterministic|episode|eps")


def is_module(thing: Any) -> bool:
    """Say whether something is a torch module, without importing torch."""
    return "torch" in sys.modules and isinstance(thing, sys.modules["torch"].nn.Module)


def is_from_sb3(function: Any) -> bool:
    """Say whether a function is SB3's own `predict`."""
    return str(getattr(function, "__module__", "")).startswith(("stable_baselines3.", "sb3_contrib."))


class Signature(NamedTuple):
    """The names under which a function takes SB3's further arguments. An empty name means that it does not."""

    memory: str = ""
    starts: str = ""
    deterministic: str = ""
    always: tuple[str, ...] = ()  # those that it names itself, and so gets at the first step too


def signature_of(function: Callable[..., Any]) -> Signature:
    """Find out which further arguments a function takes."""
    try:
        _, *further = inspect.signature(function.forward if is_module(function) else function).parameters.values()  # type: ignore[attr-defined]
    except (TypeError, ValueError):
        return Signature()
    named = {own.name: own for own in further if own.kind in (own.POSITIONAL_OR_KEYWORD, own.KEYWORD_ONLY)}
    takes_any = any(own.kind is own.VAR_KEYWORD for own in further)
    starts = next((name for name in named if re.search("start|done|reset|first", name)), "episode_start" * takes_any)
    unset = [name for name, own in named.items() if own.default is None or own.default is own.empty]
    guesses = [name for name in unset if name != starts and not _NOT_MEMORY.search(name)]
    memory = "state" if "state" in named else next(iter(guesses), "state" * takes_any)
    always = [name for name in (memory, starts) if name in unset]
    return Signature(memory, starts, "deterministic" * (takes_any or "deterministic" in named), tuple(always))


def _look_up(table: Any, stack: WrappedEnv, observations: Array) -> Any:
    if isinstance(stack.observation_space, gym.spaces.Discrete):
        keys = observations.tolist()
    elif isinstance(table, Mapping) and isinstance(next(iter(table), None), tuple | bytes):
        keys = list(map(tuple if isinstance(next(iter(table)), tuple) else bytes, observations))
    else:
        keys = stack.model.mechanics.state_indices(observations)
    if isinstance(table, np.ndarray):
        return table[keys]
    try:
        return [table[key] for key in keys]
    except KeyError as error:
        raise checks.InputError(f"the table of actions has no entry for the state {error}") from None


def _table(policy: Any, stack: WrappedEnv) -> Callable[[Array], Any]:
    numbered = isinstance(stack.observation_space, gym.spaces.Discrete)
    if isinstance(policy, Mapping):
        return partial(_look_up, policy, stack)
    if not numbered and (not stack.is_plain or stack.normalisers):
        raise checks.InputError("a table of actions needs the plain environment, or one with Discrete observations")
    table = np.asarray(policy)
    shape = (
        int(stack.observation_space.n) if numbered else stack.model.mechanics.state_count,
        *stack.action_space.shape,
    )
    if table.shape != shape:
        raise checks.InputError(
            f"the policy is a table of shape {table.shape}; wanted is one of shape {shape}, with an action for each "
            "state in the order of exact.export. For a table of action values, pass table.argmax(axis=1)"
        )
    return partial(_look_up, table, stack)


def _flags_apart(maker: Any, model: Model) -> dict[str, bool]:
    """Return the yes-or-no parameters in which a policy's own model differs. These often change the spaces."""
    own = vars(maker) if type(maker) is type(model) else {}
    return {name: value for name, value in own.items() if isinstance(value, bool) and value != getattr(model, name)}


def _check_spaces(owner: Any, stack: WrappedEnv) -> None:
    maker = owner.model if isinstance(getattr(owner, "model", None), Model) else owner
    if getattr(owner, "fits_any_fleet", False) and type(maker) is type(stack.model):
        maker = owner.fleet_of(stack.model.mechanics.machines)
    for kind in ("observation_space", "action_space"):
        own, needed = getattr(maker, kind, None), getattr(stack, kind)
        if not isinstance(own, gym.Space):
            continue
        fits = own == needed if kind == "action_space" and own.dtype == needed.dtype else own.shape == needed.shape
        if not fits or getattr(own, "n", 0) != getattr(needed, "n", 0):
            raise checks.InputError(
                f"the policy's {kind} is {own}, but the environment's is {needed}; "
                "score it in an environment with the wrappers that it was trained behind"
                + "".join(f", and with {name}={value}" for name, value in _flags_apart(maker, stack.model).items())
            )


def _sb3_chances(owner: Any, count: int, observations: Any) -> Array:
    if hasattr(owner, "exploration_rate"):
        greedy = owner.predict(observations, deterministic=True)[0]
        return np.asarray(np.eye(count)[greedy] * (1 - owner.exploration_rate) + owner.exploration_rate / count)
    network = getattr(owner, "policy", owner)
    network.set_training_mode(False)
    return np.asarray(network.get_distribution(network.obs_to_tensor(observations)[0]).distribution.probs.cpu())


def functions_of(policy: Any, stack: WrappedEnv) -> tuple[Callable[..., Any] | None, Callable[..., Any] | None]:
    """Return the function that acts, and the one that gives the probabilities of discrete actions. One may be None."""
    if isinstance(policy, np.ndarray | list | tuple | Mapping) or hasattr(policy, "detach"):
        return _table(policy, stack), None
    owner = getattr(policy, "__self__", policy)
    _check_spaces(owner, stack)
    act = getattr(policy, "predict", policy)
    offer = next((own for name in _OFFERS if callable(own := getattr(owner, name, None))), None)
    network = getattr(owner, "policy", owner)
    if not isinstance(stack.action_space, gym.spaces.Discrete):
        offer = None
    elif is_from_sb3(act) and (hasattr(owner, "exploration_rate") or hasattr(network, "get_distribution")):
        offer = partial(_sb3_chances, owner, int(stack.action_space.n))
    if isinstance(act, type) or not (callable(act) or offer):
        allowed = "an object with predict(), a function or torch module from observations to actions, or a table"
        raise checks.refuse("policy", policy, allowed)
    return act if callable(act) else None, offer
