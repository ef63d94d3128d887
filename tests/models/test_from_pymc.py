"""The routes of a PyMC user, on the default backend and simulated data."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayes_shm as bs
from tests.models.contract import pymc_log_likelihood

TRIALS = bs.simulate.inspection_trials(1, 80, random_seed=1)
SPEC, COLUMNS = bs.HitMissPOD(), {"size": "size", "hit": "hit"}
BRIEF = {"draws": 400, "tune": 200, "chains": 2, "random_seed": 1, "progressbar": False}


@pytest.fixture(scope="module")
def fit():
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("BAYES_SHM_BACKEND")
        return SPEC.fit(TRIALS, **COLUMNS, **BRIEF)


def test_pm_sample_of_an_extended_model_gives_the_answers_of_fit(fit, tmp_path):
    assert fit.sampling.backend == "numba"
    with SPEC.build(TRIALS, **COLUMNS):
        pm.Bernoulli("audits", pm.Normal("pass_rate", 0.5, 3), observed=[1, 1, 1])
        idata = pm.sample(**BRIEF, cores=1, initvals={"pass_rate": 0.5}, compute_convergence_checks=False)
    extended = SPEC.from_posterior(idata, TRIALS, **COLUMNS)
    assert extended.draws("pass_rate").max() <= 1
    assert extended.draws("pass_rate").mean() == pytest.approx(0.8, abs=0.08)  # nearly Beta(4, 1)
    assert extended.summary()["a50"] == pytest.approx(fit.summary()["a50"], rel=0.05)
    extended.save(tmp_path / "fit.nc")
    assert bs.load(tmp_path / "fit.nc").idata.identical(extended.idata)
    with pytest.warns(bs.DataWarning, match="as the plain model"):
        bs.load(tmp_path / "fit.nc").refit(TRIALS, draws=5, tune=5)
    with pytest.warns(bs.DataWarning, match="other values of 'hit'"):
        SPEC.from_posterior(idata, TRIALS.assign(hit=np.roll(TRIALS["hit"], 1)), **COLUMNS)


def test_what_is_not_a_posterior_of_this_model_is_refused(fit):
    with pytest.raises(bs.InputError, match="chains and draws"):
        SPEC.from_posterior(fit, TRIALS, **COLUMNS)
    idata = fit.idata.copy(deep=True)
    idata["posterior"]["slope"].values[0, 0] = np.nan
    with pytest.raises(bs.InputError, match="'slope' are not all finite"):
        SPEC.from_posterior(idata, TRIALS, **COLUMNS)


def test_a_summary_that_was_altered_is_worked_out_again_with_a_warning():
    spec, table = bs.load_spec("baseline-linear-exact"), bs.simulate.monitoring_table(60, random_seed=1)
    fit = spec.fit(table, ["f1", "f2"], ["temp"], draws=20, random_seed=1)
    idata = fit.idata.copy(deep=True)
    idata["posterior"]["sigma"].values[...] *= 2
    with pytest.warns(bs.DataWarning, match="'sigma' do not follow"):
        np.testing.assert_allclose(
            spec.from_posterior(idata, table, ["f1", "f2"], ["temp"]).draws("sigma"), fit.draws("sigma")
        )
    with pytest.raises(bs.InputError, match=r"another model.*'f2', 'f1'"):
        spec.from_posterior(fit.idata, table, ["f2", "f1"], ["temp"])


def test_power_scaling_finds_the_prior_that_conflicts_with_the_data():
    tight = SPEC.replace(priors={"slope": bs.Prior("LogNormal", mu=-1, sigma=0.1)})
    fit = tight.fit(TRIALS, **COLUMNS, **BRIEF)
    tree = fit.to_arviz()
    expected = tight.prior("slope").to_scipy().logpdf(fit.idata["posterior"]["standard_slope"])
    np.testing.assert_allclose(tree["log_prior"]["standard_slope"], expected, rtol=1e-6)
    assert float(az.psense(tree)["slope"]) > 0.05
    assert float(tree["prior"]["standard_slope"].median()) == pytest.approx(np.exp(-1), rel=0.03)
    assert "prior" not in fit.to_arviz(prior_draws=0)


def test_a_model_of_ones_own_with_a_flat_prior_still_goes_to_arviz():
    class Level(bs.Spec):
        def build(self, data):
            with pm.Model() as model:
                pm.Normal("y", pm.Flat("level"), observed=data["y"])
            return model

    class LevelFit(bs.Fit):
        def pointwise_log_likelihood(self, data, *, new_group):
            return -((self.data["y"].to_numpy() - self.draws("level")[:, None]) ** 2) / 2

        def replicate(self, rng):
            return {"y": rng.normal(self.draws("level")[:, None], size=(5, 2))}

    groups = {"posterior": {"level": np.arange(5.0)[None]}, "observed_data": {"y": np.ones(2)}}
    fit = LevelFit(
        Level(), pd.DataFrame({"y": [1.0, 1.0]}), {}, az.from_dict(groups, dims={"y": ["record"]}), bs.Sampling()
    )
    with pytest.warns(bs.DataWarning, match="cannot draw from the priors"):
        assert set(fit.to_arviz().children) == {*groups, "log_likelihood", "posterior_predictive"}


def test_distances_have_the_same_density_in_the_graph():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 5)), columns=list("abcde"))
    fit = bs.DamageIndex(skewed=False).fit(
        table, {"x": ["a", "b"], "y": ["c", "d", "e"]}, **BRIEF | {"draws": 8, "tune": 5}
    )
    assert float(fit.log_likelihood()[1, 7].sum()) == pytest.approx(pymc_log_likelihood(fit, 1, 7), rel=1e-6)
