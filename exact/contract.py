"""What a model's solver provides."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Generic

from cbm_envs.core.model import M
from cbm_envs.core.pictures import Decide
from cbm_envs.engine.compiled import Array
from exact.mdp import MDP
from exact.results import Measurement, Solution, Strategy

Chances = Callable[[Array], Array]  # observations -> a row of probabilities of the discrete actions for each


@dataclass(frozen=True, kw_only=True)
class Solver(Generic[M]):
    """The calculations for one class of model. Each takes the model first. Give None for one that does not exist.

    Attributes:
        solve: Finds the optimum.
        measure: Finds the value of a deterministic policy, given as a function from observations to decisions.
        measure_mixed: Does the same for a policy that samples, given its probabilities.
        compare: Lists the best policy of each of some classes.
        export: Writes the model out as sparse arrays.
    """

    solve: Callable[[M], Solution]
    measure: Callable[[M, Decide], Measurement]
    measure_mixed: Callable[[M, Chances], Measurement] | None
    compare: Callable[[M], Iterable[Strategy]] | None
    export: Callable[[M], MDP] | None
