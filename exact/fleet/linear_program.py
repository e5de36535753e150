"""A linear program whose lower bound does not rest on the solver's word.

The problem is to minimise c · x over x ≥ 0, where A x = b in some rows and A x ≤ b in the others. Take any prices y
that are at most 0 in the rows of the second kind. Then every feasible x whose entries add up to at most M has

    c · x  ≥  y · b + M · min(0, least entry of c − Aᵀ y).

The solver only suggests y. The right side is calculated afresh, so the solver's tolerances can only lower the bound.
"""

from collections.abc import Hashable

import numpy as np
import scipy

from cbm_envs.engine.compiled import Array

_ROUNDING = 1e-13  # as a share of the numbers that are added up
_TINY_PROBABILITY = 1e-7
_MAX_ITERATIONS = 10_000


class LinearProgram:
    """Collects variables, and the terms that they add to named rows.

    A row's terms add up to 0, or to at most 0 if it is a limit. The one exception is the row of the `shares`.
    """

    def __init__(self) -> None:
        self._costs: list[float] = []
        self._first_rows: dict[Hashable, int] = {"shares": 0}
        self._is_limit = [False]
        self._terms: list[tuple[Array, Array, Array]] = []  # rows, variables and coefficients

    def add_variables(self, costs: Array) -> Array:
        """Add a variable of at least 0 for each cost, and return their numbers."""
        first = len(self._costs)
        self._costs.extend(costs)
        return np.arange(first, len(self._costs))

    def add_shares(self, costs: Array) -> Array:
        """Do the same for shares of all periods. The variables of all such calls add up to 1."""
        shares = self.add_variables(costs)
        self.add_to_balance("shares", shares, 1.0)
        return shares

    def add_to_balance(self, name: Hashable, variables: Array, coefficients: Array | float) -> None:
        """Add terms to an equation, or to a block of equations if the coefficients are [variable, row]."""
        self._add_terms(name, variables, coefficients, is_limit=False)

    def add_to_limit(self, name: Hashable, variables: Array, coefficients: Array | float) -> None:
        """Do the same for sums that may be 0 at most."""
        self._add_terms(name, variables, coefficients, is_limit=True)

    def add_flows(
        self, source: Hashable, target: Hashable, variables: Array, states: Array, next_states: Array
    ) -> None:
        """Let the variables leave `states` in one block of rows, and enter `next_states` in another, or in the same.

        Both are probabilities [variable, state]. Tiny ones can stall the solver, so they are left out. What enters a
        state is then at most what leaves it, and only that is asked.
        """
        self.add_to_limit(source, variables, -1.0 * states)
        self.add_to_limit(target, variables, np.where(next_states < _TINY_PROBABILITY, 0.0, next_states))

    def _add_terms(self, name: Hashable, variables: Array, coefficients: Array | float, is_limit: bool) -> None:
        table = np.asarray(coefficients, float)
        if table.ndim < 2:
            table = np.broadcast_to(table, len(variables))[:, None]
        if name not in self._first_rows:
            self._first_rows[name] = len(self._is_limit)
            self._is_limit += [is_limit] * table.shape[1]
        positions, rows = np.nonzero(table)
        self._terms.append((self._first_rows[name] + rows, variables[positions], table[positions, rows]))

    def lower_bound(self, largest_sum: float) -> float:
        """Return a bound on the cost of all feasible variables that add up to at most `largest_sum`.

        It is minus infinity if the solver finds no prices.
        """
        costs = np.array(self._costs)
        is_limit = np.array(self._is_limit)
        rows, variables, coefficients = map(np.concatenate, zip(*self._terms, strict=True))
        matrix = scipy.sparse.csr_array((coefficients, (rows, variables)), shape=(len(is_limit), len(costs)))
        right_side = np.zeros(len(is_limit))
        right_side[0] = 1

        scale = np.abs(costs).mean() or 1.0  # the solver has absolute tolerances
        result = scipy.optimize.linprog(
            costs / scale,
            A_ub=matrix[is_limit],
            b_ub=right_side[is_limit],
            A_eq=matrix[~is_limit],
            b_eq=right_side[~is_limit],
            method="highs-ds",  # the interior-point method fails on many of these programs, and may never return
            options={"maxiter": _MAX_ITERATIONS, "presolve": False},
        )
        if not result.success:
            return -np.inf
        prices = np.empty(len(is_limit))
        prices[is_limit] = scale * np.minimum(result.ineqlin.marginals, 0)
        prices[~is_limit] = scale * result.eqlin.marginals

        rounding = _ROUNDING * (np.abs(costs) + np.abs(prices) @ abs(matrix))
        reduced_costs = costs - prices @ matrix - rounding
        return float(prices @ right_side + largest_sum * min(reduced_costs.min(), 0))
