"""Simulated records with the troubles of measured ones. Each test fails without one part of the model."""

import numpy as np
import pandas as pd
import pytest

import bayes_shm as bs
from bayes_shm.models.baseline.design import _training
from bayes_shm.models.baseline.predictive import _healthy_law
from benchmarks._monitoring_sets import slow_with_spikes
from benchmarks._troubled import case, wander
from tests.models.contract import QUICK

SILENT = {"random_seed": 1, "progressbar": False}


def rate(fit, rows, level=0.01):
    return float(fit.score(rows, level)["alarm"].mean())


def test_slow_wander_with_spikes_is_not_taken_for_heavy_tails():
    table = slow_with_spikes()
    fit = bs.Baseline().fit(table[:400], list(table), **QUICK)
    assert rate(fit, table[400:1200]) < 0.03
    assert rate(fit, table[1200:]) > 0.95
    assert np.median(fit.draws("slow_sigma"), axis=0) == pytest.approx(1, abs=0.35)
    assert np.median(fit.draws("white_sigma"), axis=0) == pytest.approx(0.25, abs=0.1)
    assert 10 < np.median(fit.draws("time_constant")) < 45


@pytest.mark.filterwarnings("error")
def test_records_with_no_wander_converge_and_get_a_tight_band():
    table = bs.simulate.monitoring_table(400, n_features=6, random_seed=1)
    fit = bs.Baseline().fit(table, [f"f{j}" for j in range(1, 7)], ["temp"], **SILENT)
    band = fit.predict(table).sel(feature="f1")
    assert float((band["upper"] - band["lower"]).median()) == pytest.approx(2 * 1.96 * 0.004, rel=0.1)


def test_the_time_constant_may_exceed_the_record_but_not_without_limit():
    table = pd.DataFrame({"f": np.cumsum(np.random.default_rng(0).normal(size=(3, 200)), axis=1)[2] + np.arange(200)})
    constants = bs.Baseline().fit(table, ["f"], **QUICK).draws("time_constant")
    assert 200 < np.median(constants) < constants.max() < 400


def awkward(kind):
    rng = np.random.default_rng(3)
    x = rng.uniform(0, 16, 1200)
    table = pd.DataFrame({"hour": np.arange(1200.0), "x": x, "f": 0.3 * x + rng.normal(size=1200)})
    match kind:
        case "exact zeros":
            table["f"] = np.where(x < 3, 0, 100 * np.clip((x - 3) / 9, 0, 1) ** 2 * rng.normal(1, 0.03, 1200))
        case "coarse rounding":
            table["f"] = np.round(rng.normal(0, 0.27, 1200))
        case "skewed":
            table["f"] = 0.3 * x + rng.lognormal(0, 0.6, 1200)
        case "collinear":
            table["near"] = x + rng.normal(0, 1e-4, 1200)
        case "gaps and a late sensor":
            table["hour"] += 1e5 * (np.arange(1200) // 70)
            table["g"] = (table["f"] + rng.normal(size=1200)).mask(table.index < 220)
    return table


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["exact zeros", "coarse rounding", "skewed", "collinear", "gaps and a late sensor"])
def test_awkward_data_converge_and_hold_the_rate(kind):
    table = awkward(kind)
    features, conditions = ([name for name in names if name in table] for names in (["f", "g"], ["x", "near"]))
    fit = bs.Baseline().fit(table[:300], features, conditions, time="hour", **SILENT)
    assert fit.diagnostics.ok
    assert rate(fit, table[300:]) < 0.025
    assert rate(fit, table[300:].query("x > 6").eval("f = f - 8 - 30 * (f > 20)")) > 0.9
    if kind == "exact zeros":
        stopped = pd.DataFrame({"hour": 2000.0, "x": [1, 2.5, 10], "f": 0.0})
        assert fit.score(stopped)["alarm"].to_numpy().tolist() == [False, False, True]
        assert np.isfinite(fit.monitor(table[300:400])["damage_probability"]).all()


def test_the_rate_holds_in_each_range_where_both_parts_grow_in_the_cold():
    training, _, _, columns = case("rough cold", 4)
    fit = bs.Baseline().fit(training, **columns, **QUICK)
    cold, warm = (fit._predictive.scales(fit._read(pd.DataFrame({"temp": [temp]}), False)[1]) for temp in (-3, 18))
    assert np.median(np.divide(cold, warm), axis=(1, 2)) == pytest.approx(np.exp(1.3), rel=0.3)
    alarms = fit.score(training, 0.05)["alarm"].to_series().groupby(pd.qcut(training["temp"], 4), observed=True).mean()
    assert alarms.max() < 0.1


def test_one_rough_episode_is_not_put_down_to_its_conditions():
    rng = np.random.default_rng(0)
    rough = np.arange(600) // 60 == 4
    table = pd.DataFrame({"x": rng.normal(size=600) - 4 * rough, "f": rng.normal(size=600) * (1 + 9 * rough)})
    assert "scatter_coefficient" not in bs.Baseline().build(table, ["f"], ["x"]).named_vars
    assert "scatter_coefficient" in bs.Baseline().build(table.sample(frac=1, random_state=0), ["f"], ["x"]).named_vars


def test_the_slow_response_to_a_condition_recurs():
    training, healthy, _, columns = case("thermal mass", 0)
    errors = []
    for beta in (1, 999):
        spec = bs.Baseline(priors={"recurrence": bs.Prior("Beta", alpha=1, beta=beta)})
        errors.append(float(spec.fit(training, **columns, **QUICK).score(healthy)["residual"].std()))
    assert errors[0] < 0.85 * errors[1]


def test_a_shift_in_one_of_many_features_is_not_diluted(monkeypatch):
    rng = np.random.default_rng(4)
    table = pd.DataFrame(rng.normal(size=(2300, 2)) @ rng.normal(size=(2, 60)) + rng.normal(size=(2300, 60)))
    table = table.add_prefix("f")
    fit = bs.Baseline(serial=False, rank=3, tails="normal").fit(table[:300], list(table), **QUICK)
    shifted = table[300:].assign(f0=table["f0"] + 5.5)
    assert 0.003 < rate(fit, table[300:]) < 0.018
    assert rate(fit, shifted) > 0.85
    assert rate(fit, table[300:] + 3.2 * (np.arange(60) < 4)) > 0.8
    assert float(fit.detectable(table[:1]).median()) == pytest.approx(5.3, abs=0.6)
    monkeypatch.setattr(_healthy_law, "_LEAST_FOR_SPARSE", 99)
    assert rate(fit.spec.from_posterior(fit.idata, fit.data, **fit.columns), shifted) < 0.6


@pytest.mark.filterwarnings("error::bayes_shm.DataWarning")
def test_more_features_than_rows_with_near_copies(monkeypatch):
    training, healthy, shifted, columns = case("crowded", 1)
    training, healthy, shifted = (one.assign(copy=one["f2"] * 2) for one in (training[:30], healthy, shifted))
    features = [*columns["features"], "copy"]
    fit = bs.Baseline().fit(training, features, **QUICK)
    assert "state" not in fit.idata["posterior"]
    assert rate(fit, healthy) < 0.03
    assert rate(fit, shifted) > 0.8
    assert rate(fit, healthy.assign(copy=healthy["copy"] + 0.1 * training["copy"].std())) < 0.05
    monkeypatch.setattr(_training, "_RIDGE", 1e-6)
    trusting = bs.Baseline().fit(training, features, **QUICK)
    assert rate(trusting, healthy.assign(copy=healthy["copy"] + 0.1 * training["copy"].std())) > 0.5


def test_many_features_share_a_slow_state_of_low_rank():
    rng = np.random.default_rng(5)
    factors = 0.8 * wander((600, 2), 15, rng) + 0.6 * rng.normal(size=(600, 2))
    table = pd.DataFrame(factors @ rng.normal(size=(2, 24)) + rng.normal(0, 0.5, (600, 24))).add_prefix("f")
    fit = bs.Baseline().fit(table, list(table), **QUICK)
    assert 2 <= fit.draws("loading").shape[2] < 8  # a third of the features is the most
    assert fit.draws("autocorrelation").mean() == pytest.approx(0.64, abs=0.2)
    assert 8 < np.median(fit.draws("time_constant")) < 30
    assert np.median(fit.draws("unique_scaled") * table.std().to_numpy()) == pytest.approx(0.5, rel=0.1)
    assert np.isfinite(fit.log_likelihood(table[:5])).all()


def test_the_rate_holds_whatever_share_of_the_noise_is_white():
    rng = np.random.default_rng(6)
    x = rng.uniform(0, 1, 23_000)
    white = np.exp(3 * x - 2.3)[:, None] * rng.normal(size=(23_000, 2)) / np.sqrt(rng.chisquare(3, (23_000, 1)) / 3)
    table = pd.DataFrame(white + 0.5 * wander((23_000, 2), 25, rng), columns=["f", "g"]).assign(x=x)
    fit, new = bs.Baseline(trend="linear").fit(table[:3000], ["f", "g"], ["x"], **QUICK), table[3000:]
    band = fit.predict(new)
    inside = ((band["lower"] < new[["f", "g"]].to_numpy()) & (new[["f", "g"]].to_numpy() < band["upper"])).to_numpy()
    for rows in (new["x"] < 0.25, new["x"] > 0.75):
        assert 0.004 < rate(fit, new[rows]) < 0.02
        assert 0.93 < inside[rows].mean() < 0.97
        shift = fit.detectable(new[rows], power=0.8).sel(feature="g").to_numpy()
        assert rate(fit, new[rows].assign(g=new["g"][rows] + shift)) == pytest.approx(0.8, abs=0.06)
