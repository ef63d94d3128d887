"""Beyond the training conditions: the fitted trend, and each prior of the uncertainty."""

import numpy as np
import pandas as pd
import pytest

import bayes_shm as bs
from benchmarks._troubled import wander
from tests.models.contract import QUICK

rng = np.random.default_rng(0)
TEMP = np.append(rng.uniform(0, 15, 400), rng.uniform(20, 30, 400))
LINE = pd.DataFrame({"temp": TEMP, "f": 4 - 0.002 * TEMP, "g": 9 - 0.002 * TEMP})
LINE[["f", "g"]] += rng.normal(0, 0.001, (800, 2))
NONE = {name: bs.Prior("Normal", mu=0, sigma=1e-9) for name in ("slope_change", "own_slope_change", "new_effect")}


@pytest.mark.parametrize("trend", ["linear", "piecewise", "smooth"])
def test_no_uncertainty_follows_the_fitted_trend(trend):
    fit = bs.Baseline(trend=trend, extrapolation=0).fit(LINE[:400], ["f"], ["temp"], **QUICK)
    assert float(fit.score(LINE[400:])["alarm"].mean()) < 0.03
    far = fit.predict(pd.DataFrame({"temp": [1e4, 1e5]}))["mean"][:, 0]
    assert float(far[1] - far[0]) / 9e4 == pytest.approx(-0.002, rel=0.1)


@pytest.mark.parametrize(
    ("name", "variance", "common"),
    [("slope_change", 0.35**2 * 9e-4, 1), ("own_slope_change", 0.2**2 * 9e-4, 0), ("new_effect", 1e-6, 0)],
)
def test_each_prior_adds_its_uncertainty_at_one_range(exact, name, variance, common):
    def uncertainty(**options):
        spec = exact.replace(priors={key: prior for key, prior in NONE.items() if key != name}, **options)
        fit = spec.fit(LINE[:400], ["f", "g"], ["temp"], random_seed=1)
        forecast = next(fit._predictive.forecasts(fit._read(pd.DataFrame({"temp": [30]}), False)[1]))[1]
        return forecast.prior_covariance[0] * np.outer(fit._layout.scale, fit._layout.scale)

    np.testing.assert_allclose(uncertainty() / variance, [[1, common], [common, 1]], atol=0.15)
    np.testing.assert_allclose(uncertainty(extrapolation=2), 4 * uncertainty())


def test_a_prior_can_expect_the_slope_to_level_off(exact):
    spec = exact.replace(priors={"slope_change": bs.Prior("Normal", mu=-0.5, sigma=0.1)})
    mean = spec.fit(LINE[:400], ["f"], ["temp"], random_seed=1).predict(pd.DataFrame({"temp": [20, 30]}))["mean"]
    assert float(mean[1, 0] - mean[0, 0]) == pytest.approx(-0.01, rel=0.03)


def test_a_condition_that_barely_varied_does_not_blind_the_fit():
    local = np.random.default_rng(1)
    table = pd.DataFrame({"air": 1.6 + 0.1 * (np.arange(480) // 120), "force": 240 + 3 * wander((480,), 30, local)})
    warmer = table.assign(air=13.8)
    fit = bs.Baseline().fit(table, ["force"], ["air"], **QUICK)
    assert float(fit.score(warmer)["alarm"].mean()) < 0.05
    assert fit.score(warmer.eval("force = force - 60"))["alarm"].all()
    assert float(fit.detectable(warmer).max()) < 60
    trusting = bs.Baseline(extrapolation=0).from_posterior(fit.idata, table, ["force"], ["air"])
    assert float(trusting.detectable(warmer).min()) > 150
