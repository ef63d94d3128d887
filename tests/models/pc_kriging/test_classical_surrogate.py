import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import DotProduct, Matern
from sklearn.linear_model import lars_path

import bayes_shm as bs
from bayes_shm._uq._chaos import Basis
from bayes_shm._uq._lar import corrected_errors, least_angle_order
from bayes_shm._uq._marginals import Marginal
from bayes_shm.models.pc_kriging._classical import Search
from bayes_shm.models.pc_kriging._conditional import Conditional, training_rows
from bayes_shm.models.pc_kriging._design import Anchors, Design

FEW = {"draws": 20, "random_seed": 1}
INPUTS = ["x1", "x2", "x3"]
UNIFORM = dict.fromkeys(INPUTS, stats.uniform(-np.pi, 2 * np.pi))


def ishigami(size, seed):
    x = np.pi * (2 * stats.qmc.LatinHypercube(3, rng=seed).random(size) - 1)
    return pd.DataFrame(x, columns=INPUTS).assign(
        y=np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2
    )


def small_design(low_rank, rows=slice(None)):
    x = np.random.default_rng(0).normal(size=(30, 2))
    anchors = Anchors.choose(x, np.ones(2), "matern52", 10) if low_rank else None
    basis = Basis.of([Marginal.from_plain(stats.norm())] * 2, 1)
    return Design.of(basis, "matern52", x[rows], np.sin(x @ [1, 2])[rows], anchors)


@pytest.mark.parametrize(
    ("method", "limit"), [("chaos", 1e-4), ("sequential", 1e-4), ("optimal", 1e-4), ("kriging", 0.3)]
)
def test_ishigami_is_recovered(method, limit, tmp_path):
    fit = bs.PCKriging(distributions=UNIFORM, method=method).fit(ishigami(100, 0), INPUTS, "y", **FEW)
    new = ishigami(300, 1)
    answer = fit.predict(new)
    assert np.mean((answer["mean"].to_numpy() - new["y"]) ** 2) / new["y"].var() < limit
    fit.save(tmp_path / "fit.nc")
    assert bs.load(tmp_path / "fit.nc").predict(new).identical(answer)


def test_least_angle_order_is_scikit_learns():
    rng = np.random.default_rng(0)
    x = stats.zscore(rng.normal(size=(50, 80)))
    y = x[:, :6] @ rng.normal(size=6) + rng.normal(size=50)
    assert list(itertools.islice(least_angle_order(x, y), 12)) == lars_path(x, y - y.mean(), max_iter=12)[1]


def test_the_corrected_error_is_that_of_refitting():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(15, 4)), rng.normal(size=15)
    errors = [y[i] - x[i] @ np.linalg.lstsq(np.delete(x, i, 0), np.delete(y, i))[0] for i in range(15)]
    correction = 15 / 11 * (1 + np.trace(np.linalg.inv(x.T @ x)))
    assert corrected_errors(x, y)[-1] == pytest.approx(np.mean(np.square(errors)) * correction)


@pytest.mark.parametrize("scale", [0.7, None])
def test_predictions_are_scikit_learns(scale):
    design, new = small_design(False), np.random.default_rng(1).normal(size=(5, 2))
    given = Conditional(design, 0.8, np.array([1.0, 2.0]), 0.1, scale and np.full(3, scale))
    kernel = 0.8**2 * Matern([1, 2], nu=2.5) + (scale or 1e3) ** 2 * DotProduct(1)
    mean, sd = GaussianProcessRegressor(kernel, alpha=0.01, optimizer=None).fit(design.x, design.y).predict(new, True)
    np.testing.assert_allclose(given.predict(design.rows(new)), [mean, sd**2], atol=1e-5)


@pytest.mark.parametrize("low_rank", [False, True])
@pytest.mark.parametrize("scale", [np.ones(3), None])
def test_leaving_a_row_out_equals_fitting_without_it(low_rank, scale):
    design, others = small_design(low_rank), small_design(low_rank, np.arange(30) != 4)
    errors, variances = Conditional(design, 0.8, np.ones(2), 0.2, scale).leave_one_out(training_rows(design))
    mean, variance = Conditional(others, 0.8, np.ones(2), 0.2, scale).predict(others.rows(design.x[[4]]))
    assert (errors[4], variances[4]) == pytest.approx((design.y[4] - mean[0], variance[0] + 0.04))


@pytest.mark.parametrize("low_rank", [False, True])
def test_the_likelihood_gradient_matches_finite_differences(low_rank):
    search, design, point = Search(isotropic=False, noise=True), small_design(low_rank), np.array([0.2, -0.3, -1.0])
    expected = approx_fprime(point, lambda x: search._deviance(x, design)[0])
    np.testing.assert_allclose(search._deviance(point, design)[1], expected, atol=1e-5)


@pytest.mark.parametrize("rank", [200, 30])
def test_function_draws_have_the_predicted_moments(rank):
    fit = bs.PCKriging(method="kriging", rank=rank).fit(ishigami(50, 0), INPUTS, "y", draws=200, random_seed=1)
    new = ishigami(20, 1)
    answer = fit.predict(new, noise=False)
    scores = (fit.mean_draws(new, draws=400) - answer["mean"]) / answer["sd"]
    assert float(np.abs(scores.mean(("chain", "draw"))).max()) < 0.2
    assert float(scores.std()) == pytest.approx(1, abs=0.06)
    np.testing.assert_allclose(fit.mean_draws(new[:3], draws=4), fit.mean_draws(new, draws=4)[..., :3], atol=1e-4)


def test_tied_inputs_need_noise_and_give_its_size():
    x = np.repeat([1.0, 2.0, 4.0], 40)
    table = pd.DataFrame({"x": x, "y": x**2 + np.random.default_rng(0).normal(0, 0.5, 120)})
    fit = bs.PCKriging(method="optimal").fit(table, "x", "y", **FEW)
    assert fit.draws("noise_sd")[0] == pytest.approx(0.5, rel=0.15)
    answer = fit.predict(pd.DataFrame({"x": [4.0, 9.0]}), ci_prob=0.95)
    assert (float(answer["lower"][0]), float(answer["upper"][0])) == pytest.approx((15, 17), abs=0.25)
    assert answer["extrapolated"].to_numpy().tolist() == [False, True]
    assert answer.attrs == {"ci_prob": 0.95, "ci_kind": "eti"}
    with pytest.raises(bs.InputError, match="noise=True"):
        bs.PCKriging(noise=False).fit(table, "x", "y")


@pytest.mark.parametrize("method", ["chaos", "optimal"])
def test_an_exact_polynomial_of_a_lognormal_input(method):
    table = pd.DataFrame({"x": np.geomspace(0.2, 5, 12)})
    spec = bs.PCKriging(distributions={"x": stats.lognorm(1)}, method=method, noise=False)
    fit = spec.fit(table.assign(y=np.log(table["x"]) ** 2), "x", "y", **FEW)
    assert float(fit.predict(pd.DataFrame({"x": [np.e**2]}))["mean"][0]) == pytest.approx(4)
    with pytest.raises(bs.InputError, match=r"'x'.*0 or less"):
        fit.predict(pd.DataFrame({"x": [-1.0]}))


@pytest.mark.parametrize(
    ("options", "output", "message"),
    [
        ({"distributions": {"X1": stats.norm()}}, "y", "Did you mean 'x1'"),
        ({"distributions": {"x1": "normal"}}, "y", "not a distribution"),
        ({"degree": 200}, "y", "Lower degree"),
        ({"q_norm": 0}, "y", "q_norm"),
        ({"kernel": "matern"}, "y", "matern52"),
        ({}, ["y"], "one column"),
        ({}, "x1", "one role"),
    ],
)
def test_bad_arguments_are_explained(options, output, message):
    with pytest.raises(bs.InputError, match=message):
        bs.PCKriging(**options).fit(ishigami(20, 0), INPUTS, output)


def test_rows_outside_their_distribution_are_announced():
    spec = bs.PCKriging(distributions={"x2": stats.uniform(-np.pi, np.pi)}, method="chaos", degree=2)
    with pytest.warns(bs.DataWarning, match=r"10 row.*'x2'"):
        spec.fit(ishigami(20, 0), INPUTS, "y", **FEW)


def test_the_catalogue_entries_load():
    assert bs.load_spec("pc-kriging") == bs.PCKriging()
    assert bs.load_spec("pc-kriging-optimal").method == "optimal"
    assert bs.load_spec("pc-kriging-additive").max_interaction == 1


def test_a_fit_saved_in_the_first_format_still_predicts():
    """The file holds a Bayesian fit to 20 simulated rows of `sin(3 x) + z`, with noise of 0.01."""
    fit = bs.load(Path(__file__).parents[2] / "fixtures" / "format1" / "pc_kriging.nc")
    answer = fit.predict(pd.DataFrame({"x": [0.5], "z": [0.2]}))
    assert float(answer["mean"][0]) == pytest.approx(np.sin(1.5) + 0.2, abs=0.02)
    assert 0.01 < float(answer["upper"][0] - answer["lower"][0]) < 0.1
