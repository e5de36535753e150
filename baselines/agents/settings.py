"""The settings of a training run, as an agent and a run's record keep them."""

import dataclasses
import json
from collections.abc import Mapping, Sequence
from typing import Any

from cbm_envs.core import checks

RUN_FIELDS = ("steps", "envs", "episode_steps")  # all that a learner without a network has
# These are left out of records at these values, so that older records match.
_ADDED_LATER = {"grouped": False, "frames": 1, "action_overlap": 0, "explore_entries": False}
_MAX_RAMPS = 1024


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """The settings of a training run.

    Attributes:
        steps: The budget, summed over the environments. A run never passes it.
        envs: How many environments are stepped side by side.
        learning_rate: The rate at the start, which falls in a straight line to 0. None if there is no network.
        layers: The widths of the hidden layers.
        activation: "relu" or "tanh".
        ramps: The number of extra features for each entry of the observation, or one number for all entries.
        actions: The discrete actions on offer; empty for all.
        ordered_actions: The actions on offer come in runs of this many, in which neighbours are alike.
        action_overlap: How much two joint actions share their weights if they differ in one entry, from 0 to 0.99.
        explore_entries: Whether DQN explores each entry of a joint action by itself.
        reward_scale: The standard deviation that the centred rewards get.
        episode_steps: The steps after which a continuing task restarts.
        grouped: Whether the network runs once for each distinct observation of a rollout.
        frames: How many of the latest observations the agent sees.
        options: The learner's own keywords, such as those of an SB3 class.
    """

    steps: int
    envs: int
    learning_rate: float | None = None
    layers: Sequence[int] = (64, 64)
    activation: str = "relu"
    ramps: Sequence[int] | int = ()
    actions: Sequence[int] = ()
    ordered_actions: int = 0
    action_overlap: float = 0.0
    explore_entries: bool = False
    reward_scale: float = 1.0
    episode_steps: int = 1000
    grouped: bool = False
    frames: int = 1
    options: Mapping[str, Any] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        checked = {
            "steps": checks.integer("steps", self.steps, 1, 10**12),
            "envs": checks.integer("envs", self.envs, 1, 100_000),
            "learning_rate": checks.optional(checks.positive)("learning_rate", self.learning_rate),
            "layers": _whole_numbers("layers", self.layers, 1, 4096),
            "activation": checks.known("activation", self.activation, ("relu", "tanh")),
            "ramps": _checked_ramps(self.ramps),
            "actions": _whole_numbers("actions", self.actions, 0, 10**6),
            "ordered_actions": checks.integer("ordered_actions", self.ordered_actions),
            "action_overlap": checks.number("action_overlap", self.action_overlap, 0, 0.99),
            "explore_entries": checks.flag("explore_entries", self.explore_entries),
            "reward_scale": checks.positive("reward_scale", self.reward_scale),
            "episode_steps": checks.integer("episode_steps", self.episode_steps, 1, 10**12),
            "grouped": checks.flag("grouped", self.grouped),
            "frames": checks.integer("frames", self.frames, 1, 100),
            "options": _as_plain_data(self.options),
        }
        vars(self).update(checked)  # the class is frozen

    def as_dict(self) -> dict[str, Any]:
        """Return one flat table: the learner's own keywords, and the fields beside them."""
        table = _as_plain_data(self.options)
        names = RUN_FIELDS if self.learning_rate is None else FIELDS
        for name in names:
            value = getattr(self, name)
            if name in _ADDED_LATER and value == _ADDED_LATER[name]:
                continue
            table[name] = _as_plain_data(value)
        return dict(table)

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "Settings":
        """Read such a table."""
        fields: dict[str, Any] = {name: value for name, value in values.items() if name in FIELDS}
        options = {name: value for name, value in values.items() if name not in FIELDS}
        return cls(**fields, options=options)


FIELDS = tuple(field.name for field in dataclasses.fields(Settings) if field.name != "options")


def _whole_numbers(name: str, value: Any, least: int, most: int) -> tuple[int, ...]:
    """Check a list of whole numbers, which may be empty."""
    if isinstance(value, list | tuple) and not value:
        return ()
    items = checks.sequence(name, value)
    return tuple(checks.integer(f"{name}[{i}]", item, least, most) for i, item in enumerate(items))


def _checked_ramps(ramps: Any) -> tuple[int, ...] | int:
    if isinstance(ramps, int):
        return checks.integer("ramps", ramps, 0, _MAX_RAMPS)
    return _whole_numbers("ramps", ramps, 0, _MAX_RAMPS)


def _as_plain_data(value: Any) -> Any:
    """Return a copy as JSON would give it back, so that settings compare equal after they have been stored."""
    try:
        return json.loads(json.dumps(value))
    except TypeError:
        raise checks.refuse("settings", value, "plain numbers, text, lists and tables") from None
