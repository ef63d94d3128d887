import numpy as np
import pytest
from scipy import integrate, stats

from bayes_shm.models.pod._curves import crossing
from bayes_shm.models.pod._links import LINKS

ERRORS = {"logit": stats.logistic, "probit": stats.norm, "cloglog": stats.gumbel_l, "loglog": stats.gumbel_r}


@pytest.mark.parametrize("name", LINKS)
def test_each_link_is_scipys_distribution_far_into_its_tails(name):
    link, error, eta = LINKS[name], ERRORS[name], np.linspace(-20, 20, 41)
    np.testing.assert_allclose(link.log_probability(1, eta), error.logcdf(eta), rtol=1e-6, atol=1e-12)
    np.testing.assert_allclose(link.log_probability(0, eta), error.logsf(eta), rtol=1e-6, atol=1e-12)
    assert (link.quantile(0.9), link.sd) == pytest.approx((error.ppf(0.9), error.std()))
    assert np.isfinite(link.log_probability(np.array([1, 0]), np.array([-1e4, 1e4]))).all()


@pytest.mark.parametrize("name", LINKS)
@pytest.mark.parametrize("sd", [0.3, 1.19, 1.21, 20])
def test_averaging_over_a_normal_effect_matches_quadrature(name, sd):
    grid, mean = np.linspace(-40, 40, 8001), np.array([-1.0, 0.5, 1.3]) * np.hypot(1, sd)
    exact = integrate.trapezoid(ERRORS[name].pdf(grid) * stats.norm.cdf(mean[:, None], grid, sd), grid)
    np.testing.assert_allclose(LINKS[name].average(mean, np.array(sd**2)), exact, atol=3e-4)


def test_a_crossing_is_found_or_is_infinite():
    floor, ceiling = np.array([0, 0, 0.95]), np.array([1, 0.8, 1])
    found = crossing(lambda x: floor + (ceiling - floor) * stats.norm.cdf(x - 3), 0.9, 1.0)
    np.testing.assert_allclose(found, [3 + stats.norm.ppf(0.9), np.inf, -np.inf], rtol=1e-6)
