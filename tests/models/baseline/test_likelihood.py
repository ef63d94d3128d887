"""The density against SciPy's, its compiled twin against it, and the simulator against both."""

import numpy as np
import pytest
from scipy import stats

from bayes_shm.models.baseline import _loops
from bayes_shm.models.baseline._likelihood import (
    NUMPY,
    Noise,
    dense_covariance,
    describe_records,
    log_density,
    simulate,
    white_density,
    whiten,
)

rng = np.random.default_rng(0)
N, SIZE, RANK = 12, 4, 2
LOADINGS, UNIQUE = rng.normal(size=(SIZE, RANK)), rng.uniform(0.5, 1, SIZE)
COVARIANCE = LOADINGS @ LOADINGS.T + np.diag(UNIQUE**2)
RESIDUAL = rng.normal(size=(N, SIZE))
OBSERVED = np.column_stack([np.ones(N, bool), rng.random((N, SIZE - 1)) < 0.7])
ORDER = np.arange(N) - 1, rng.choice([0.5, 1.0, 3.0], N)
FORMS = {0: {"covariance": COVARIANCE}, RANK: {"loadings": LOADINGS, "unique": UNIQUE}}


@pytest.mark.parametrize("rank", FORMS)
@pytest.mark.parametrize("nu", [None, 4.5])
def test_missing_features_and_errors_are_integrated_out(rank, nu):
    errors, log_scale = rng.uniform(0, 1, (2, N, SIZE))
    ours = log_density(
        NUMPY, RESIDUAL, Noise(log_scale, nu=nu, **FORMS[rank]), describe_records(OBSERVED, errors, rank)
    )
    for i, seen in enumerate(OBSERVED):
        matrix = (COVARIANCE * np.exp(log_scale[i] + log_scale[i, :, None]) + np.diag(errors[i]))[np.ix_(seen, seen)]
        law = stats.multivariate_normal(cov=matrix) if nu is None else stats.multivariate_t(shape=matrix, df=nu)
        assert ours[i] == pytest.approx(law.logpdf(RESIDUAL[i, seen]))


@pytest.mark.parametrize("rank", FORMS)
def test_normal_records_at_irregular_times_are_an_ornstein_uhlenbeck_process(rank):
    records = describe_records(np.ones((N, SIZE), bool), None, rank, ORDER)
    ours = log_density(NUMPY, RESIDUAL, Noise(autocorrelation=np.array(0.7), **FORMS[rank]), records).sum()
    time = np.cumsum(ORDER[1])
    whole = np.kron(0.7 ** np.abs(time - time[:, None]), COVARIANCE)
    assert ours == pytest.approx(stats.multivariate_normal(cov=whole).logpdf(RESIDUAL.ravel()))


def test_two_student_records_are_a_mixture_of_a_joint_and_an_independent_pair():
    records = describe_records(np.ones((2, SIZE), bool), None, 0, (np.array([-1, 0]), np.array([1.0, 2.0])))
    noise = Noise(covariance=COVARIANCE, nu=5.0, autocorrelation=np.array(0.8), persistence=0.9)
    joint = stats.multivariate_t(shape=np.kron([[1, 0.64], [0.64, 1]], COVARIANCE), df=5).pdf(RESIDUAL[:2].ravel())
    apart = stats.multivariate_t(shape=COVARIANCE, df=5).pdf(RESIDUAL[:2]).prod()
    assert log_density(NUMPY, RESIDUAL[:2], noise, records).sum() == pytest.approx(np.log(0.81 * joint + 0.19 * apart))


def test_simulated_records_keep_the_student_marginal_and_have_the_stated_correlation():
    draws = 4000
    noise = Noise(
        covariance=np.tile(COVARIANCE, (draws, 1, 1)),
        nu=np.full(draws, 8.0),
        autocorrelation=np.full((draws, SIZE), 0.8),
        persistence=np.full(draws, 0.7),
    )
    records = describe_records(np.ones((N, SIZE), bool), None, 0, (ORDER[0], np.ones(N)))
    values = simulate(noise, records, np.random.default_rng(1))
    distance = (values[:, -1] @ np.linalg.inv(dense_covariance(noise)[0]) * values[:, -1]).sum(axis=1)
    assert stats.kstest(distance / SIZE, stats.f(SIZE, 8).cdf).pvalue > 0.01
    assert np.corrcoef(values[:, -1, 2], values[:, -2, 2])[0, 1] == pytest.approx(0.56, abs=0.05)


def slope(function, point):
    steps = 1e-6 * np.eye(point.size).reshape(-1, *point.shape)
    return np.array([function(point + step) - function(point - step) for step in steps]).reshape(point.shape) / 2e-6


@pytest.mark.parametrize("nu", [0.0, 4.5])
@pytest.mark.parametrize("rank", FORMS)
def test_compiled_density_and_gradient_match_numpy(nu, rank):
    records = describe_records(OBSERVED, None, rank, ORDER)
    white, sign = np.hstack([RESIDUAL * OBSERVED, 0.1 * RESIDUAL[:, :rank]]), np.repeat([1.0, -1.0], [SIZE, rank])
    tails, correlation = np.array([nu, 0.7]), np.linspace(0.2, 0.6, len(sign))

    def reference(white=white, tails=tails, correlation=correlation):
        noise = Noise(nu=tails[0] if nu else None, persistence=tails[1], autocorrelation=correlation)
        return white_density(white, sign, noise, records)

    arrays = (np.ascontiguousarray(array) for array in (records.count, *records[5:]))
    logp, *gradients = _loops.white_density(white, sign, tails, correlation, *arrays)
    np.testing.assert_allclose(logp, reference())
    for gradient, (name, point) in zip(
        gradients, {"white": white, "tails": tails, "correlation": correlation}.items(), strict=True
    ):
        np.testing.assert_allclose(gradient, slope(lambda x, name=name: reference(**{name: x}).sum(), point), atol=1e-6)


def test_compiled_whitening_and_gradient_match_numpy():
    roots, pattern = rng.normal(size=(3, SIZE, SIZE)) + 3 * np.eye(SIZE), np.arange(N) % 3
    by_white, by_determinant = rng.normal(size=(N, SIZE)), rng.normal(size=3)

    def total(roots=roots, rows=RESIDUAL):
        white, log_determinant = whiten(roots @ roots.mT, pattern, rows)
        return (white * by_white).sum() + log_determinant @ by_determinant

    white, log_determinant, inverses = _loops.whiten(roots @ roots.mT, pattern, RESIDUAL)
    assert (white * by_white).sum() + log_determinant @ by_determinant == pytest.approx(total())
    by_matrices, by_rows = _loops.whiten_gradient(inverses, pattern, white, by_white, by_determinant)
    np.testing.assert_allclose((by_matrices + by_matrices.mT) @ roots, slope(total, roots), atol=1e-6)
    np.testing.assert_allclose(by_rows, slope(lambda rows: total(rows=rows), RESIDUAL), atol=1e-6)
