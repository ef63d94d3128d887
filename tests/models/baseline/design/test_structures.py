"""Each optional structure recovers a truth that needs it."""

import numpy as np
import pandas as pd
import pytest

import bayes_shm as bs
from tests.models.contract import QUICK, pymc_log_likelihood

PLAIN = bs.Baseline(tails="normal", scatter="constant", serial=False)


def test_knee_and_heavy_tails():
    table = bs.simulate.monitoring_table(500, n_features=2, response="knee", nu=4, random_seed=1)
    fit = PLAIN.replace(trend="piecewise", tails="student").fit(table, ["f1", "f2"], ["temp"], **QUICK)
    assert fit.draws("knee").mean() == pytest.approx(2, abs=0.6)
    assert fit.draws("slope").mean(axis=0)[1] == pytest.approx([-0.0225, 0.02], rel=0.15)
    assert 3 < fit.draws("nu").mean() < 6
    assert float(fit.log_likelihood()[0, 3].sum()) == pytest.approx(pymc_log_likelihood(fit, 0, 3))


def test_direction_interaction_season_drift_and_varying_scatter():
    rng = np.random.default_rng(2)
    time = pd.date_range("2022-01-01", periods=800, freq="D")
    table = pd.DataFrame({"wind": rng.uniform(0, 10, 800), "yaw": rng.uniform(0, 360, 800)}, index=time.rename("time"))
    days = np.arange(800)
    truth = table["wind"] * np.cos(np.radians(table["yaw"])) / 5 + np.sin(days * 2 * np.pi / 365.25) + days / 400
    table["f"] = truth + rng.normal(0, 0.1 * np.exp(table["wind"] / 10))
    spec = PLAIN.replace(
        circular={"yaw": 360}, interactions=[("wind", "yaw")], season=True, drift=True, scatter="varying", knots=6
    )
    fit = spec.fit(table, ["f"], ["wind", "yaw"], time="time", **QUICK)
    assert np.std(fit.predict(table)["mean"][:, 0].to_numpy() - truth) < 0.06
    probe = table.iloc[[-1] * 4].assign(wind=[1, 9, 5, 5], yaw=[90, 90, -0.01, 360.01])
    band = fit.predict(probe)
    width, mean = (band["upper"] - band["lower"])[:, 0].to_numpy(), band["mean"][:, 0].to_numpy()
    assert width[1] / width[0] == pytest.approx(np.exp(0.8), rel=0.25)
    assert mean[2] == pytest.approx(mean[3], abs=1e-3)
    later = fit.predict(probe.set_axis(probe.index + pd.Timedelta(days=1461)))
    assert ((later["upper"] - later["lower"])[:, 0] > 2 * width).all()  # the drift goes on unseen


def test_a_small_regime_borrows_strength_and_a_new_one_is_flagged():
    rng = np.random.default_rng(3)
    state = np.repeat(list("abcdefg"), [40] * 6 + [1])
    table = pd.DataFrame({"state": state, "rpm": rng.choice([0, 7, 15], 241) + rng.normal(0, 0.2, 241)})
    table["f"] = 4.0 * (abs(table["rpm"] - 7) < 2) + rng.normal(size=241)
    table.loc[240, ["f", "rpm"]] = 3.0, 0.0
    fit = PLAIN.replace(trend="regimes", n_clusters=3).fit(table, ["f"], ["state", "rpm"], **QUICK)
    band = fit.predict(pd.DataFrame({"state": list("aagz"), "rpm": [0, 7, 0, 0]}))
    assert band["mean"][:, 0].to_numpy() == pytest.approx([0, 4, 0, 0], abs=0.5)
    assert band["extrapolated"].to_numpy().tolist() == [False, False, False, True]


def test_many_features_in_few_rows_get_a_factor_covariance():
    rng = np.random.default_rng(4)
    loadings = rng.normal(size=(2, 20))
    table = pd.DataFrame(rng.normal(size=(1030, 2)) @ loadings + rng.normal(0, 0.4, (1030, 20))).add_prefix("f")
    table.iloc[3, 4] = np.nan
    fit = bs.Baseline(rank=3).fit(table[:30], list(table), **QUICK)
    assert float(fit.log_likelihood()[0, 3].sum()) == pytest.approx(pymc_log_likelihood(fit, 0, 3))
    found = np.linalg.svd(fit.draws("loading").mean(axis=0))[0][:, :2]
    assert np.linalg.norm(loadings @ found) / np.linalg.norm(loadings) > 0.97
    assert 0.003 < float(fit.score(table[30:], false_alarm_rate=0.05)["alarm"].mean()) < 0.12
    assert float(fit.score(table[30:].assign(f0=table["f0"] + 4))["alarm"].mean()) > 0.8


def test_a_replaced_prior_is_used(healthy):
    spec = PLAIN.replace(trend="linear", priors={"slope": bs.Prior("Normal", mu=0, sigma=1e-4)})
    assert "slope ~ Normal(mu=0, sigma=0.0001)" in str(spec)
    assert abs(spec.fit(healthy, ["f1"], ["temp"], **QUICK).draws("slope")).max() < 1e-5
