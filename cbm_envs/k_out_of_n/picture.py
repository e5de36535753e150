"""What a k-out-of-n system looks like: a step in words, the recent history, and a slice of a policy."""

import numpy as np

from cbm_envs.core.pictures import Axis, Decide, Map, Panel, Picture
from cbm_envs.engine.compiled import Array
from cbm_envs.k_out_of_n.dynamics import INSPECT, REPLACE
from cbm_envs.k_out_of_n.model import WORK, KOutOfN

_MOST_SHOWN = 5  # components, in a frame or in words
_COLUMNS = 20


def _failure_chances(model: KOutOfN, observations: Array) -> Array:
    """Return the probability that each component has failed, as [observation, component]."""
    beliefs, _ = model.mechanics.read(observations)
    return np.column_stack([belief[:, -1] for belief in beliefs])


def _describe(model: KOutOfN, observation: Array, info: dict[str, float]) -> str:
    (chances,) = _failure_chances(model, observation[None])
    if len(chances) > _MOST_SHOWN:
        return f"{chances.sum():.1f} of {len(chances)} components are expected to have failed"
    return "chances of having failed " + ", ".join(f"{chance:.0%}" for chance in chances)


def _history(model: KOutOfN, observations: Array, info: dict[str, Array], decisions: Array) -> list[Panel]:
    beliefs, _ = model.mechanics.read(observations)
    panels = []
    for c, belief in enumerate(beliefs[:_MOST_SHOWN]):
        curves = {"failed": belief[:, -1], "not new": 1 - belief[:, 0]}
        marks = {"replacement": decisions[:, c] == REPLACE, "inspection": decisions[:, c] == INSPECT}
        panels.append(Panel(f"belief {c + 1}", (0, 1), curves, marks))
    return panels


def _policy_map(model: KOutOfN, decide: Decide) -> Map:
    """The work on each component in the first step, by its chance of having failed. The others are as at the start."""
    mechanics = model.mechanics
    count = mechanics.machines
    chances = (np.arange(_COLUMNS) + 0.5) / _COLUMNS
    work = np.empty((count, _COLUMNS))
    for c in range(count):
        beliefs = [np.tile(belief, (_COLUMNS, 1)) for belief in mechanics.initial_beliefs]
        working_states = mechanics.state_counts[c] - 1
        beliefs[c][:, :-1] = (1 - chances[:, None]) / working_states
        beliefs[c][:, -1] = chances
        observations = mechanics.observe(mechanics.states_of(beliefs))
        work[count - 1 - c] = decide(observations)[:, c]  # the rows run from the bottom up
    return Map(
        values=work,
        x=Axis("its chance of having failed (its other states equally likely)", (0, 1)),
        y=Axis("component (the others as at the start)", (0, count), tuple(str(c) for c in range(count, 0, -1))),
        legend=WORK,
    )


def _cells(model: KOutOfN, observations: Array) -> tuple[Array, Array]:
    """A state's loss is drawn at the component that is most likely to have failed."""
    chances = _failure_chances(model, observations)
    rows = len(model.components) - 1 - chances.argmax(axis=1)
    columns = np.minimum(chances.max(axis=1) * _COLUMNS, _COLUMNS - 1).astype(int)
    return rows, columns


PICTURE = Picture(describe=_describe, history=_history, policy_map=_policy_map, cells=_cells)
