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
    """The work on each component in the first step, by its chance of having failed.

    Each component has two rows. In one the others are as at the start, and in the other they have the same chance.
    Where components are redundant, only the second shows any work.
    """
    mechanics = model.mechanics
    chances = np.linspace(0, 1, _COLUMNS)  # with 1 itself, as some rules act only on a known failure
    at_start = [np.tile(belief, (_COLUMNS, 1)) for belief in mechanics.initial_beliefs]
    worn = []
    for states in mechanics.state_counts:
        working = np.tile((1 - chances[:, None]) / (states - 1), states - 1)
        worn.append(np.column_stack([working, chances]))

    def work_at(beliefs: list[Array]) -> Array:
        return decide(mechanics.observe(mechanics.states_of(beliefs)))

    all_worn = work_at(worn)
    rows = {}
    for c in range(mechanics.machines):
        one_worn = [*at_start[:c], worn[c], *at_start[c + 1 :]]
        rows[f"{c + 1} alone"] = work_at(one_worn)[:, c]
        rows[f"{c + 1} with all"] = all_worn[:, c]
    names = tuple(reversed(rows))  # the rows run from the bottom up
    return Map(
        values=np.array([rows[name] for name in names], float),
        x=Axis("chance of having failed, in the first step", (0, 1)),
        y=Axis("component, worn alone or with all others", (0, len(names)), names),
        legend=WORK,
    )


def _cells(model: KOutOfN, observations: Array) -> tuple[Array, Array]:
    """A state's loss is drawn in the upper row of the component that is most likely to have failed."""
    chances = _failure_chances(model, observations)
    rows = 2 * (len(model.components) - chances.argmax(axis=1)) - 1
    columns = np.minimum(chances.max(axis=1) * _COLUMNS, _COLUMNS - 1).astype(int)
    return rows, columns


PICTURE = Picture(describe=_describe, history=_history, policy_map=_policy_map, cells=_cells)
