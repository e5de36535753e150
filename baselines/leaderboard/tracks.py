"""The tracks. A track fixes everything but the algorithm, and never changes once it is released."""

from dataclasses import dataclass

from cbm_envs import ids
from cbm_envs.core import checks

SEEDS = range(10)  # the seeds that count on a track with rules; any other seed is free for tuning


@dataclass(frozen=True)
class Track:
    """The rules under which agents are compared.

    Attributes:
        name: What users type.
        envs: Its ids. The open track has none listed, because it takes every id.
        budget: The most steps that a run may take. The open track has no limit.
        least_seeds: A row is ranked once it has so many seeds, counted from 0.
        draws_parameters: Whether each training episode has parameters of its own.
        tells_parameters: Whether the agent sees those parameters at the end of its observation.
    """

    name: str
    envs: tuple[str, ...] = ()
    budget: int | None = None
    least_seeds: int = 1
    draws_parameters: bool = False
    tells_parameters: bool = False

    @property
    def is_open(self) -> bool:
        """Whether the user chooses the ids, the parameters and the budget."""
        return self.budget is None

    def all_envs(self) -> list[str]:
        """List the ids that a sweep runs on unless it names some."""
        return list(self.envs or ids.TASKS)

    def known_env(self, env: str) -> str:
        """Check that an id belongs to this track."""
        if not isinstance(env, str):
            raise checks.refuse("each id", env, 'a name such as "CBMP-v0"')
        env = ids.known_id(env)
        if env not in self.all_envs():
            raise checks.InputError(
                f"{env} is not on the track {self.name}, whose ids are {', '.join(self.envs)}; "
                "the track open takes every id"
            )
        return env


_BUDGET_IDS = (
    "CBMP-v0",
    "CBMPContinuous-v0",
    "BufferPM-v0",
    "Inspection-v0",
    "CBOMLine-v0",
    "Fleet3-v0",
    "CBMPNoisy-v0",
)
_UNSEEN_IDS = ("CBMP-v0", "BufferPM-v0")

OPEN = Track("open")
TRACKS = {
    track.name: track
    for track in (
        Track("1m", _BUDGET_IDS, 1_000_000, least_seeds=10),
        Track("100k", _BUDGET_IDS, 100_000, least_seeds=10),
        Track("unseen-told", _UNSEEN_IDS, 10_000_000, least_seeds=5, draws_parameters=True, tells_parameters=True),
        Track("unseen-hidden", _UNSEEN_IDS, 10_000_000, least_seeds=5, draws_parameters=True),
        OPEN,
    )
}


def known_track(name: str) -> Track:
    """Return the track of that name, in any letter case."""
    return TRACKS[checks.known("track", str(name).lower(), TRACKS)]
