import typing

import numpy as np
import pytensor.tensor as pt
import pytest
from scipy.optimize import approx_fprime
from sklearn.gaussian_process.kernels import Matern

from bayes_shm._uq._kernels import Kernel, correlation, length_gradient, spectral_frequencies, squared_gaps

POINTS = np.random.default_rng(0).uniform(size=(12, 2))
GAPS = squared_gaps(POINTS, POINTS)
LENGTHS = np.array([0.6, 1.7])
every_kernel = pytest.mark.parametrize("kernel", typing.get_args(Kernel))


@pytest.mark.parametrize(
    ("kernel", "nu"), [("exponential", 0.5), ("matern32", 1.5), ("matern52", 2.5), ("gaussian", np.inf)]
)
def test_kernels_agree_with_scikit_learn(kernel, nu):
    np.testing.assert_allclose(correlation(kernel, GAPS, LENGTHS), Matern(LENGTHS, nu=nu)(POINTS))


@every_kernel
def test_pytensor_gives_the_same_valid_matrix(kernel):
    symbolic = correlation(kernel, pt.as_tensor(GAPS), pt.as_tensor(LENGTHS), pt).eval(mode="FAST_COMPILE")
    np.testing.assert_allclose(symbolic, correlation(kernel, GAPS, LENGTHS), atol=1e-14)
    assert np.linalg.eigvalsh(symbolic).min() > 0


@every_kernel
def test_length_gradient_matches_finite_differences(kernel):
    weights = np.random.default_rng(1).normal(size=(12, 12))
    expected = approx_fprime(np.log(LENGTHS), lambda point: np.sum(weights * correlation(kernel, GAPS, np.exp(point))))
    np.testing.assert_allclose(length_gradient(kernel, GAPS, LENGTHS, weights), expected, atol=1e-5)


@every_kernel
def test_spectral_frequencies_reproduce_the_kernel(kernel):
    frequencies = spectral_frequencies(kernel, 40_000, 2, np.random.default_rng(2)) / LENGTHS
    estimate = np.cos((POINTS - POINTS[0]) @ frequencies.T).mean(axis=1)
    np.testing.assert_allclose(estimate, correlation(kernel, GAPS, LENGTHS)[0], atol=0.015)
