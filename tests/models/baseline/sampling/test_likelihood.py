"""The densities against SciPy's, and the samplers' gradients against differences."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import bayes_shm as bs
from bayes_shm.models.baseline._data import prepare
from bayes_shm.models.baseline.design._knots import Knots, records_per_knot, simulate_state
from bayes_shm.models.baseline.design._rows import Columns
from bayes_shm.models.baseline.predictive._likelihood import (
    Patterns,
    White,
    marginal_log_density,
    simulate_white,
    white_log_density,
)
from bayes_shm.models.baseline.sampling import _marginal
from bayes_shm.models.baseline.sampling._factor_chain import FactorChain
from bayes_shm.models.baseline.sampling._factor_loops import log_evidence
from bayes_shm.models.baseline.sampling._full_chain import FullChain
from bayes_shm.models.baseline.sampling._log_priors import exponents, of_log, of_log_rate
from benchmarks._troubled import case, wander

rng = np.random.default_rng(0)
N, SIZE = 12, 4
FACTORS, SCALE = rng.normal(size=(SIZE, 2)), rng.uniform(0.5, 1.5, (N, SIZE))
CORRELATION, SLOW = (np.corrcoef(rng.normal(size=(SIZE, 9))) for _ in range(2))
RESIDUAL = rng.normal(size=(N, SIZE)) * np.geomspace(0.3, 40, N)[:, None]
OBSERVED = np.column_stack([np.ones(N, bool), rng.random((N, SIZE - 1)) < 0.7])
ERRORS = rng.uniform(0, 1, (N, SIZE)) * OBSERVED * (np.arange(N) % 2)[:, None]
FORMS = {"full": {"correlation": CORRELATION}, "low rank": {"factors": FACTORS}}


def scale_matrix(form, i):
    if form == "full":
        return CORRELATION * np.outer(SCALE[i], SCALE[i]) + np.diag(ERRORS[i])
    return FACTORS @ FACTORS.T + np.diag(SCALE[i] ** 2 + ERRORS[i])


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("nu", [None, 4.5])
def test_missing_features_and_errors_are_integrated_out(form, nu):
    white = White(SCALE, nu=nu, **FORMS[form])
    ours = white_log_density(np, special.gammaln, RESIDUAL, white, Patterns.of(OBSERVED, ERRORS))
    for i, seen in enumerate(OBSERVED):
        matrix = scale_matrix(form, i)[np.ix_(seen, seen)]
        law = stats.multivariate_normal(cov=matrix) if nu is None else stats.multivariate_t(shape=matrix, df=nu)
        assert ours[i] == pytest.approx(law.logpdf(RESIDUAL[i, seen]))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("nu", [2.5, 60])
def test_a_record_alone_has_the_density_of_the_sum(form, nu):
    slow, covariance = (SLOW, SLOW) if form == "full" else (0.7, 0.7 * FACTORS @ FACTORS.T)
    ours = marginal_log_density(RESIDUAL, White(SCALE, nu=nu, **FORMS[form]), slow, Patterns.of(OBSERVED, ERRORS))
    logs = np.linspace(-14, 4, 2000)
    for i, seen in enumerate(OBSERVED):
        matrices = (covariance + scale_matrix(form, i) * np.exp(-logs)[:, None, None])[:, seen][:, :, seen]
        distance = np.linalg.solve(matrices, RESIDUAL[i, seen]) @ RESIDUAL[i, seen]
        normal = -0.5 * (distance + np.linalg.slogdet(2 * np.pi * matrices)[1])
        joint = normal + stats.gamma(nu / 2, scale=2 / nu).logpdf(np.exp(logs)) + logs
        assert ours[i] == pytest.approx(special.logsumexp(joint) + np.log(logs[1] - logs[0]), abs=0.01)


@pytest.mark.parametrize("form", FORMS)
def test_simulated_noise_has_the_stated_law(form):
    white = White(np.tile(SCALE[1], (4000, 1)), nu=5.0, **FORMS[form])
    noise = simulate_white(white, np.tile(ERRORS[1], (4000, 1)), np.random.default_rng(1))
    distance = (noise @ np.linalg.inv(scale_matrix(form, 1)) * noise).sum(axis=1)
    assert stats.kstest(distance / SIZE, stats.f(SIZE, 5).cdf).pvalue > 0.01


STEPS = np.array([np.inf, 0.5, 3.0, np.inf, 1.0, 2.0])
TIMES = np.cumsum(np.nan_to_num(STEPS, posinf=1e4))
KERNEL = np.exp(-0.3 * np.abs(TIMES - TIMES[:, None]))


def test_the_simulated_state_is_an_ornstein_uhlenbeck_process_in_each_group():
    paths = simulate_state(STEPS, np.full(20_000, np.exp(-0.3)), 1, np.random.default_rng(1))[:, :, 0]
    np.testing.assert_allclose(np.cov(paths.T), KERNEL, atol=0.04)


def test_the_state_is_integrated_out_as_by_dense_algebra():
    knot, weight, size = np.arange(N) // 2, rng.gamma(3, 1 / 3, N), rng.uniform(0.5, 2, (N, SIZE))
    values, white, ratio, observed, errors = (
        np.array(part.T, dtype=float, order="C")
        for part in (RESIDUAL * OBSERVED / SCALE, SCALE, size * OBSERVED / SCALE, OBSERVED, ERRORS)
    )
    rows, root = _marginal.Sorted(observed, errors, np.arange(N + 1), knot, STEPS), np.linalg.cholesky(SLOW)
    ours = _marginal.log_likelihood(rows, values, white, ratio, weight, CORRELATION, root, 0.3)[0]
    ours += (OBSERVED * (0.5 * np.log(weight / 2 / np.pi)[:, None] - np.log(SCALE))).sum()
    whole = np.kron(KERNEL[np.ix_(knot, knot)], SLOW) * np.outer(size, size)
    for i in range(N):
        whole[i * SIZE : (i + 1) * SIZE, i * SIZE : (i + 1) * SIZE] += scale_matrix("full", i) / weight[i]
    seen = OBSERVED.ravel()
    assert ours == pytest.approx(stats.multivariate_normal(cov=whole[np.ix_(seen, seen)]).logpdf(RESIDUAL[OBSERVED]))


def test_the_factors_state_is_integrated_out_as_by_dense_algebra():
    counts, values = rng.uniform(1, 3, 6), rng.normal(size=(6, 2))
    laws = (stats.multivariate_normal(cov=np.diag(1 / counts) + size * KERNEL) for size in (0.8, 0))
    expected = np.subtract(*(law.logpdf(values.T).sum() for law in laws))
    assert log_evidence(counts, values * counts[:, None], 0.8, STEPS, 0.3) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("kind", "options"), [(FullChain, {}), (FullChain, {"serial": False}), (FactorChain, {"rank": 1})]
)
def test_the_gradients_match_differences(kind, options):
    table, _, _, columns = case("rough cold", 1)
    table = table.assign(se=np.resize([0, 0, 0.5], len(table)), f2=table["f2"].mask(table.index % 7 == 0))
    spec = bs.Baseline(**options)
    training = prepare(spec, table, Columns.checked(columns["features"], ["temp"], None, None, {"f1": "se"}))
    assert training.layout.scatter
    chain, local = kind(training, spec.default_priors, student=True), np.random.default_rng(1)
    chain.rng = local
    with np.errstate(all="ignore"):
        chain.settle(0.8)
    point = chain.point + local.normal(0, 0.2, len(chain.point))
    rises = [chain.density(point + step)[0] - chain.density(point - step)[0] for step in 1e-5 * np.eye(len(point))]
    np.testing.assert_allclose(chain.density(point)[1], np.divide(rises, 2e-5), rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(
    "prior",
    [
        bs.Prior("HalfNormal", sigma=2),
        bs.Prior("HalfStudentT", nu=3, sigma=2),
        bs.Prior("HalfCauchy", beta=2),
        bs.Prior("Exponential", lam=2),
        bs.Prior("Gamma", alpha=3, beta=2),
        bs.Prior("InverseGamma", alpha=3, beta=2),
        bs.Prior("LogNormal", mu=1, sigma=2),
    ],
    ids=str,
)
def test_every_positive_prior_keeps_its_density(prior):
    logs = np.linspace(-1, 1, 201)
    value, slope = np.array([of_log(u, exponents(prior)) for u in logs]).T
    assert np.ptp(value - prior.to_scipy().logpdf(np.exp(logs)) - logs) < 1e-9
    assert integrate.simpson(slope, x=logs) == pytest.approx(value[-1] - value[0])


def test_the_rates_prior_is_that_of_the_persistence():
    logs = np.linspace(-5, 1, 9)
    value = np.array([of_log_rate(u, np.array([2, 0.75]))[0] for u in logs])
    assert np.ptp(value - stats.beta(2, 0.75).logpdf(np.exp(-np.exp(logs))) + np.exp(logs) - logs) < 1e-9


def test_knots_hold_neighbours_but_span_no_gap_and_no_two_groups():
    knots = Knots.place(np.array([0.0, 1, 2, 3, 50, 51, 0, 1]), np.array(list("aaaaaabb")), 1.0, 1.0, 3)
    assert knots.of_record.tolist() == [0, 0, 0, 1, 2, 2, 3, 3]
    assert knots.steps.tolist() == [np.inf, 2, 47.5, np.inf]


def test_records_share_a_knot_only_in_long_and_noisy_records():
    noise = np.random.default_rng(2).normal(size=(5000, 2))
    smooth = np.cumsum(wander((5000, 2), 20, np.random.default_rng(2)), axis=0)
    assert [records_per_knot(one) for one in (noise[:200], noise[:700], noise, smooth)] == [1, 4, 8, 1]
