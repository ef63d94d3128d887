"""Fleets of fits and cross-validation folds give the same answers wherever they run."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bayes_shm as bs

EXACT = bs.Baseline(trend="linear", tails="normal", scatter="constant", serial=False)
COLUMNS = {"features": ["f1"], "conditions": ["temp"]}


@pytest.fixture(scope="module")
def fleet():
    rng = np.random.default_rng(1)
    temp, level = rng.uniform(0, 20, 180), np.repeat([3.0, 4.0, 5.0], 60)
    f1 = level - 0.01 * temp + rng.normal(0, 0.01, 180)
    return pd.DataFrame({"turbine": np.repeat(["A", "B", "C"], 60), "temp": temp, "f1": f1})


def test_each_fit_is_that_of_its_rows_alone_wherever_it_runs(fleet, cluster):
    alone = EXACT.fit(fleet[fleet.turbine == "B"], **COLUMNS, random_seed=5).predict(fleet[:3])
    assert alone["mean"].values[:, 0] == pytest.approx(4 - 0.01 * fleet.temp[:3], abs=0.01)
    for place in ({"workers": 1}, {"client": cluster}):
        fits = bs.batch.fit_each(EXACT, fleet, by="turbine", **COLUMNS, random_seed=5, progressbar=False, **place)
        assert list(fits) == ["A", "B", "C"]
        assert fits["B"].predict(fleet[:3]).identical(alone)


def test_a_structure_that_cannot_be_fitted_is_named_and_the_rest_go_on(fleet):
    tables = {"good": fleet[:60], "stuck": fleet[60:120].assign(f1=4.0), "gappy": fleet[120:].copy()}
    tables["gappy"].loc[130, "temp"] = np.nan
    with pytest.warns(bs.DataWarning, match=r"^'stuck' could not be fitted.*constant|^'gappy': ") as caught:
        assert list(bs.batch.fit_each(EXACT, tables, **COLUMNS, workers=1, progressbar=False)) == ["good", "gappy"]
    assert len(caught) == 2
    with pytest.raises(bs.InputError, match="Unknown column 'f9'"):
        bs.batch.fit_each(EXACT, tables, features=["f9"], workers=1, progressbar=False)


def test_folds_on_a_cluster_give_the_same_comparison(fleet, cluster):
    fits = {
        "linear": EXACT.fit(fleet[:60], **COLUMNS, draws=100, random_seed=1),
        "none": EXACT.replace(trend="none").fit(fleet[:60], ["f1"], draws=100, random_seed=1),
    }
    here, there = (bs.compare(fits, by="time", folds=3, client=client, progressbar=False) for client in (None, cluster))
    assert here.index[0] == "linear"
    pd.testing.assert_frame_equal(here, there, check_exact=True)


def test_sampled_fits_and_folds_share_the_threads_of_separate_workers(cluster):
    trials = bs.simulate.inspection_trials(1, 60, random_seed=1)
    brief = {"draws": 20, "tune": 20, "chains": 1, "random_seed": 1, "progressbar": False, "backend": "numpy"}
    specs = {link: bs.HitMissPOD(link=link) for link in ("logit", "probit", "cloglog", "loglog")}
    futures = {
        name: cluster.submit(spec.fit, trials, "size", "hit", **brief, pure=False) for name, spec in specs.items()
    }
    fits = {name: future.result() for name, future in futures.items()}
    assert fits["probit"].idata.equals(specs["probit"].fit(trials, "size", "hit", **brief).idata)
    two = {name: fits[name] for name in ("logit", "probit")}
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        here, there = (bs.compare(two, by="time", folds=2, client=one, progressbar=False) for one in (None, cluster))
    assert there["elpd"].to_numpy() == pytest.approx(here["elpd"].to_numpy())
