"""What a run is, and what its record holds.

Derived parameters, such as a Weibull hazard, differ in their last digit between processors. So two runs are the same if
their numbers are close, and the digest in a file's name only keeps different runs apart.
"""

import dataclasses
import hashlib
import json
import math
from pathlib import Path
from typing import Any, NamedTuple

from baselines.leaderboard import plugins, tracks
from cbm_envs.core.model import Model

SOURCE = "source"  # among the settings of a user's agent: the digest of its code

_DIGEST_DIGITS = 10
_RELATIVE_TOLERANCE = 2e-9  # numbers that agree in that many digits are at least so close


def are_close(first: Any, second: Any) -> bool:
    """Say whether two pieces of JSON data are equal, apart from the last digits of their floats."""
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and all(are_close(first[name], second[name]) for name in first)
    if isinstance(first, list) and isinstance(second, list):
        return len(first) == len(second) and all(map(are_close, first, second))
    if isinstance(first, float) and isinstance(second, float):
        return math.isclose(first, second, rel_tol=_RELATIVE_TOLERANCE)
    return bool(first == second)


def plain_parameters(model: Model) -> dict[str, Any]:
    """Return a model's parameters as a record holds them."""
    return dict(json.loads(json.dumps(dataclasses.asdict(model))))


def _rounded(number: str) -> float:
    return float(f"{float(number):.{_DIGEST_DIGITS}g}")


def _digest(*parts: Any) -> str:
    rounded_parts = json.loads(json.dumps(parts), parse_float=_rounded)
    text = json.dumps(rounded_parts, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


@dataclasses.dataclass(frozen=True)
class Run:
    """Everything that decides a result.

    Attributes:
        env: The id.
        parameters: All parameters of its model. Where a track draws parameters, these are the nominal ones.
        agent: An algorithm of ours, a user's `module:callable`, or a fixed policy such as a heuristic.
        settings: All of the agent's settings, with the budget under "steps". A fixed policy has none.
        seed: The seed of training.
        track: The name of the track.
        changes: The settings that the user chose. They name the run's row, and decide nothing further.
        declared_help: What the user says that the agent had, beyond observations and rewards.
    """

    env: str
    parameters: dict[str, Any]
    agent: str
    settings: dict[str, Any]
    seed: int
    track: str = tracks.OPEN.name
    changes: dict[str, Any] = dataclasses.field(default_factory=dict, compare=False)
    declared_help: str = dataclasses.field(default="", compare=False)

    @property
    def rules(self) -> tracks.Track:
        """The track itself."""
        return tracks.TRACKS[self.track]

    @property
    def is_trained(self) -> bool:
        """Whether the policy is learned, and not fixed."""
        return bool(self.settings)

    @property
    def is_users(self) -> bool:
        """Whether the agent is a user's own."""
        return plugins.is_plugin(self.agent)

    @property
    def budget(self) -> int:
        """The most steps that the run was allowed."""
        return self.rules.budget or int(self.settings.get("steps", 0))

    @property
    def recipe(self) -> str:
        """A digest that is the same for the runs of a track that differ only by seed."""
        task = _digest(self.env, self.parameters)
        return _digest(task, self.agent, self.settings)

    def has_task_of(self, other: "Run") -> bool:
        """Say whether both runs have one track, one id and one set of parameters."""
        return self.track == other.track and self.env == other.env and are_close(self.parameters, other.parameters)

    def has_recipe_of(self, other: "Run") -> bool:
        """Say whether both runs differ by their seed at most."""
        return self.agent == other.agent and are_close(self.settings, other.settings) and self.has_task_of(other)

    def __str__(self) -> str:
        if self.is_trained:
            return f"{self.env} {name_with(self.agent, self.changes)} seed {self.seed}"
        return f"{self.env} {self.agent}"


def name_with(agent: str, settings: dict[str, Any]) -> str:
    """Name an agent with some of its settings, as in "ppo (gamma=0.9)"."""
    if not settings:
        return agent
    assignments = ", ".join(f"{name}={settings[name]}" for name in sorted(settings))
    return f"{agent} ({assignments})"


@dataclasses.dataclass(frozen=True)
class Record:
    """The result of a run. The fields that `baselines.Score` has too mean the same.

    Where a track draws parameters, `value`, `optimum` and `gap` are means over its parameter sets.

    Attributes:
        run: What was run.
        steps: The steps that training took.
        wall_time: The seconds of training, by the clock.
        finished: The time at which the run ended, in UTC.
        versions: Those of Python and the libraries.
        curve: A pair of the steps so far and the gap, for each policy that was handed in and for the final one.
        cpu_time: The seconds of training on the processor, for the algorithms of this package.
        curve_is_exact: Whether every gap of the curve was calculated, and none estimated.
        set_gaps: The gap on each parameter set, where the track draws parameters.
        path: The file that the record was read from.
        published: Whether it ships with the package.
    """

    run: Run
    steps: int
    wall_time: float
    finished: str
    versions: dict[str, str]
    value: float
    gap: float | None
    optimum: float | None
    certified: bool
    method: str
    interval: list[float] | None
    curve: list[list[float]]
    gap_bounds: list[float] | None = None
    other_rules: str = ""
    cpu_time: float | None = None
    curve_is_exact: bool = True
    set_gaps: list[float] = dataclasses.field(default_factory=list)
    path: Path | None = dataclasses.field(default=None, compare=False)
    published: bool = dataclasses.field(default=False, compare=False)

    @property
    def agent(self) -> str:
        """The agent's name."""
        return self.run.agent

    @property
    def env(self) -> str:
        """The id."""
        return self.run.env

    @property
    def seed(self) -> int:
        """The seed of training."""
        return self.run.seed

    @property
    def over_budget(self) -> bool:
        """Whether the run took more steps than it was allowed."""
        if self.run.rules.is_open and not self.run.is_users:
            return False  # older releases let our own learners finish their last rollout, and declared the steps
        return self.steps > self.run.budget

    @property
    def ranked(self) -> bool:
        """Whether the run kept the track's rules, and so counts. Its row is ranked once it has enough such runs."""
        if not self.run.is_trained or self.over_budget or self.gap is None:
            return False
        if self.run.rules.is_open:
            return True
        return self.seed in tracks.SEEDS and not self.other_rules

    def steps_to(self, gap: float) -> int | None:
        """Return the steps of the first policy on the curve that had at most this gap, or None if none had."""
        for steps, gap_then in self.curve:
            if gap_then <= gap:
                return int(steps)
        return None


class Outcome(NamedTuple):
    """What a worker sends back."""

    record: Record
    attachments: dict[str, bytes]  # by suffix: the agent, and a picture of its policy
