"""A training run's settings, and the tuned ones that ship in `tuned/`."""

import dataclasses
import json
import tomllib
from collections.abc import Mapping, Sequence
from importlib import resources
from typing import Any

from cbm_envs import checks, ids
from cbm_envs.model import Model

DISCRETE = ("ppo", "a2c", "dqn", "qrdqn")
CONTINUOUS = ("ppo", "a2c", "sac", "tqc")
ALGORITHMS = tuple(dict.fromkeys(DISCRETE + CONTINUOUS))
SQUASHING = ("sac", "tqc")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    steps: int  # the budget, summed over the environments
    envs: int  # stepped side by side
    learning_rate: float  # at the start; it falls in a straight line to 0
    layers: Sequence[int] = (64, 64)
    activation: str = "relu"  # or "tanh"
    ramps: Sequence[int] = ()  # extra features for each entry of the observation; see `agent.ramp_features`
    actions: Sequence[int] = ()  # the discrete actions on offer; empty for all
    ordered_actions: int = 0  # they come in runs of this many, in which neighbours are alike; see `shaping.Blur`
    reward_scale: float = 1.0  # the standard deviation that the centred rewards get
    episode_steps: int = 1000  # after which a continuing task restarts
    options: Mapping[str, Any] = dataclasses.field(default_factory=dict)  # keywords of the SB3 class

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {"activation": checks.known("activation", self.activation, ("relu", "tanh"))}
        for name, most in (("steps", 10**12), ("envs", 100_000), ("episode_steps", 10**12)):
            checked[name] = checks.integer(name, getattr(self, name), 1, most)
        checked["ordered_actions"] = checks.integer("ordered_actions", self.ordered_actions)
        for name in ("learning_rate", "reward_scale"):
            checked[name] = checks.positive(name, getattr(self, name))
        for name, least, most in (("layers", 1, 4096), ("ramps", 0, 1024), ("actions", 0, 10**6)):
            items = () if getattr(self, name) in ((), []) else checks.sequence(name, getattr(self, name))
            checked[name] = tuple(checks.integer(f"{name}[{i}]", item, least, most) for i, item in enumerate(items))
        try:
            checked["options"] = json.loads(json.dumps(self.options))
        except TypeError:
            raise checks.refuse("settings", self.options, "plain numbers, text, lists and tables") from None
        vars(self).update(checked)

    def as_dict(self) -> dict[str, Any]:
        """One flat table: the fields, and the SB3 keywords beside them."""
        values = json.loads(json.dumps(dataclasses.asdict(self)))
        return dict(values.pop("options") | values)

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "Settings":
        own: dict[str, Any] = {name: value for name, value in values.items() if name in FIELDS}
        return cls(**own, options={name: value for name, value in values.items() if name not in FIELDS})


FIELDS = tuple(field.name for field in dataclasses.fields(Settings) if field.name != "options")


def algorithms_for(model: Model) -> tuple[str, ...]:
    return CONTINUOUS if model.continuous else DISCRETE


def _read(name: str) -> dict[str, Any]:
    return tomllib.loads(resources.files("baselines").joinpath("tuned", f"{name}.toml").read_text("utf-8"))


def published(model: Model) -> list[str]:
    """The algorithms that the published leaderboard runs on the nearest id."""
    return list(_read("published")[_nearest_id(model)])


def known_algorithm(name: str) -> str:
    return checks.known("algorithm", str(name).lower().replace("-", "").replace("_", ""), ALGORITHMS)


def _nearest_id(model: Model) -> str:
    """The id whose settings suit this model: the same kind of action, then the fewest parameters changed."""

    def distance(name: str) -> tuple[int, ...]:
        other = ids.model_for(name)
        if type(other) is not type(model):
            return (2,)
        changed = [getattr(other, field.name) != getattr(model, field.name) for field in dataclasses.fields(model)]
        return other.continuous != model.continuous, other.action_space != model.action_space, sum(changed)

    return min(ids.TASKS, key=distance)


def tuned(model: Model, algorithm: str, changes: Mapping[str, Any] | None = None) -> Settings:
    """The algorithm's settings for the nearest id, with `changes` on top."""
    if algorithm not in algorithms_for(model):
        kind = "continuous" if model.continuous else "discrete"
        raise checks.refuse("algorithm", algorithm, f"one of {', '.join(algorithms_for(model))} for {kind} actions")
    tables = _read(algorithm)
    name = _nearest_id(model)
    values = tables["default"] | tables.get(type(model).__name__, {}) | tables.get(name, {})
    if ids.model_for(name).action_space != model.action_space or "actions" in (changes or {}):
        values |= {"actions": (), "ordered_actions": 0}
    settings = Settings.from_dict(values | dict(changes or {}))
    if settings.actions:
        if model.continuous:
            raise checks.refuse("actions", settings.actions, "empty when actions are continuous")
        model._decode(settings.actions, len(settings.actions))
    return settings
