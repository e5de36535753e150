"""Readings of a policy that lie outside the contract, and that programs written for release 1.1 rely on.

Each comes with a warning that names its assumption. The lists of names are closed: a new form needs `PolicyAdapter`.
"""

import re
from collections.abc import Sequence
from numbers import Number
from typing import Any

import numpy as np

from cbm_envs.engine.compiled import Array
from exact.probing import outputs
from exact.probing.adapter import Output
from exact.probing.outputs import OutputReader
from exact.probing.signatures import REQUIRED, Signature

PROBABILITY_METHODS = ("probabilities", "predict_proba", "action_probability", "action_probs", "probs")

_MEMORY_NAMES = {
    *("h", "h0", "hc", "hs", "hx", "hxs", "hidden", "hiddens", "hidden_state", "hidden_states", "states", "carry"),
    *("mem", "memory", "rnn_hxs", "rnn_state", "rnn_states", "lstm_state", "lstm_states", "gru_state", "core_state"),
    *("recurrent_state", "policy_state", "belief", "history", "prev", "previous", "last", "prev_obs", "last_obs"),
}
_START_NAMES = {"episode_starts", "starts", "done", "dones", "reset", "resets", "is_first"}
_NEVER_MEMORY = {"action", "action_mask", "action_masks", "mask", "info", "rng", "generator", "seed", "eps", "epsilon"}


def start_argument(signature: Signature) -> str | None:
    """Return an argument that takes the episode starts under another name than `episode_start`."""
    for name, default in signature.defaults.items():
        if name in _START_NAMES and (default is None or default is REQUIRED or default is False):
            return name
    return None


def unfed_start_argument(unfed: Sequence[str]) -> str | None:
    """Return an argument that release 1.1 gave the episode starts, and that now keeps its default."""
    return next((name for name in unfed if re.search("start|done|reset|first", name)), None)


def memory_argument(signature: Signature, unfed: Sequence[str]) -> str | None:
    """Return an argument that takes the memory under another name than `state`."""
    required = [name for name in unfed if signature.is_required(name) and name not in _NEVER_MEMORY]
    named = [name for name in unfed if name in _MEMORY_NAMES and signature.defaults[name] is None]
    candidates = required + named
    return candidates[0] if len(candidates) == 1 else None


def defaulted_memory_argument(signature: Signature, unfed: Sequence[str]) -> str | None:
    """Return the one argument that defaults to None, whatever its name. A second result may be meant for it."""
    candidates = [name for name in unfed if signature.defaults[name] is None and name not in _NEVER_MEMORY]
    return candidates[0] if len(candidates) == 1 else None


def is_one_float(result: Any, count: int | None) -> bool:
    """Say whether a result is one float for each observation, as a value or an entropy is."""
    array = outputs.as_array(result)
    return array.dtype.kind == "f" and outputs.has_shape(array, (), count)


def is_log_probability(result: Any, count: int | None) -> bool:
    """Say whether a result is one float for each observation, and none of them positive."""
    return is_one_float(result, count) and not (outputs.as_array(result) > 0).any()


def is_observed(result: Any, observations: Any) -> bool:
    """Say whether one float for each observation repeats one of its entries, as a last reading does."""
    array = outputs.as_array(observations)
    if not outputs.is_numeric(array) or array.ndim == 0:
        return False
    rows = array.reshape(-1, array.shape[-1])
    column = outputs.as_array(result).reshape(-1, 1)
    return len(column) == len(rows) and bool(np.isclose(rows, column).all(axis=0).any())


def _could_be_fed_back(result: Any, default: Any, count: int | None) -> bool:
    """Say whether a result could be the next value of an argument with this default."""
    if is_log_probability(result, count):
        return False
    array = outputs.as_array(result)
    if isinstance(default, bool):
        return array.dtype.kind in "biu"
    if isinstance(default, Number):
        # A zero is broadcast to any shape, so it can begin a memory of several numbers.
        is_one_number = array.ndim == 0 or outputs.has_shape(array, (), count)
        return outputs.is_numeric(array) and (is_one_number or default == 0)
    if default is None or isinstance(default, tuple | list | dict) or hasattr(default, "shape"):
        return True
    return isinstance(result, type(default))


def possible_memories(signature: Signature, unfed: Sequence[str], further: list[Any], count: int | None) -> list[str]:
    """List the arguments to which the user's own loop might pass one of the further results."""
    names = []
    for name in unfed:
        default = signature.defaults[name]
        if name not in _NEVER_MEMORY and any(_could_be_fed_back(result, default, count) for result in further):
            names.append(name)
    return names


def has_rival(first: Any, actions: Array, further: list[Any], reader: OutputReader, count: int | None) -> bool:
    """Say whether a further result casts doubt on `actions`, which were read from the first."""
    if outputs.is_distribution(first):
        return False
    is_whole = outputs.as_array(first).dtype.kind != "f"
    for result in further:
        if reader.is_continuous:
            if _could_be_part_of_action(result, first, reader, count):
                return True
            continue
        kind = reader.kind_of(result, count)
        array = outputs.as_array(result)
        if kind is Output.ACTION and array.dtype.kind != "f":
            if actions.dtype.kind == "f":  # integers look more like actions than the first result does
                return True
            rival = array.reshape(actions.shape)
        elif kind in (Output.SCORES, Output.PROBABILITIES) and not is_whole:
            rival = array.reshape(*actions.shape, -1).argmax(axis=-1)
        else:
            continue
        if not np.array_equal(rival, actions):
            return True
    return False


def _could_be_part_of_action(result: Any, first: Any, reader: OutputReader, count: int | None) -> bool:
    """Say whether a result could be the spread around a mean that needs squashing, or the continuous action itself."""
    array = outputs.as_array(result)
    if not outputs.is_numeric(array):
        return False
    if not outputs.has_shape(array, (), count):
        return True
    # One number for each observation is a log-probability or a value, unless an action is one number as well.
    return outputs.has_shape(array, reader.shape, count) and array.ndim >= outputs.as_array(first).ndim
