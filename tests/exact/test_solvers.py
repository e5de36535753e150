import exact
from cbm_envs import BufferPM
from exact import solvers


def test_the_two_solutions_that_were_used_last_are_reused():
    first, second, third = (BufferPM(capacity=capacity) for capacity in (1, 2, 3))
    first_solution = exact.solve(first)
    second_solution = exact.solve(second)
    assert solvers.optimum(first) is first_solution
    exact.solve(third)
    assert solvers.optimum(first) is first_solution
    assert solvers.optimum(second) is not second_solution


def test_solve_always_calculates_anew():
    assert exact.solve("BufferPM-v0") is not exact.solve("BufferPM-v0")
