"""The counting learner's own settings."""

import dataclasses

from cbm_envs.core import checks


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """The settings beside `steps`, `envs` and `episode_steps`. Their values are in `tuned/counting.toml`.

    Attributes:
        resolution: Into how many bins each entry of the observation is cut at first.
        max_pairs: Neighbouring bins are joined whenever the visited bins times the actions are more than this.
        rounds: How often the learner plans anew.
        actions_per_run: How many actions are kept of a run whose rewards lie on a line. 0 keeps all.
        smoothing: The penalty on a bend in an action's values from bin to bin, as a number of visits.
        exploration: The spread of the noise on the actions' values while learning, in standard errors.
        detour_chance: The chance, at each step, to begin repeating a random action for a while.
        caution: The standard errors by which a finished policy lowers each value, to avoid lucky estimates.
    """

    resolution: int
    max_pairs: int
    rounds: int
    actions_per_run: int
    smoothing: float
    exploration: float
    detour_chance: float
    caution: float

    def __post_init__(self) -> None:
        checked = {
            "resolution": checks.integer("resolution", self.resolution, 1, 10_000),
            "max_pairs": checks.integer("max_pairs", self.max_pairs, 1, 1_000_000),
            "rounds": checks.integer("rounds", self.rounds, 1, 10_000),
            "actions_per_run": checks.integer("actions_per_run", self.actions_per_run),
            "smoothing": checks.number("smoothing", self.smoothing, 0, 1e6),
            "exploration": checks.number("exploration", self.exploration, 0, 100),
            "detour_chance": checks.number("detour_chance", self.detour_chance, 0, 1),
            "caution": checks.number("caution", self.caution, 0, 100),
        }
        if checked["actions_per_run"] == 1:
            raise checks.refuse("actions_per_run", 1, "at least 2, for both ends of a run, or 0 to keep all")
        vars(self).update(checked)  # the class is frozen
