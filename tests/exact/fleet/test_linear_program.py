import numpy as np
import pytest
from scipy import optimize

from exact.fleet.linear_program import LinearProgram

OPTIMUM = 2.5
LARGEST_SUM = 1


@pytest.fixture
def program():
    """Two shares cost 1 and 3, and the cheap one may be a third of the other at most."""
    program = LinearProgram()
    shares = program.add_shares(np.array([1.0, 3.0]))
    program.add_to_limit("ratio", shares, np.array([3, -1]))
    return program


def test_the_bound_is_the_optimum(program):
    assert OPTIMUM - 1e-9 < program.lower_bound(LARGEST_SUM) <= OPTIMUM


def test_wrong_prices_only_lower_the_bound(program, monkeypatch):
    linprog = optimize.linprog
    rng = np.random.default_rng(0)

    def careless(*arguments, **keywords):
        result = linprog(*arguments, **keywords)
        result.eqlin.marginals += rng.normal()
        result.ineqlin.marginals += rng.normal()
        return result

    monkeypatch.setattr(optimize, "linprog", careless)
    assert max(program.lower_bound(LARGEST_SUM) for _ in range(20)) <= OPTIMUM


def test_nothing_is_claimed_if_the_solver_gives_up(program, monkeypatch):
    monkeypatch.setattr(optimize, "linprog", lambda *arguments, **keywords: optimize.OptimizeResult(success=False))
    assert program.lower_bound(LARGEST_SUM) == -np.inf
