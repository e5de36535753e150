"""A bracket around the optimum of a k-out-of-n system, which closes where the whole tree can be searched.

`system` holds the probabilities and costs, `limits` sets the amount of work, and `optimum` assembles the bracket.

- The lower end: each component has a grid of beliefs, into which `splits` divides any other belief. `bound` solves the
  problem on the product of the grids, by `sweeps`. The grids are the whole `tree` if that is small, or the
  `closed` set of beliefs of a best policy. Otherwise `refinement` extends the `grids` in rounds, by the `habits` of the
  bound's own policy.
- The upper end: `values` reads the bound at any beliefs, by `lookups`, and the policy is a `lookahead` on it.

`evaluation` calculates the cost of a policy whose own tree is small. Otherwise `episodes` simulates the solver's
policy, and `regrets` scores any other, with an allowance for `rarities`. `rules` holds the simple rules.
"""

from exact.contract import Solver
from exact.k_out_of_n import evaluation, optimum, rules

SOLVER = Solver(
    solve=optimum.solve,
    measure=evaluation.measure,
    measure_mixed=None,
    compare=rules.compare,
    export=None,
    compares_best=False,
)
