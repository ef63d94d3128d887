"""The integrated likelihood and the predictive distribution, against dense formulas and simulation."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import approx_fprime

from bayes_shm.models.severity._design import MOST_STATES, Design, Rows, Shape, damage_states
from bayes_shm.models.severity._forward import Forward, log_density
from bayes_shm.models.severity._inversion import Cases, Guards, Likelihood
from bayes_shm.models.severity._likelihood import (
    draw_parameters,
    log_evidence,
    prior_variance,
    side_by_side,
    simulate,
    summarise,
    with_gradient,
    without_rows,
)


@pytest.fixture(autouse=True)
def _no_resolution_floor(monkeypatch):
    monkeypatch.setattr("bayes_shm.models.severity._likelihood._RESOLUTION", 0.0)


def case(n_features, severity_error=0.0):
    rng = np.random.default_rng(n_features)
    severity, groups = np.tile(np.repeat([0.0, 1, 2, 4], 4), 2), np.repeat([0, 1], 16)
    load = rng.normal(size=(32, 1))
    features = 3 * (np.outer(severity, rng.normal(size=n_features)) + load + rng.normal(size=(32, n_features)))
    rows = Rows(features, severity, load, groups)
    design = Design.of(rows, Shape(3, "matern32", 0.5, severity_error))
    columns = design.training_matrix(rows)
    return rows, design, columns, summarise(design, columns, features), rng.normal(-0.5, 0.5, len(design.scale_names))


@pytest.mark.parametrize("n_features", [1, 3])
def test_evidence_is_the_product_of_dense_student_densities(n_features):
    rows, design, columns, evidence, at = case(n_features, severity_error=0.3)
    variance = prior_variance(evidence, at)
    contrasts = np.linalg.qr(np.ones((32, 1)), mode="complete").Q[:, 1:]
    scaled, turned = (
        contrasts.T @ columns * np.sqrt(variance[evidence.is_feature == 0]),
        contrasts.T @ design.turned(rows.features),
    )
    scatter, pooling = np.exp(at[:2])
    expected = -31 * np.log(design.scatter).sum() - n_features / 2 * np.log(32)
    for j in range(n_features):
        used, freedom = scaled if j == n_features - 1 else scaled[:, : design.n_own], pooling + j + 2
        shape = pooling * scatter**2 * (np.eye(31) + used @ used.T) + turned[:, :j] @ turned[:, :j].T
        expected += stats.multivariate_t(shape=shape / freedom, df=freedom).logpdf(turned[:, j])
    assert log_evidence(evidence, at) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("n_features", [1, 3])
def test_gradient_matches_finite_differences(n_features):
    *_, evidence, at = case(n_features, severity_error=0.3)
    value, gradient = with_gradient(evidence, at)
    assert value == pytest.approx(log_evidence(evidence, at))
    np.testing.assert_allclose(gradient, approx_fprime(at, lambda x: log_evidence(evidence, x), 1e-6), atol=1e-4)


@pytest.mark.parametrize("n_features", [1, 3])
def test_row_densities_are_ratios_of_evidences(n_features):
    rows, design, columns, evidence, at = case(n_features)
    others = summarise(design, columns[1:], rows.features[1:])
    ratio = log_evidence(evidence, at) - log_evidence(others, at)
    first = side_by_side(design, columns[:1], rows.features[:1])
    assert log_density(design, evidence, at, first, None)[0] == pytest.approx(ratio)
    assert log_density(design, others, at, first, np.zeros((1, len(design.layout))))[0] == pytest.approx(ratio)


def test_predictive_moments_standardise_records_simulated_from_the_model():
    _, design, columns, evidence, at = case(3)
    rng, new = np.random.default_rng(0), design.matrix(np.array([3.0]), np.array([[0.5]]), np.array([1]), np.array([6]))
    at[1], errors = np.log(8.0), []
    for _ in range(1500):
        features = simulate(
            design, draw_parameters(design, without_rows(evidence), at, rng), np.vstack([columns, new.columns]), rng
        )
        forward = Forward.of(design, summarise(design, columns, features[:-1]), at)
        mean, own, shared = forward.moments(new._replace(remainder=0 * new.remainder))
        covariance = own * forward.covariance + shared * np.outer(forward.direction, forward.direction)
        miss = (features[-1] - design.centre) / design.scatter - mean[0]
        errors.append(np.linalg.solve(np.linalg.cholesky(covariance), miss))
    np.testing.assert_allclose(np.mean(errors, axis=0), 0, atol=0.1)
    np.testing.assert_allclose(np.cov(np.transpose(errors)), np.eye(3), atol=0.12)


def test_intervals_of_the_slopes_and_the_scatter_cover_at_their_rate():
    _, design, columns, evidence, at = case(3)
    rng, covered = np.random.default_rng(0), []

    def physical(parameters):
        return np.r_[parameters[0][1], np.linalg.norm(parameters[1], axis=1)]

    for _ in range(150):
        truth = draw_parameters(design, without_rows(evidence), at, rng)
        given = summarise(design, columns, simulate(design, truth, columns, rng))
        draws = np.array([physical(draw_parameters(design, given, at, rng)) for _ in range(19)])
        covered.append((draws.min(axis=0) < physical(truth)) & (physical(truth) < draws.max(axis=0)))
    np.testing.assert_allclose(np.mean(covered, axis=0), 0.9, atol=0.07)


@pytest.mark.parametrize(("group", "present"), [(1, [0, 1, 2]), (-1, [0, 2]), (0, [1])])
def test_grid_likelihood_is_a_student_density(group, present):
    rows, design, _, evidence, at = case(3)
    forward, grid, features = Forward.of(design, evidence, at), np.linspace(0, 6, 13), np.full((1, 3), np.nan)
    features[0, present] = rows.features[9, present]
    cases = Cases.of(design, features, np.array([[2.7]]), np.array([group]))
    ours = Likelihood(design, [forward], grid, Guards(monotone=False, nu=5.0, slopes=np.ones(1)))(cases)[0]
    mean, own, shared = forward.moments(design.matrix(grid, np.full((13, 1), 2.7), np.full(13, group)))
    shapes = [a * forward.covariance + b * np.outer(*[forward.direction] * 2) for a, b in zip(own, shared, strict=True)]
    expected = np.array(
        [
            stats.multivariate_t(centre[present], shape[np.ix_(present, present)], df=5).pdf(cases.features[0, present])
            for centre, shape in zip(mean, shapes, strict=True)
        ]
    )
    np.testing.assert_allclose(ours, expected / expected.max(), rtol=1e-4)


def test_too_many_states_are_merged_and_unrepeated_ones_are_dropped():
    def states(severity):
        return damage_states(Rows(None, severity, None, np.full(len(severity), -1)))

    assert states(np.array([2.0, 0, 2, 1])).tolist() == [2, 0, 2, 1]
    assert states(np.repeat(np.arange(200.0), 2)).max() == MOST_STATES - 1
    assert (states(np.arange(200.0)) == -1).all()
