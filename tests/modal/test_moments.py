import numpy as np
import pytest

from bayes_shm.modal._moments import Moments, lagged_products
from bayes_shm.modal._poles import autoregressive_poles
from bayes_shm.modal._subspace import Subspace


def hankel(values, length):
    return np.hstack([values[k : len(values) - length + 1 + k] for k in range(length)])


@pytest.mark.parametrize(("channels", "count"), [(1, 50), (3, 7), (5, 33), (100, 2)])
def test_lagged_products_equal_the_plain_sums(channels, count):
    values = np.random.default_rng(0).standard_normal((211, channels))
    expected = [values[lag:].T @ values[: len(values) - lag] for lag in range(count)]
    np.testing.assert_allclose(lagged_products(values, count), expected, atol=1e-10)


def test_exact_moments_equal_those_of_the_stacked_copies():
    values = np.random.default_rng(0).standard_normal((101, 3))
    stacked = hankel(values, 10)
    expected = stacked[:, 12:].T @ stacked[:, :18] / len(stacked)
    np.testing.assert_allclose(Moments(values, 10, exact=True).between(range(4, 10), range(6)), expected, atol=1e-12)


def test_correlations_equal_the_cosines_of_the_principal_angles():
    values = np.random.default_rng(0).standard_normal((400, 2))
    past, future = (np.linalg.qr(part)[0] for part in np.hsplit(hankel(values, 16), 2))
    expected = np.linalg.svd(future.T @ past, compute_uv=False)[:6]
    np.testing.assert_allclose(Subspace(values, 8, 6, "data").correlations, expected, rtol=1e-5)


def test_a_shorter_autoregression_equals_its_own_least_squares_fit():
    values = np.random.default_rng(0).standard_normal((300, 1))
    stacked = hankel(values, 10)[:, ::-1]
    roots = np.roots([1, *-np.linalg.lstsq(stacked[:, 1:7], stacked[:, 0])[0]])
    poles = autoregressive_poles(values, [6, 9], rate=2 * np.pi)
    expected = np.abs(np.log(roots[roots.imag > 0]))
    np.testing.assert_allclose(np.sort(poles.frequency[poles.order == 6]), np.sort(expected), rtol=1e-6)
