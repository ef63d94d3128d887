import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import approx_fprime

import bayes_shm as bs
from bayes_shm.inference._internals._density import Density
from bayes_shm.inference._laplace import Whitened
from tests.models.contract import QUICK, ModelContract, pymc_log_likelihood

NOISE = 0.1
COLUMNS = {"inputs": ["a", "b"], "output": "y"}


def truth(table):
    return 5 + 2 * table["a"] + table["a"] * table["b"] ** 2


def simulate(size, seed):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"a": rng.uniform(-1, 1, size), "b": rng.normal(size=size)})
    return table.assign(y=truth(table) + NOISE * rng.normal(size=size))


def joint_log_density(given, unit):
    """The density of all the rows, from the full covariance of one draw."""
    design = given.design
    process = given.process
    if design.anchors is not None:
        weights = design.rows(design.x).link
        process = weights @ process @ weights.T
    terms = design.basis(design.x) * given.term_scale
    covariance = terms @ terms.T + process + given.noise**2 * np.eye(len(design.y))
    return stats.multivariate_normal.logpdf(design.y * unit, cov=covariance * unit**2)


class TestPCKriging(ModelContract):
    spec = bs.PCKriging(distributions={"a": stats.uniform(-1, 2), "b": stats.norm()}, degree=4)
    columns = COLUMNS
    shown = ["kernel_sd", "length_scale", "noise_sd"]
    altered = {"noise_sd": 5}
    question = "predict"
    rescaled = {"a": 1e-6, "y": 1e6}
    answer_factors = dict.fromkeys(["mean", "lower", "upper"], 1e6)
    tolerance = 0.02
    sampling = QUICK | {"tune": 60}

    def table(self):
        return simulate(40, 0)

    def rescaled_case(self, data):
        distributions = {"a": stats.uniform(-1e-6, 2e-6), "b": stats.norm()}
        return self.spec.replace(distributions=distributions), super().rescaled_case(data)[1]

    def test_numpy_and_pymc_agree_on_the_log_likelihood(self, fit, data):
        """The rows are dependent once the process is integrated out, so it is their joint density that must agree."""
        (given,) = fit._given([QUICK["draws"] + 7])
        assert joint_log_density(given, data["y"].std(ddof=0)) == pytest.approx(pymc_log_likelihood(fit, 1, 7))

    def test_the_function_its_coefficients_and_the_noise_are_recovered(self, fit):
        assert fit.diagnostics.divergences == 0
        coefficients = fit.idata["posterior"]["coefficient"]
        for term, value in {"1": 5, "a": 3 / np.sqrt(3), "a * b^2": np.sqrt(2 / 3), "b": 0}.items():
            assert float(coefficients.sel(term=term).median()) == pytest.approx(value, abs=0.08)
        lower, upper = np.quantile(fit.draws("noise_sd"), [0.005, 0.995])
        assert lower < NOISE < upper < 2 * NOISE
        new = simulate(1000, 1)
        answer = fit.predict(new, ci_prob=0.9).to_dataframe()
        assert np.median(np.abs(answer["mean"] - truth(new))) < NOISE / 2
        assert new["y"].between(answer["lower"], answer["upper"]).mean() == pytest.approx(0.9, abs=0.08)

    def test_function_draws_have_the_predicted_interval(self, fit):
        new = simulate(40, 2)
        answer, draws = fit.predict(new, ci_prob=0.8, noise=False), fit.mean_draws(new)
        assert float(((answer["lower"] < draws) & (draws < answer["upper"])).mean()) == pytest.approx(0.8, abs=0.04)

    def test_sobol_indices_cover_the_exact_ones(self, fit):
        indices = fit.sobol(draws=60, samples=256)
        assert indices["first_order"].dims == indices["total"].dims == ("chain", "draw", "input")
        share = indices["total"].sel(input="b")
        assert share.min() < 2 / 11 < share.max() < 0.3

    def test_leaving_a_row_out_beats_guessing_the_mean(self, fit, data):
        assert fit.loo_error == pytest.approx(NOISE**2 / data["y"].var(), rel=0.7)


@pytest.mark.parametrize(
    "options",
    [{}, {"rank": 12, "isotropic": True, "kernel": "exponential"}, {"kernel": "linear", "noise": False}],
    ids=["exact", "low rank", "linear and noiseless"],
)
def test_the_gradient_is_that_of_the_density(options):
    density = Density(bs.PCKriging(degree=4, **options).build(simulate(40, 0), **COLUMNS), "numpy")
    point = density.initial_point + np.random.default_rng(0).normal(0, 0.3, len(density.initial_point))
    np.testing.assert_allclose(density(point)[1], approx_fprime(point, lambda x: density(x)[0], 1e-6), atol=2e-3)


def test_runs_without_noise_do_not_diverge():
    table = simulate(30, 0).assign(y=truth)
    fit = bs.PCKriging(degree=3).fit(table, **COLUMNS, draws=300, random_seed=1, progressbar=False)
    assert fit.diagnostics.divergences == 0
    assert fit.diagnostics.ess_bulk > 200
    assert np.median(fit.draws("noise_sd")) < NOISE / 10


def test_the_sampler_finds_both_accounts_of_what_the_trend_leaves():
    """The terms above degree 14 of Ishigami's function are either noise or a rough process."""
    x = 2 * np.pi * stats.qmc.LatinHypercube(3, rng=np.random.default_rng(30)).random(128) - np.pi
    runs = pd.DataFrame(x, columns=list("abc")).eval("y = sin(a) * (1 + 0.1 * c**4) + 7 * sin(b)**2")
    spec = bs.PCKriging(distributions=dict.fromkeys("abc", stats.uniform(-np.pi, 2 * np.pi)))
    density = Density(spec.build(runs, list("abc"), "y"), "numpy")
    modes = Whitened.at_modes(density, density.initial_point, density.long_tailed).modes
    draws = density.constrain(np.array([[item.origin for item in modes]]))
    assert draws["noise_scale"].max() < 1e-4
    assert draws["kernel_length"][0, :, 0].min() < 0.3 < 1 < draws["kernel_length"][0, :, 0].max()


def test_a_point_estimate_does_not_call_itself_exact_or_take_draws():
    spec, table = bs.PCKriging(method="chaos", degree=3), simulate(30, 0)
    fit = spec.fit(table, **COLUMNS, draws=10)
    assert fit.diagnostics.ok and fit.diagnostics.point_estimate and not fit.diagnostics.exact
    assert "point estimates" in repr(fit)
    assert "prior" not in fit.to_arviz()
    with pytest.raises(bs.InputError, match="point-estimate"):
        spec.from_posterior(fit.idata, table, **COLUMNS)


def test_many_rows_are_fitted_at_low_rank(tmp_path):
    data, new = simulate(600, 3), simulate(200, 4)
    data["y"] += np.abs(data["a"])
    spec = bs.PCKriging(degree=4, rank=40)
    fit = spec.fit(data, **COLUMNS, **QUICK | {"draws": 40, "tune": 40})
    assert np.median(fit.draws("noise_sd")) == pytest.approx(NOISE, rel=0.15)
    assert np.median(np.abs(fit.predict(new)["mean"] - truth(new) - np.abs(new["a"]))) < 0.03
    # The sufficient statistics have the density of the rows, but for a constant.
    unit = data["y"].std(ddof=0)
    first, second = (joint_log_density(given, unit) for given in fit._given([0, 45]))
    assert first - second == pytest.approx(pymc_log_likelihood(fit, 0, 0) - pymc_log_likelihood(fit, 1, 5), abs=1e-5)
    fit.save(tmp_path / "fit.nc")
    assert bs.load(tmp_path / "fit.nc").predict(new).identical(fit.predict(new))
