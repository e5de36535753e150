import itertools

import numpy as np
import pytest
from scipy import optimize, sparse

from exact.k_out_of_n import bound, limits, lookups, refinement, splits, sweeps, tree
from exact.k_out_of_n.splits import Grid
from exact.k_out_of_n.system import System
from exact.k_out_of_n.values import Layer
from tests.exact.k_out_of_n import brute_force

SEEDS = [*range(12), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(12, 300))]
ROUNDING = 1 + 1e-12  # of the brute force


def random_grid(rng, states, points):
    beliefs = rng.dirichlet(np.full(states, 0.5), points)
    return Grid.of(np.concatenate([np.eye(states), beliefs]))


@pytest.fixture
def few_points(monkeypatch):
    monkeypatch.setattr(limits, "_MOST_POINTS", 4)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_tree_gives_the_optimum_and_no_grid_gives_more(seed, few_points):
    model = brute_force.tiny_system(seed)
    optimum = brute_force.optimum(model)
    system = System(model)
    assert tree.search(system, tree.reachable_beliefs(system)).at_start() == pytest.approx(optimum, rel=1e-6)

    rng = np.random.default_rng(seed)
    grids = [random_grid(rng, component.states, 5) for component in system.filters]
    on_random_grids = bound.backward_induction(system, [grids] * model.horizon, np.dtype(np.float32))
    assert on_random_grids.at_start() <= optimum * ROUNDING
    assert refinement.refined_bound(system).at_start() <= optimum * ROUNDING


@pytest.mark.parametrize("seed", SEEDS)
def test_the_bound_holds_without_a_horizon(seed, few_points):
    model = brute_force.tiny_system(seed, endless=True)
    _, cost_of_a_policy = brute_force.endless_bounds(model)
    system = System(model)
    assert refinement.refined_bound(system).at_start() <= cost_of_a_policy * ROUNDING

    corners = [component.corners for component in system.filters]
    nothing_known = Layer(corners, np.zeros(model.mechanics.state_counts, np.float32))
    for most_sweeps in (1, 3, 100):  # it holds wherever the iteration stops
        assert bound.value_iteration(system, corners, nothing_known, most_sweeps, 0).at_start() <= cost_of_a_policy


@pytest.mark.parametrize("states", [2, 3, 6])
def test_a_split_is_that_of_the_linear_programme(states):
    rng = np.random.default_rng(states)
    grid = random_grid(rng, states, 30)
    beliefs = np.concatenate([rng.dirichlet(np.ones(states), 5), grid.beliefs[-1:], np.eye(states)[:1]])
    weights = splits.interpolation(grid, beliefs).toarray()
    assert weights.min() >= 0
    assert weights @ grid.beliefs == pytest.approx(beliefs, abs=1e-12)
    least = [optimize.linprog(grid.heights, A_eq=grid.beliefs.T, b_eq=belief).fun for belief in beliefs]
    assert weights @ grid.heights == pytest.approx(least, abs=1e-7)


def test_a_split_keeps_a_tiny_chance_of_failure():
    weights = splits.interpolation(Grid.of(np.eye(2)), np.array([[1 - 1e-12, 1e-12]])).toarray()
    assert weights[0, 1] == pytest.approx(1e-12, rel=1e-6, abs=0)


@pytest.mark.parametrize("shape", [(5,), (3, 7), (3, 40, 30)])
def test_sweeps_and_lookups_agree_with_dense_products(shape):
    rng = np.random.default_rng(0)
    dense = [
        rng.random((3, size, size + 1)) * (rng.random((3, size, size + 1)) < 0.6) + np.eye(size, size + 1)
        for size in shape
    ]
    matrices = [sparse.csr_array(matrix.reshape(-1, matrix.shape[2])) for matrix in dense]
    values = rng.random([size + 1 for size in shape])
    expected = []
    for action in itertools.product(range(3), repeat=len(shape)):
        product = values
        for matrix, work in zip(dense, action, strict=True):
            product = np.tensordot(product, matrix[work], (0, 1))
        expected.append(product)
    expected = np.stack(expected, axis=-1)

    costs = rng.random([3] * len(shape))
    least = sweeps.Minimiser(matrices, costs, values.dtype).least(values)
    np.testing.assert_allclose(least, (expected + costs.ravel()).min(axis=-1))
    points = [rng.integers(size, size=4) for size in shape]
    rows = [point[:, None] + size * np.arange(3) for point, size in zip(points, shape, strict=True)]
    np.testing.assert_allclose(lookups.expectations(matrices, rows, values), expected[tuple(points)])
