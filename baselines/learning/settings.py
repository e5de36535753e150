"""A training run's settings, and the tuned ones that ship in `tuned/`."""

import dataclasses
import functools
import itertools
import json
import math
import tomllib
from collections.abc import Mapping, Sequence
from importlib import resources
from typing import Any

from gymnasium import spaces

from cbm_envs import ids
from cbm_envs.core import checks
from cbm_envs.core.model import Model

DEFAULT, SHARED = "ppo-default", "ppo-shared"
STACKED, BELIEF, RECURRENT = "ppo-stacked", "ppo-belief", "ppo-recurrent"
SQUASHING = ("sac", "tqc")
_BY_SPACE: dict[type, tuple[str, ...]] = {
    spaces.Discrete: ("ppo", "a2c", "dqn", "qrdqn"),
    spaces.Box: ("ppo", "a2c", *SQUASHING),
    spaces.MultiDiscrete: ("ppo", "a2c", SHARED),
}
_WITH_MEMORY = (STACKED, BELIEF, RECURRENT)  # for the models that their tuned files name
ALGORITHMS = (*dict.fromkeys(itertools.chain(*_BY_SPACE.values())), *_WITH_MEMORY, DEFAULT)
GROUPED_OPTIONS = (
    *("n_steps", "batch_size", "n_epochs", "gamma", "gae_lambda", "clip_range", "ent_coef", "vf_coef"),
    *("max_grad_norm", "policy_kwargs", "use_rms_prop", "normalize_advantage"),
)
_LEAST_BATCHES = 50
_ADDED_LATER = {"grouped": False, "frames": 1}  # left out of records at these values, so that older records match


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """The settings of a training run."""

    steps: int  # the budget, summed over the environments
    envs: int  # stepped side by side
    learning_rate: float  # at the start; it falls in a straight line to 0
    layers: Sequence[int] = (64, 64)
    activation: str = "relu"  # or "tanh"
    ramps: Sequence[int] = ()  # extra features for each entry of the observation; see `networks.ramp_features`
    actions: Sequence[int] = ()  # the discrete actions on offer; empty for all
    ordered_actions: int = 0  # they come in runs of this many, in which neighbours are alike; see `shaping.Blur`
    reward_scale: float = 1.0  # the standard deviation that the centred rewards get
    episode_steps: int = 1000  # after which a continuing task restarts
    grouped: bool = False  # PPO or A2C runs its network once for each distinct observation; see `sb3.grouped`
    frames: int = 1  # the agent sees this many of the latest observations
    options: Mapping[str, Any] = dataclasses.field(default_factory=dict)  # keywords of the SB3 class

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {"activation": checks.known("activation", self.activation, ("relu", "tanh"))}
        for name, most in (("steps", 10**12), ("envs", 100_000), ("episode_steps", 10**12), ("frames", 100)):
            checked[name] = checks.integer(name, getattr(self, name), 1, most)
        checked["grouped"] = checks.flag("grouped", self.grouped)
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
        """Return one flat table: the fields, and the SB3 keywords beside them."""
        values = json.loads(json.dumps(dataclasses.asdict(self)))
        values = values.pop("options") | values
        return {name: value for name, value in values.items() if (name, value) not in _ADDED_LATER.items()}

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "Settings":
        """Read such a table."""
        own: dict[str, Any] = {name: value for name, value in values.items() if name in FIELDS}
        return cls(**own, options={name: value for name, value in values.items() if name not in FIELDS})


FIELDS = tuple(field.name for field in dataclasses.fields(Settings) if field.name != "options")


@functools.cache
def _read(name: str) -> dict[str, Any]:
    return tomllib.loads(resources.files(__package__).joinpath("tuned", f"{name}.toml").read_text("utf-8"))


def algorithms_for(model: Model) -> tuple[str, ...]:
    """List the algorithms that suit a model."""
    special = [name for name in _WITH_MEMORY if type(model).__name__ in _read(name)]
    return *_BY_SPACE[type(model.action_space)], *special, DEFAULT


def published(model: Model) -> dict[str, int]:
    """Return the algorithms that the published leaderboard runs on the nearest id, each with its number of seeds."""
    seeds = _read("published").get(_nearest_id(model), {"ppo": 5, DEFAULT: 3})
    return {name: count for name, count in seeds.items() if name in algorithms_for(model)}


def help_given(algorithm: str, values: Mapping[str, Any]) -> str:
    """Say in a few words what an agent with these settings has, beyond SB3's algorithm on the plain environment."""
    if algorithm == DEFAULT:
        return "none"
    given = {
        "tuning": True,
        "centred rewards": True,
        "ramps": values.get("ramps"),
        "action subset": values.get("actions"),
        "ordered actions": values.get("ordered_actions"),
        "grouped batches": values.get("grouped"),
        "shared weights": algorithm == SHARED,
        "first policy": values.get("policy_kwargs", {}).get("leaning"),
        "stacked frames": algorithm == STACKED,
        "exact belief": algorithm == BELIEF,
    }
    return ", ".join(name for name, present in given.items() if present)


def known_algorithm(name: str) -> str:
    """Return an algorithm's name as it is written here. Letter case, hyphens and underscores do not matter."""
    bare = {own.replace("-", ""): own for own in ALGORITHMS} | {"recurrentppo": RECURRENT}
    typed = str(name).lower()
    return bare.get(typed.replace("-", "").replace("_", "")) or checks.known("algorithm", typed, ALGORITHMS)


def _nearest_id(model: Model) -> str:
    """The id whose settings suit this model: the same kind of action, then the fewest parameters changed."""

    def distance(name: str) -> tuple[float, ...]:
        other = ids.model_for(name)
        changed = [getattr(other, field.name) != getattr(model, field.name) for field in dataclasses.fields(other)]
        size = abs(math.log(other.mechanics.machines / model.mechanics.machines))
        return other.continuous != model.continuous, size, other.action_space != model.action_space, sum(changed)

    return min((name for name, task in ids.TASKS.items() if task.family == ids.family_of(model)), key=distance)


def _keeps_grouping(values: Mapping[str, Any], changes: Mapping[str, Any]) -> bool:
    """Grouped settings need a budget of many huge batches, and do not know all of SB3's keywords."""
    if "grouped" in changes:
        return bool(changes["grouped"])
    steps, envs, length = ({**values, **changes}[name] for name in ("steps", "envs", "n_steps"))
    numbers = all(isinstance(number, int | float) for number in (steps, envs, length))
    return numbers and steps >= _LEAST_BATCHES * envs * length and changes.keys() <= {*FIELDS, *GROUPED_OPTIONS}


def tuned(model: Model, algorithm: str, changes: Mapping[str, Any] | None = None) -> Settings:
    """Return the algorithm's settings for the nearest id, with `changes` on top."""
    if algorithm not in algorithms_for(model):
        kind = "continuous" if model.continuous else "discrete"
        raise checks.refuse("algorithm", algorithm, f"one of {', '.join(algorithms_for(model))} for {kind} actions")
    tables = _read(algorithm)
    name = _nearest_id(model)
    values = tables["default"] | tables.get(ids.model_type(name).__name__, {}) | tables.get(name, {})
    grouped = values.pop("grouped", None)  # a table of what differs when the run is grouped
    if grouped and _keeps_grouping(values | grouped, changes or {}):
        values |= grouped | {"grouped": True}
    if ids.model_for(name).action_space != model.action_space or "actions" in (changes or {}):
        values |= {"actions": (), "ordered_actions": 0}
    settings = Settings.from_dict(values | dict(changes or {}))
    if settings.actions:
        if model.continuous:
            raise checks.refuse("actions", settings.actions, "empty when actions are continuous")
        model.mechanics.decode(settings.actions, len(settings.actions))
    return settings
