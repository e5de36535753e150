import numpy as np
import pytest

from cbm_envs import CBMP
from exact.cbmp import wear
from exact.cbmp.export import transition_matrix


@pytest.mark.parametrize("wear_std", [0.2, 1, 3, 10])
def test_the_quadrature_equals_the_incomplete_gamma_function(wear_std):
    model = CBMP(failure_level=30, level_step=0.25, rate_steps=3, wear_std=wear_std)
    direct = [transition_matrix(model, rate) for rate in model.mechanics.rates]
    np.testing.assert_allclose(wear.transition_matrices(model), direct, atol=1e-12)
