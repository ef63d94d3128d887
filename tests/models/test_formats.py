"""Fits saved in each format open with the answers that they gave, and with what later formats add."""

import json
from pathlib import Path

import arviz as az
import numpy as np
import pytest
import xarray as xr

import bayes_shm as bs

FIXTURES = Path(__file__).parents[1] / "fixtures"
ANSWERS = json.loads((FIXTURES / "answers.json").read_text())  # by the release that wrote each file
QUESTIONS = {
    "damage_index": lambda fit: fit.thresholds()["threshold"],
    "degradation": lambda fit: fit.remaining_life(limit=40)["median"],
    "location": lambda fit: fit.locate().to_array(),
    "pc_kriging": lambda fit: fit.predict(fit.data[:3])["upper"],
    "pod_signal": lambda fit: fit.curve()["lower"][::30],
    "severity": lambda fit: fit.estimate(fit.data[-3:])["upper"],
    "strain_network": lambda fit: np.log(fit.locate()["roughness"]),
    "updating": lambda fit: fit.locate().to_array(),
}


@pytest.mark.parametrize("name", ANSWERS)
def test_a_saved_fit_answers_as_it_did_and_is_saved_again(name, tmp_path):
    fit, ask = bs.load(FIXTURES / f"{name}.nc"), QUESTIONS[name.partition("/")[2]]
    np.testing.assert_allclose(np.ravel(ask(fit)), ANSWERS[name], rtol=2e-3)
    fit.save(tmp_path / "again.nc")
    np.testing.assert_array_equal(ask(bs.load(tmp_path / "again.nc")), ask(fit))
    assert len(az.summary(fit.idata, kind="stats")) <= 40


@pytest.mark.parametrize("name", ["damage_index", "severity", "strain_network"])
def test_a_posterior_of_format_1_gains_the_variables_of_todays_graph(name):
    fit = bs.load(FIXTURES / "format1" / f"{name}.nc")
    assert {variable.name for variable in fit.model.unobserved_RVs} <= set(fit.idata["posterior"].data_vars)


@pytest.mark.parametrize(
    "name", ["baseline_factors", "damage_index", "location", "pc_kriging", "pod_signal", "severity", "strain_network"]
)
def test_arviz_finds_every_variable_that_the_release_saved(name):
    path = FIXTURES / "format1" / f"{name}.nc"
    saved = xr.load_dataset(path, group="posterior", engine="h5netcdf")
    found = az.extract(bs.load(path).idata, var_names=list(saved), combined=False, keep_dataset=True)
    for variable in saved:
        np.testing.assert_array_equal(found[variable], saved[variable])


def test_a_point_estimate_of_format_1_is_no_longer_called_exact():
    assert bs.load(FIXTURES / "format1" / "severity_direct.nc").diagnostics.point_estimate
