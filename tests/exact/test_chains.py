import numpy as np
import pytest

from exact.chains import entry_rates


def test_a_periodic_chain_with_unequal_durations():
    swap = np.array([[0.0, 1.0], [1.0, 0.0]])
    assert entry_rates(swap, np.array([1.0, 3.0]), 0) == pytest.approx([0.25, 0.25])


@pytest.mark.parametrize(("start", "expected"), [(1, [0.3, 0, 0.35]), (0, [1, 0, 0]), (2, [0, 0, 0.5])])
def test_closed_classes_count_by_the_probability_of_ending_in_them(start, expected):
    transitions = np.array([[1, 0, 0], [0.15, 0.5, 0.35], [0, 0, 1]])
    assert entry_rates(transitions, np.array([1.0, 1.0, 2.0]), start) == pytest.approx(expected)


def test_tiny_probabilities_keep_their_digits():
    transitions = np.array([[1, 1e-30], [3e-30, 1]])
    assert entry_rates(transitions, np.ones(2), 0) == pytest.approx([0.75, 0.25], rel=1e-12)


@pytest.mark.parametrize("seed", range(10))
def test_a_random_sparse_chain_equals_a_high_power_of_its_matrix(seed):
    rng = np.random.default_rng(seed)
    transitions = np.zeros((12, 12))
    for row in transitions:
        targets = rng.choice(12, size=rng.integers(1, 3), replace=False)
        row[targets] = rng.dirichlet(np.ones(len(targets)))
    power = (transitions + np.eye(12)) / 2  # the same shares, and never periodic
    for _ in range(40):
        power = power @ power
        power /= power.sum(axis=1, keepdims=True)
    assert entry_rates(transitions, np.ones(12), 5) == pytest.approx(power[5], abs=1e-10)
