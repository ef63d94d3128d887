"""The conjugate structures, which also make scoring cheap to check against exact answers."""

import subprocess
import sys

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_shm as bs
from tests.models.contract import pymc_log_likelihood

FEATURES = ["f1", "f2", "f3"]


def test_exact_draws_match_nuts_on_the_same_model(exact, healthy):
    fit = exact.fit(healthy[::20], FEATURES[:2], ["temp"], random_seed=1)
    assert fit.diagnostics.exact
    assert float(fit.log_likelihood()[0, 3].sum()) == pytest.approx(pymc_log_likelihood(fit, 0, 3))
    settings = bs.Sampling(draws=600, tune=300, chains=2, random_seed=1, progressbar=False)
    nuts = bs.sample(fit.model, settings, low_rank=True, jitter=0.01)["posterior"]
    for name in ("coefficient_scaled", "covariance_scaled", "bartlett_diagonal"):
        ours, theirs, over = fit.idata["posterior"][name], nuts[name], ("chain", "draw")
        assert float((abs(ours.mean(over) - theirs.mean(over)) / ours.std(over)).max()) < 0.2
        np.testing.assert_allclose(theirs.std(over), ours.std(over), rtol=0.2)


def test_exact_fit_imports_no_pymc_and_the_package_imports_nothing_heavy():
    code = (
        "import sys, bayes_shm as bs; assert not {'numpy', 'pandas'} & set(sys.modules); "
        "bs.load_spec('baseline-mahalanobis').fit(bs.simulate.monitoring_table(50), ['f1', 'f2']); "
        "assert not {'pymc', 'pytensor', 'numba'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_p_values_are_hotellings(healthy):
    training, new = healthy[:60], healthy[60:90]
    fit = bs.load_spec("baseline-mahalanobis").fit(training, FEATURES, random_seed=1)
    apart = (new[FEATURES] - training[FEATURES].mean()).to_numpy()
    squared = (apart @ np.linalg.inv(training[FEATURES].cov()) * apart).sum(axis=1)
    hotelling = stats.f(3, 57).sf(squared * 60 / 61 * 57 / (59 * 3))
    assert np.log(fit.score(new)["p_value"].to_numpy()) == pytest.approx(np.log(hotelling), rel=0.05, abs=0.01)


def test_false_alarms_are_nominal_over_repeated_small_fits(exact):
    rates = []
    for seed in range(30):
        table = bs.simulate.monitoring_table(1030, response="linear", random_seed=seed).sample(
            frac=1, random_state=seed
        )
        fit = exact.fit(table[:30], FEATURES, ["temp"], draws=250, random_seed=seed)
        rates.append(float(fit.score(table[30:], false_alarm_rate=0.05)["alarm"].mean()))
    assert np.mean(rates) == pytest.approx(0.05, abs=2.5 * stats.sem(rates))


def test_a_missing_feature_is_scored_as_if_the_model_never_had_it(exact, exact_fit, healthy):
    without = exact.fit(healthy, FEATURES[:2], ["temp"], random_seed=1).score(healthy)
    scores = exact_fit.score(healthy.assign(f3=np.nan))
    np.testing.assert_allclose(scores["p_value"], without["p_value"], atol=0.01)
    assert scores["residual"].sel(feature="f3").isnull().all()


def test_rows_that_cannot_be_judged_are_reported_and_never_called_healthy(exact, exact_fit, healthy):
    gappy = healthy.copy()
    gappy.loc[[1, 2], "temp"], gappy.loc[5, FEATURES] = np.nan, np.nan
    with pytest.warns(bs.DataWarning, match="3 of 400 rows.*2 lack a condition.*1 have no feature"):
        scores = exact_fit.score(gappy)
    assert (
        np.flatnonzero(~scores["scored"]).tolist() == np.flatnonzero(scores["p_value"].isnull()).tolist() == [1, 2, 5]
    )
    with pytest.warns(bs.DataWarning, match="Left out 3 of 400 training rows.*2 without 'temp'"):
        assert len(exact.fit(gappy, FEATURES, ["temp"]).data) == 397


def test_a_first_summer_is_flagged_but_is_not_damage(exact):
    year = bs.simulate.monitoring_table(1500, response="smooth", random_seed=5)
    winter, summer = year[year["temp"].between(2, 14)], year[year["temp"] > 22]  # steep, then level
    scores = exact.fit(winter, FEATURES, ["temp"], random_seed=1).score(summer)
    assert scores["extrapolated"].all()
    assert float(scores["alarm"].mean()) < 0.03
    trusting = exact.replace(extrapolation=0).fit(winter, FEATURES, ["temp"], random_seed=1)
    assert float(trusting.score(summer)["alarm"].mean()) > 0.1


def test_gaps_and_unseen_combinations_count_as_extrapolation(exact, healthy):
    table = healthy.assign(wind=healthy["temp"] + np.random.default_rng(0).normal(size=400))
    fit = exact.fit(table[abs(table["temp"] - 10) > 6], FEATURES, ["temp", "wind"], random_seed=1)
    new = pd.DataFrame({"temp": [0, 10, 0], "wind": [0, 10, 20]})
    assert fit.predict(new)["extrapolated"].to_numpy().tolist() == [False, True, True]


def test_lagged_condition_recovers_thermal_inertia_and_goes_on_from_training(exact):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"hour": np.arange(600.0), "temp": 5 * np.sin(np.arange(600) / 4) + rng.normal(size=600)})
    table["f"] = 3 - 0.01 * table["temp"].ewm(alpha=1 - np.exp(-1 / 6), adjust=False).mean() + rng.normal(0, 1e-3, 600)
    fit = exact.replace(lags={"temp": [6]}).fit(table[:500], ["f"], ["temp"], time="hour", random_seed=1)
    assert fit.draws("slope").mean(axis=0)[0] == pytest.approx([-0.01, -0.01], rel=0.02)
    assert float(abs(fit.score(table[500:503])["residual"]).max()) < 0.004
    with pytest.warns(bs.DataWarning, match="no recent history"):
        fit.score(table[550:])


def test_arviz_reads_the_fit(exact, healthy):
    fit = exact.fit(healthy[::5], FEATURES, ["temp"], draws=100, chains=2, random_seed=1)
    assert az.summary(fit.idata, var_names=["slope"], round_to="none").loc["slope[f2, temp]", "mean"] == pytest.approx(
        -0.005, rel=0.1
    )
    assert "trace" in az.plot_trace(fit.idata, var_names=["sigma"]).viz
    assert "predictive_dist" in az.plot_ppc_dist(fit.to_arviz(), cols=["feature"], num_samples=5).viz


@pytest.mark.parametrize(
    ("options", "change", "columns", "message"),
    [
        ({}, lambda t: t, {"features": ["F1"]}, "column 'F1'. Did you mean 'f1'"),
        ({}, lambda t: t, {"features": ["f1", "f1"]}, "'f1' more than once"),
        ({}, lambda t: t, {"conditions": ["f1"]}, "both features and conditions"),
        ({}, lambda t: t.assign(temp=3.0), {}, "'temp' is constant"),
        ({}, lambda t: t.assign(f2=1.0), {}, "'f2' is constant"),
        ({}, lambda t: t.assign(f3=t["f1"] - t["f2"]), {}, "'f3' is a copy or an exact linear function"),
        ({}, lambda t: t.assign(temp=["hot", *t["temp"][1:]]), {}, "'temp' has text.*'hot'"),
        ({}, lambda t: t[:7], {}, "Too few rows: 7"),
        ({}, lambda t: t.assign(se=-1.0), {"errors": {"f1": "se"}}, "'se' has a missing or negative"),
        ({}, lambda t: t.assign(time=t["time"].astype(str)), {"time": "time"}, "pandas.to_datetime"),
        ({"season": True}, lambda t: t, {}, "need time="),
        ({"circular": {"wind": 360}}, lambda t: t, {}, "condition in circular 'wind'"),
        ({}, lambda t: t, {"conditions": None}, "needs conditions"),
        ({}, lambda t: t, {"drawz": 5}, "'drawz'. Did you mean 'draws'"),
    ],
)
def test_bad_input_is_named(exact, healthy, options, change, columns, message):
    with pytest.raises(bs.InputError, match=message):
        exact.replace(**options).fit(change(healthy), **{"features": FEATURES, "conditions": ["temp"], **columns})
