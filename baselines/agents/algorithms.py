"""One record for each algorithm: what it suits, how it learns, and how its saved network acts."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

from gymnasium import spaces

from cbm_envs import Fleet
from cbm_envs.core import checks
from cbm_envs.core.model import Model

MAX_FLATTENED_ACTIONS = 4096
_EVERY_SPACE = (spaces.Discrete, spaces.Box, spaces.MultiDiscrete)


@dataclasses.dataclass(frozen=True)
class Algorithm:
    """What the rest of the package needs to know about an algorithm.

    Attributes:
        name: The name under which it is trained, saved and shown.
        sb3_class: The name of its class in stable-baselines3 or sb3-contrib, or None if it is not one of theirs.
        action_spaces: The kinds of action space that it suits.
        max_observation_size: The most entries that an observation may have. Bins multiply with every entry.
        on_policy: Whether it learns from whole rollouts of its present policy.
        groups: The algorithm whose rollout and update it replaces by grouped ones, and whose settings it starts from.
        stock: Whether it runs as SB3 ships it, with none of the help that the other algorithms get.
        flattens: Whether it takes each combination of a `MultiDiscrete` action's entries as one action.
        squashes: Whether its network's output goes through tanh to become an action.
        shares_weights: Whether one network serves every unit of a fleet.
        recurrent: Whether its network has an LSTM.
        stacks_frames: Whether it sees the latest few observations.
        sees_belief: Whether it sees the exact belief about the hidden state.
        plans_for_average: Whether it maximises the long-run average reward, and so cannot honour a discount.
        credits_units: Whether it gives each unit its own credit, for which it reads the units' costs.
        model_type: The class of the models that it is written for.
    """

    name: str
    sb3_class: str | None
    action_spaces: tuple[type, ...] = _EVERY_SPACE
    max_observation_size: float = math.inf
    on_policy: bool = False
    groups: str | None = None
    stock: bool = False
    flattens: bool = False
    squashes: bool = False
    shares_weights: bool = False
    recurrent: bool = False
    stacks_frames: bool = False
    sees_belief: bool = False
    plans_for_average: bool = False
    credits_units: bool = False
    model_type: type = Model

    @property
    def needs_torch(self) -> bool:
        """Whether training needs the `agents` extra."""
        return self.sb3_class is not None or self.credits_units

    @property
    def reads_the_model(self) -> bool:
        """Whether it takes more from a model than its spaces, which the tracks with a budget do not allow."""
        return self.shares_weights or self.sees_belief

    def suits(self, model: Model) -> bool:
        """Say whether the algorithm can be trained on a model."""
        if not isinstance(model, self.model_type):
            return False
        if model.mechanics.sizes.observation > self.max_observation_size:
            return False
        if self.plans_for_average and model.mechanics.discount is not None:
            return False
        if self.shares_weights and model.mechanics.like_units is None:
            return False
        is_for_hidden_states = self.recurrent or self.stacks_frames or self.sees_belief
        if is_for_hidden_states and not model.mechanics.has_belief:
            return False
        space = model.action_space
        if self.flattens and isinstance(space, spaces.MultiDiscrete):
            return math.prod(space.nvec.tolist()) <= MAX_FLATTENED_ACTIONS
        return isinstance(space, self.action_spaces)


ALGORITHMS = {
    algorithm.name: algorithm
    for algorithm in (
        Algorithm("ppo", "PPO", on_policy=True),
        Algorithm("a2c", "A2C", on_policy=True),
        Algorithm("ppo-grouped", "PPO", (spaces.Discrete, spaces.Box), on_policy=True, groups="ppo"),
        Algorithm("a2c-grouped", "A2C", (spaces.Discrete, spaces.Box), on_policy=True, groups="a2c"),
        Algorithm("dqn", "DQN", (spaces.Discrete,), flattens=True),
        Algorithm("qrdqn", "QRDQN", (spaces.Discrete,)),
        Algorithm("sac", "SAC", (spaces.Box,), squashes=True),
        Algorithm("tqc", "TQC", (spaces.Box,), squashes=True),
        Algorithm("ppo-shared", "PPO", (spaces.MultiDiscrete,), on_policy=True, shares_weights=True),
        Algorithm(
            "unit-credit",
            None,
            (spaces.MultiDiscrete,),
            on_policy=True,
            shares_weights=True,
            credits_units=True,
            model_type=Fleet,
        ),
        Algorithm("ppo-stacked", "PPO", on_policy=True, stacks_frames=True),
        Algorithm("ppo-belief", "PPO", on_policy=True, sees_belief=True),
        Algorithm("ppo-recurrent", "RecurrentPPO", on_policy=True, recurrent=True),
        Algorithm("counting", None, (spaces.Discrete,), max_observation_size=6, plans_for_average=True),
        Algorithm("ppo-default", "PPO", on_policy=True, stock=True),
    )
}
_GROUPED_FORMS = {algorithm.groups: name for name, algorithm in ALGORITHMS.items() if algorithm.groups}
_SPELLINGS = {name.replace("-", ""): name for name in ALGORITHMS} | {"recurrentppo": "ppo-recurrent"}


def known_algorithm(name: str) -> str:
    """Return an algorithm's name as it is written here. Letter case, hyphens and underscores do not matter."""
    typed = str(name).lower()
    letters = typed.replace("-", "").replace("_", "")
    if letters in _SPELLINGS:
        return _SPELLINGS[letters]
    return checks.known("algorithm", typed, ALGORITHMS)


def true_name(name: str, settings: Mapping[str, Any]) -> str:
    """Return the name of what runs with these settings: "ppo" with `grouped=True` is "ppo-grouped"."""
    if settings.get("grouped"):
        return _GROUPED_FORMS.get(name, name)
    return name


def help_given(name: str, settings: Mapping[str, Any]) -> str:
    """Say in a few words what an agent with these settings has, beyond its algorithm on the plain environment."""
    algorithm = ALGORITHMS[name]
    if algorithm.stock:
        return "none"
    aids = {
        "tuning": True,
        "centred rewards": algorithm.needs_torch,
        "ramps": settings.get("ramps"),
        "action subset": settings.get("actions"),
        "ordered actions": settings.get("ordered_actions"),
        "overlapping actions": settings.get("action_overlap"),
        "exploration by entry": settings.get("explore_entries"),
        "grouped batches": settings.get("grouped"),
        "shared weights": algorithm.shares_weights,
        "first policy": settings.get("policy_kwargs", {}).get("leaning") or settings.get("leaning"),
        "unit costs": algorithm.credits_units,
        "fleet structure": algorithm.credits_units,
        "stacked frames": algorithm.stacks_frames,
        "exact belief": algorithm.sees_belief,
    }
    return ", ".join(aid for aid, is_given in aids.items() if is_given)
