"""What a model's solver provides."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Generic

from cbm_envs.core import checks
from cbm_envs.core.model import M
from cbm_envs.core.pictures import Decide
from cbm_envs.engine.compiled import Array
from exact.mdp import MDP
from exact.results import Measurement, Solution, Strategy

# From a batch of observations to a row for each, with the probability of every discrete action.
ActionProbabilities = Callable[[Array], Array]


class NotExactError(checks.InputError):
    """The policy, in this environment, is not a fixed table of actions or of probabilities.

    Attributes:
        cause: Why not, as a clause that can follow "as".
    """

    def __init__(self, cause: str) -> None:
        super().__init__(cause)
        self.cause = cause

    def __str__(self) -> str:
        return f"there is no exact value, as {self.cause}; use baselines.score, or baselines.simulate"


@dataclass(frozen=True, kw_only=True)
class Solver(Generic[M]):
    """The calculations for one class of model. Each takes the model first. Give None for one that does not exist.

    Attributes:
        solve: Finds the optimum.
        measure: Finds the value of a deterministic policy, given as a function from observations to decisions.
        measure_mixed: Does the same for a policy that samples, given its probabilities.
        compare: Lists the best policy of each of some classes.
        export: Writes the model out as sparse arrays.
        compares_best: Whether `compare` covers the customary rule and the optimum. If not, a sweep adds them.
    """

    solve: Callable[[M], Solution]
    measure: Callable[[M, Decide], Measurement]
    measure_mixed: Callable[[M, ActionProbabilities], Measurement] | None
    compare: Callable[[M], Iterable[Strategy]] | None
    export: Callable[[M], MDP] | None
    compares_best: bool = True
