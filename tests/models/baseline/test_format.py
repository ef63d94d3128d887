"""Files saved in each format go on opening, and give the numbers they gave."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_shm as bs

FIXTURES = Path(__file__).parents[2] / "fixtures" / "format1"


@pytest.mark.parametrize("name", ["baseline_fleet", "baseline_factors"])
def test_saved_baselines_open(name):
    fit, expected = bs.load(FIXTURES / f"{name}.nc"), json.loads((FIXTURES / "baseline.json").read_text())[name]
    assert fit.predict(fit.data)["mean"][-1].to_numpy() == pytest.approx(expected["mean"])
    assert float(fit.log_likelihood().mean()) == pytest.approx(expected["log_likelihood"])
    assert fit.score(fit.data)["damage_index"][-3:].to_numpy() == pytest.approx(expected["damage_index"], rel=0.02)
    assert set(fit.model.named_vars) >= {"features", "coefficient_scaled"}


def test_a_format_1_fit_is_saved_again_refitted_and_checked(tmp_path):
    fit = bs.load(FIXTURES / "baseline_fleet.nc")
    fit.save(tmp_path / "again.nc")
    again = bs.load(tmp_path / "again.nc")
    xr.testing.assert_identical(again.idata, fit.idata)
    xr.testing.assert_identical(again.score(fit.data), fit.score(fit.data))
    assert np.isfinite(fit.monitor(fit.data)["log_odds"]).all()
    assert np.isfinite(fit.detectable(fit.data)).all()
    assert fit.to_arviz()["posterior_predictive"]["features"].notnull().any()
    assert "state" in fit.refit(fit.data).idata["posterior"]
    assert fit.check(folds=2, quiet=True).blocks["rows"].sum() == len(fit.data)


def test_a_monitoring_state_of_format_1_resumes():
    """Its sums were gathered under other priors, so the odds are near those of an unbroken run."""
    fit, state = bs.load(FIXTURES / "baseline_exact.nc"), (FIXTURES / "monitor_state.json").read_text()
    resumed = fit.monitor(fit.data[30:], state=state)
    np.testing.assert_allclose(resumed["log_odds"], fit.monitor(fit.data)["log_odds"][30:], atol=2)
    with pytest.raises(bs.InputError, match="time order"):
        fit.monitor(fit.data[28:], state=state)


@pytest.mark.parametrize(
    ("path", "seen"), [("format1/monitor_state_changed.json", 30), ("format3/monitor_state.json", 40)]
)
def test_a_saved_change_is_still_known_with_its_onset_and_size(path, seen):
    fit = bs.load(FIXTURES / "baseline_exact.nc")
    table = fit.data.assign(f1=fit.data["f1"] + 0.02 * (np.arange(60) >= 15))
    resumed, whole = fit.monitor(table[seen:], state=(FIXTURES.parent / path).read_text()), fit.monitor(table)
    np.testing.assert_allclose(resumed["damage_probability"], whole["damage_probability"][seen:], atol=0.15)
    np.testing.assert_allclose(resumed["change"], whole["change"][seen:], rtol=0.1)
    (event,) = fit.events(resumed).itertuples()
    assert abs(event.onset - table["time"].iloc[15]) <= table["time"].diff().max()


@pytest.mark.parametrize("name", ["baseline_two_scale", "baseline_factors"])
def test_baselines_of_format_2_open(name):
    folder = FIXTURES.with_name("format2")
    fit, expected = bs.load(folder / f"{name}.nc"), json.loads((folder / "baseline.json").read_text())[name]
    assert fit.predict(fit.data)["mean"][-1].to_numpy() == pytest.approx(expected["mean"])
    assert float(fit.log_likelihood().mean()) == pytest.approx(expected["log_likelihood"])
    assert fit.score(fit.data)["damage_index"][-3:].to_numpy() == pytest.approx(expected["damage_index"], rel=0.02)


def test_a_monitoring_state_of_format_2_resumes():
    folder = FIXTURES.with_name("format2")
    fit = bs.load(folder / "baseline_two_scale.nc")
    resumed = fit.monitor(fit.data[30:], state=(folder / "monitor_state.json").read_text())
    np.testing.assert_allclose(resumed["log_odds"], fit.monitor(fit.data)["log_odds"][30:], atol=2)


@pytest.mark.parametrize(
    ("name", "kinds"),
    [
        ("format3/baseline_options", ["Knee", "Lagged", "Season", "Creep", "Levels", "Step"]),
        ("format4/baseline_terms", ["Knee", "Lagged", "Creep", "Season"]),
    ],
)
def test_every_kind_of_column_answers_for_later_rows_as_it_did(name, kinds):
    fit, expected = bs.load(FIXTURES.parent / f"{name}.nc"), json.loads((FIXTURES.parent / f"{name}.json").read_text())
    band = fit.predict(
        pd.DataFrame(expected["rows"]).assign(time=lambda rows: pd.to_datetime(rows["time"], format="ISO8601"))
    )
    for side in ("mean", "upper"):
        np.testing.assert_allclose(band[side], expected[side], rtol=1e-6)
    assert float(fit.log_likelihood().mean()) == pytest.approx(expected["log_likelihood"])
    assert [type(term).__name__ for term in fit.terms] == kinds
