import numba
import numpy as np

from cbm_envs.engine import draws, simd


def test_exp_and_log_agree_with_numpys():
    exp = numba.njit(lambda x: simd.exp(x))
    log = numba.njit(lambda x: simd.log(x))
    exponents = np.concatenate([np.linspace(-690, 690, 2001), np.linspace(-1, 1, 2001)])
    powers = np.exp(exponents)
    np.testing.assert_allclose([exp(x) for x in exponents], powers, rtol=1e-14)
    np.testing.assert_allclose([log(x) for x in powers], np.log(powers), rtol=1e-14)


def test_the_cosine_agrees_with_numpys():
    turns = np.linspace(0, 1, 2001)
    np.testing.assert_allclose(simd.cos_of_turns(turns), np.cos(2 * np.pi * turns), rtol=0, atol=2e-15)


def test_both_forms_of_split_mix_give_the_very_same_draws():
    with np.errstate(over="ignore"):
        for word in np.random.default_rng(0).bit_generator.random_raw(200):
            assert draws.split_mix_simd(word) == draws.split_mix(word)
