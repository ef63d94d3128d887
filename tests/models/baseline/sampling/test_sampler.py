"""The Gibbs samplers against NUTS on the graph, and what happens when they fail or are not the right tool."""

import numpy as np
import pytest
import xarray as xr

import bayes_shm as bs
from bayes_shm import terms
from bayes_shm.inference import _chains
from bayes_shm.models.baseline.design import _found_terms
from bayes_shm.models.baseline.sampling import _chain, _sampler
from bayes_shm.models.baseline.sampling._full_chain import FullChain
from bayes_shm.models.baseline.sampling._log_priors import exponents
from benchmarks._troubled import case, wander
from tests.models.baseline.sampling.against_the_graph import beyond_chance, errors_against_nuts, errors_of_the_score
from tests.models.contract import QUICK, pymc_log_likelihood

SILENT = {"random_seed": 1, "progressbar": False}
SETTLED = {  # priors under which NUTS meets no funnel on so few rows
    "autocorrelation": bs.Prior("Beta", alpha=5, beta=5),
    "persistence": bs.Prior("Beta", alpha=8, beta=3),
    "term_scale": bs.Prior("LogNormal", mu=-1, sigma=0.5),
    "scatter_scale": bs.Prior("LogNormal", mu=-1.5, sigma=0.5),
    "unique_sigma": bs.Prior("Gamma", alpha=10, beta=20),
}


def small_table(size):
    """Two structures whose scatter grows with temperature, with a step, gaps and standard errors."""
    rng = np.random.default_rng(1)
    table = bs.simulate.monitoring_table(48, n_features=size, response="knee", nu=5, years=0.7, random_seed=1)
    features = [f"f{j + 1}" for j in range(size)]
    table[features] += 0.004 * wander((48, 1), 4, rng) * (2 + 3 * np.arange(size))
    table.loc[[3, 4, 17], "f2"] = np.nan
    return table.assign(se=0.004 * table.index.isin([5, 30]), unit=np.resize(["A", "B"], 48)), features


@pytest.fixture
def every_scatter_term(monkeypatch):
    """So few rows would not show the terms of the scatter, which the samplers must get right too."""
    monkeypatch.setattr(_found_terms, "_SUBSTANTIAL", 1e-30)


NOISE = {"autocorrelation", "persistence", "state", "nu_minus_two", "scatter_scale", "scatter_coefficient"}
TREND = {"intercept_scaled", "slope_scaled", "trend_scale", "trend_coefficient", "knee_scaled", "intervention_scaled"}


@pytest.mark.parametrize(
    ("size", "options", "own"),
    [
        (2, {}, {"sigma_scaled", "partial_correlation_unit", "slow_partial_correlation_unit", "slow_scatter"}),
        (4, {"rank": 2}, {"loading_relative", "unique_relative"}),
    ],
)
@pytest.mark.usefixtures("every_scatter_term")
def test_gibbs_draws_have_the_density_of_the_graph(size, options, own, monkeypatch):
    monkeypatch.setattr(_sampler, "aligned", lambda draws: draws)  # rotated factors are no longer plain draws
    table, features = small_table(size)
    spec = bs.Baseline(priors=SETTLED, trend="piecewise", lags={}, drift=False, **options)
    step = {"time": table["time"][30], "features": ["f1"]}
    fit = spec.fit(table, features, ["temp"], "time", "unit", {"f1": "se"}, [step], draws=600, chains=1, **SILENT)
    errors = errors_of_the_score(fit)
    assert errors.keys() >= NOISE | TREND | own
    assert beyond_chance(errors) == {}


@pytest.mark.parametrize("options", [{}, {"rank": 1}])
def test_so_do_those_of_every_kind_of_term(options, monkeypatch):
    monkeypatch.setattr(_sampler, "aligned", lambda draws: draws)
    table, features = small_table(3)
    table = table.assign(wind=np.random.default_rng(0).uniform(size=48), day=np.arange(48.0))
    size = bs.Prior("LogNormal", mu=2, sigma=0.5)
    stated = [
        terms.Polynomial("temp", degree=2, prior=bs.Prior("Normal", mu=-0.003, sigma=0.002)),
        terms.Knee("temp", bs.Prior("Normal", mu=3, sigma=2), features=["f1"]),
        terms.Lagged("wind", bs.Prior("LogNormal", mu=6, sigma=0.5), features=["f2", "f3"]),
        terms.Interaction("temp", "wind", features=["f3"]),
        terms.Season("90D", 1, optional=True, features=["f1", "f2"]),
        terms.Creep("settling", knots=2),
        terms.Custom("fade", lambda xp, day, tau: xp.exp(-day / tau), ["day"], {"tau": size}),
    ]
    spec = bs.Baseline(terms=stated, priors=SETTLED | {"optional_scale": SETTLED["term_scale"]}, **options)
    fit = spec.fit(table, features, time="time", draws=600, chains=1, **SILENT)
    errors = errors_of_the_score(fit)
    assert errors.keys() >= {"temp_stated", "temp_knee_position", "wind_lag_tau", "creep_tau", "fade_tau"}
    assert beyond_chance(errors) == {}
    assert float(fit.log_likelihood()[0, 7].sum()) == pytest.approx(pymc_log_likelihood(fit, 0, 7))


def test_that_check_catches_a_sampler_that_ignores_a_prior(monkeypatch):
    table, features = small_table(2)
    monkeypatch.setattr(_chain, "exponents", lambda prior: exponents(bs.Prior("LogNormal", mu=0, sigma=0.5)))
    fit = bs.Baseline(priors=SETTLED, knots=3).fit(table, features, ["temp"], draws=200, chains=1, **SILENT)
    assert beyond_chance(errors_of_the_score(fit)).keys() >= {"trend_scale", "nu_minus_two"}


def test_gibbs_draws_match_nuts_on_the_graph():
    table, features = small_table(2)
    spec, table = bs.Baseline(priors=SETTLED, knots=3), table[:40]
    columns = {"features": features, "conditions": ["temp"], "errors": {"f1": "se"}}
    errors, tree = errors_against_nuts(spec.fit(table, **columns, draws=750, chains=1, **SILENT), table, columns)
    assert beyond_chance(errors) == {}
    other = spec.from_posterior(tree, table, **columns)
    for name in {"coefficient_scaled", "recurring_scaled", "slow_covariance_scaled"} & set(tree["posterior"]):
        np.testing.assert_allclose(other.idata["posterior"][name], tree["posterior"][name], atol=1e-9)


def test_the_graph_has_the_state_whose_size_follows_the_conditions():
    fit = bs.Baseline().fit(case("rough cold", 1)[0], ["f1", "f2"], ["temp"], **QUICK)
    assert "slow_scatter" in fit.idata["posterior"]
    assert float(fit.log_likelihood()[1, 7].sum()) == pytest.approx(pymc_log_likelihood(fit, 1, 7))
    assert {variable.name for variable in fit.model.free_RVs} <= set(fit.idata["posterior"].variables)


def test_an_extended_or_altered_posterior_gives_the_answers(healthy):
    fit = bs.Baseline().fit(healthy[:100], ["f1"], ["temp"], **QUICK)
    tree = fit.idata.copy(deep=True)
    tree["posterior"]["intercept_scaled"] = tree["posterior"]["intercept_scaled"] + 1
    tree["posterior"]["mine"] = tree["posterior"]["nu"] * 2
    with pytest.warns(bs.DataWarning, match="beyond the fit's own 1 % limit"):
        moved = fit.spec.from_posterior(tree, fit.data, **fit.columns)
    np.testing.assert_allclose(
        moved.predict(healthy)["mean"] - fit.predict(healthy)["mean"], fit.data["f1"].std(ddof=0)
    )
    assert "mine" in moved.idata["posterior"]
    with pytest.raises(bs.InputError, match=r"'state'.*another model"):
        fit.spec.from_posterior(tree, fit.data[:50], **fit.columns)
    with pytest.raises(bs.InputError, match="lacks 'partial_correlation_unit'"):
        fit.spec.from_posterior(tree, healthy[:100], ["f1", "f2"], ["temp"])
    with pytest.raises(bs.InputError, match="chains and draws"):
        fit.spec.from_posterior(tree["posterior"].to_dataset(), fit.data, **fit.columns)


def test_a_prior_that_gibbs_cannot_take_goes_to_nuts(healthy):
    spec = bs.Baseline(trend="linear", serial=False, priors={"slope": bs.Prior("Uniform", lower=-0.5, upper=0)})
    fit = spec.fit(healthy[::8], ["f1"], ["temp"], **QUICK)
    assert "tree_depth" in fit.idata["sample_stats"]
    assert -0.5 < fit.draws("slope_scaled").min() < -0.45  # the data want -0.97


def test_a_breakdown_is_tried_again_and_then_reported(healthy, monkeypatch):
    failures, factor = [1], FullChain._factor

    def fragile(chain, equations):
        if failures and failures.pop():
            raise np.linalg.LinAlgError
        return factor(chain, equations)

    monkeypatch.setattr(FullChain, "_factor", fragile)
    assert bs.Baseline().fit(healthy[:60], ["f1"], ["temp"], **QUICK).diagnostics.r_hat < 1.2
    failures += [1, 1, 1]
    with pytest.raises(bs.InputError, match="sampler failed 3 times"):
        bs.Baseline().fit(healthy[:60], ["f1"], ["temp"], **QUICK)


def test_chains_run_on_until_they_converge_wherever_they_run(monkeypatch):
    healthy = bs.simulate.monitoring_table(300, response="linear", autocorrelation=0.7, random_seed=1)
    arguments = {"features": ["f1"], "conditions": ["temp"], "draws": 200, "tune": 200, **SILENT}
    fit = bs.Baseline().fit(healthy, **arguments, cores=2)
    assert fit.diagnostics.ok
    assert dict(fit.idata["posterior"]["nu"].sizes) == {"chain": 4, "draw": 200}
    xr.testing.assert_allclose(fit.idata, bs.Baseline().fit(healthy, **arguments, cores=1).idata)
    monkeypatch.setattr(_chains, "_LENGTHS", (1,))
    with pytest.warns(bs.SamplingWarning):
        bs.Baseline().fit(healthy, **arguments, cores=1)
