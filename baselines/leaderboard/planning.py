"""From what a user asks for to the list of runs. Every mistake that can be seen is refused before a run starts."""

import dataclasses
import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from baselines import heuristics
from baselines.agents import algorithms
from baselines.leaderboard import tracks
from baselines.leaderboard.learners import HAND_IN, Learner
from baselines.leaderboard.records import SOURCE, Run, are_close, plain_parameters
from baselines.leaderboard.runs import Job
from baselines.learning import tuning
from cbm_envs import ids
from cbm_envs.core import checks
from cbm_envs.core.model import Model

OPEN_SEEDS = 5
OPEN_STEPS = 200_000  # the budget of a user's agent on the open track, unless one is given
MAX_SEEDS = 1000
MAX_VARIANTS = 1000  # of one agent's settings

_SET_BY_THE_SWEEP = ("seed", SOURCE, HAND_IN)


class Choice(NamedTuple):
    """A setting with the values to try, for one agent or, if that is None, for all."""

    name: str
    values: Sequence[Any]
    agent: str | None = None


@dataclasses.dataclass(frozen=True)
class Request:
    """What a user asks for.

    Attributes:
        track: The rules.
        envs: The ids.
        agents: Users' learners, and the names of our algorithms.
        seeds: None for the track's, or for as many as were published.
        choices: The settings.
        keywords: Changes to the parameters, on the open track.
        declared_help: What the users' learners have, beyond observations and rewards.
    """

    track: tracks.Track
    envs: Sequence[str]
    agents: Sequence[Learner | str] = ()
    seeds: Sequence[int] | None = None
    choices: Sequence[Choice] = ()
    keywords: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    declared_help: str = ""


def default_seed_count(track: tracks.Track) -> int:
    """Return how many seeds an agent gets unless the user says."""
    return OPEN_SEEDS if track.is_open else track.least_seeds


def _name_of(agent: Learner | str) -> str:
    return agent.name if isinstance(agent, Learner) else algorithms.known_algorithm(agent)


def _as_stored(name: str, value: Any) -> Any:
    """Return a setting's value as a record will hold it."""
    try:
        stored = json.loads(json.dumps(value, default=lambda array: array.tolist()))
    except (TypeError, ValueError, AttributeError, RecursionError):
        raise checks.refuse(f"the setting {name}", value, "a plain number, text, list or table") from None
    if not are_close(stored, stored):
        raise checks.refuse(f"the setting {name}", value, "a value without NaN")
    return stored


def _checked_choice(choice: Choice, request: Request) -> Choice:
    if choice.name in _SET_BY_THE_SWEEP:
        raise checks.InputError(f"{choice.name} cannot be given as a setting, because the sweep sets it")
    values = [
        _as_stored(choice.name, value) for value in checks.sequence(f"the values of {choice.name}", choice.values)
    ]
    if choice.name == "steps":
        values = [checks.integer("steps", value, 1, 10**12) for value in values]
        if request.track.budget is not None and max(values) > request.track.budget:
            raise checks.InputError(
                f"the track {request.track.name} allows at most {request.track.budget:,} steps; "
                "the track open takes any budget"
            )
    agent = choice.agent
    if agent is not None:
        names = [_name_of(listed) for listed in request.agents]
        if agent not in names and ":" not in agent:
            agent = algorithms.known_algorithm(agent)
        checks.known(f"agent for the setting {choice.name}:", agent, names)
    return Choice(choice.name, values, agent)


def _takes(agent: Learner | str, setting: str) -> bool:
    """Our algorithms are given every setting, and refuse those that they do not know."""
    return setting == "steps" or not isinstance(agent, Learner) or agent.takes(setting)


def _choices_for(agent: Learner | str, request: Request) -> dict[str, Sequence[Any]]:
    """Return the values of each of the agent's settings. Those given to it alone win over those given to all."""
    shared = [choice for choice in request.choices if choice.agent is None]
    personal = [choice for choice in request.choices if choice.agent == _name_of(agent)]
    values = {}
    for choice in (*shared, *personal):
        is_for_others = choice.agent is None and any(_takes(other, choice.name) for other in request.agents)
        if _takes(agent, choice.name):
            values[choice.name] = choice.values
        elif isinstance(agent, Learner) and not is_for_others:
            names = sorted({"steps", *agent.arguments} - set(_SET_BY_THE_SWEEP))
            checks.known(f"setting of {agent.name}:", choice.name, names)
    return values


def _variants(agent: Learner | str, request: Request) -> list[dict[str, Any]]:
    """List every combination of the agent's chosen settings."""
    values = _choices_for(agent, request)
    count = math.prod(len(listed) for listed in values.values())
    checks.integer(f"the number of combinations of settings for {_name_of(agent)}", count, 1, MAX_VARIANTS)
    return [dict(zip(values, combination, strict=True)) for combination in itertools.product(*values.values())]


def _run_of(agent: Learner | str, changes: dict[str, Any], env: str, model: Model, request: Request) -> Run:
    """Return the run of seed 0."""
    track = request.track
    declared_help = ""
    if isinstance(agent, Learner):
        name = agent.name
        settings = {"steps": track.budget or OPEN_STEPS, **changes, SOURCE: agent.digest}
        declared_help = request.declared_help
    else:
        settings = tuning.tuned(model, _name_of(agent), changes, track.name).as_dict()
        name = algorithms.true_name(_name_of(agent), settings)
    named_changes = dict(changes)
    if track.is_open or changes.get("steps") == track.budget:
        named_changes.pop("steps", None)  # the budget has a column of its own
    return Run(env, plain_parameters(model), name, settings, 0, track.name, named_changes, declared_help)


def _suits(agent: Learner | str, model: Model) -> bool:
    return isinstance(agent, Learner) or _name_of(agent) in tuning.algorithms_for(model)


def _jobs_on(env: str, request: Request) -> Iterator[Job]:
    model = ids.model_for(env, dict(request.keywords))
    seed_counts: dict[str, int] = {}
    if request.track.is_open:
        for name in heuristics.heuristic_names(model):
            yield Job(Run(env, plain_parameters(model), name, {}, 0))
        if not request.agents:
            seed_counts = tuning.published(model)
    default_count = default_seed_count(request.track)

    for agent in request.agents or seed_counts:
        if not _suits(agent, model):
            continue
        learner = agent if isinstance(agent, Learner) else None
        seeds = request.seeds or range(seed_counts.get(_name_of(agent), default_count))
        for changes in _variants(agent, request):
            run = _run_of(agent, changes, env, model, request)
            for seed in seeds:
                yield Job(dataclasses.replace(run, seed=seed), learner, draw=seed == seeds[0])


def checked_request(request: Request) -> Request:
    """Check a request, and return it with its ids and agents named as they are written here."""
    if request.keywords and not request.track.is_open:
        raise checks.InputError(f"the track {request.track.name} fixes the parameters; the track open takes any")
    envs = [request.track.known_env(env) for env in request.envs]
    seeds = request.seeds
    if seeds is not None:
        checks.integer("the number of seeds", len(seeds), 1, MAX_SEEDS)
        seeds = [checks.integer("seed", seed) for seed in seeds]
    choices = [_checked_choice(choice, request) for choice in request.choices]
    return dataclasses.replace(request, envs=list(dict.fromkeys(envs)), seeds=seeds, choices=choices)


def plan(request: Request) -> list[Job]:
    """List the runs of a checked request, id by id.

    On the open track the heuristics come first, and without `agents` the published runs follow.
    """
    jobs: dict[tuple[str, int], Job] = {}
    for env in request.envs:
        for job in _jobs_on(env, request):
            jobs.setdefault((job.run.recipe, job.run.seed), job)
    models = [ids.model_for(env, dict(request.keywords)) for env in request.envs]
    for agent in request.agents:
        if not any(_suits(agent, model) for model in models):
            raise checks.InputError(f"{_name_of(agent)} suits the action space of none of: {', '.join(request.envs)}")
    return list(jobs.values())
