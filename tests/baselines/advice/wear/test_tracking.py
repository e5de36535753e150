import numpy as np
import pytest
from scipy import integrate, stats

from baselines.advice.wear import tracking
from baselines.advice.wear.model import WearModel


def one_series(wear):
    is_first = np.arange(len(wear)) == 0
    duration = np.where(is_first, 0.0, 1.0)
    return tracking.Paths(np.array(wear, float), duration, np.ones(len(wear)), is_first, np.zeros(len(wear)))


@pytest.mark.parametrize("unit_spread", [0, 0.5])
@pytest.mark.parametrize(
    ("shape", "rise", "variance"), [(0.02, 0.3, 0.04), (0.5, -0.4, 0.09), (4, 0.6, 0.01), (300, 0.2, 1)]
)
def test_one_step_of_the_filter_is_the_integral(shape, rise, variance, unit_spread):
    model = WearModel(
        failure_wear=10,
        max_wear=0.5,
        wear_std=0.5 / shape**0.5,
        unit_spread=unit_spread,
        reading_std=(variance / 2) ** 0.5,
    )
    increment = stats.gamma(shape, scale=0.5 / shape)
    if unit_spread:
        k = 2 + unit_spread**-2
        increment = stats.betaprime(shape, k, scale=(k - 1) * 0.5 / shape)

    def moment(power):
        def integrand(rank):
            wear = increment.ppf(rank)
            return wear**power * stats.norm.pdf(rise - wear, scale=variance**0.5)

        return integrate.quad(integrand, 0, 1, points=[0.9, 0.99], limit=200, epsrel=1e-5)[0]

    track = tracking.follow(model, one_series([0, rise]))
    density = moment(0)
    assert np.exp(track.log_density[1]) == pytest.approx(density, rel=2e-3)
    # The two readings have equal errors, so each takes half of what the increment does not explain.
    assert track.states.damage[1] == pytest.approx((moment(1) / density + rise) / 2, abs=2e-4)


def test_exact_readings_get_the_closed_form_likelihood_of_an_ageing_unit_on_a_bent_scale():
    model = WearModel(
        failure_wear=10,
        max_wear=1,
        wear_std=0.5,
        unit_spread=0.4,
        age_exponent=1.5,
        reference_age=5,
        bend_wear=(0, 10),
        bend_speeds=(1, np.e),
    )
    wear = np.array([0, 0.4, 1.5, 2.7, 5.1])
    damage = 10 * (1 - np.exp(-wear / 10))
    shapes = np.diff(4 * 5 * (np.arange(5) / 5) ** 1.5)
    k = 2 + 0.4**-2

    def given_scale(scale):
        prior = stats.invgamma.pdf(scale, k, scale=(k - 1) * 0.25)
        return prior * stats.gamma.pdf(np.diff(damage), shapes, scale=scale).prod()

    expected = np.log(integrate.quad(given_scale, 0, 5, points=[0.3, 0.6])[0]) - wear[1:].sum() / 10
    assert tracking.follow(model, one_series(wear)).log_density.sum() == pytest.approx(expected, abs=1e-3)


def test_a_stray_reading_counts_while_it_is_the_latest_and_not_after():
    model = WearModel(failure_wear=10, max_wear=0.5, wear_std=0.3, reading_std=0.1)
    with_spike = one_series([0, 0.5, 6, 1.5])
    is_stray = np.array([False, False, True, False])
    without = tracking.Paths(np.array([0, 0.5, 1.5]), np.array([0, 1, 2.0]), np.ones(3), np.arange(3) == 0, np.zeros(3))
    damage = tracking.follow(model, with_spike, is_stray=is_stray).states.damage
    assert damage[2] > 5
    assert damage[3] == pytest.approx(tracking.follow(model, without).states.damage[2])
