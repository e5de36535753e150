import numba
import numpy as np

from cbm_envs.engine import simd


def test_exp_and_log_agree_with_numpys():
    exp = numba.njit(lambda x: simd.exp(x))
    log = numba.njit(lambda x: simd.log(x))
    exponents = np.concatenate([np.linspace(-690, 690, 2001), np.linspace(-1, 1, 2001)])
    powers = np.exp(exponents)
    np.testing.assert_allclose([exp(x) for x in exponents], powers, rtol=1e-14)
    np.testing.assert_allclose([log(x) for x in powers], np.log(powers), rtol=1e-14)
