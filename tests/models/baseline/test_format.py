"""Files saved in format 1 go on opening, and give the numbers they gave."""

import json
from pathlib import Path

import numpy as np
import pytest

import bayes_shm as bs

FIXTURES = Path(__file__).parents[2] / "fixtures" / "format1"


@pytest.mark.parametrize("name", ["baseline_fleet", "baseline_factors"])
def test_saved_baselines_open(name):
    fit, expected = bs.load(FIXTURES / f"{name}.nc"), json.loads((FIXTURES / "baseline.json").read_text())[name]
    assert fit.predict(fit.data)["mean"][-1].to_numpy() == pytest.approx(expected["mean"])
    assert float(fit.log_likelihood().mean()) == pytest.approx(expected["log_likelihood"])
    assert fit.score(fit.data)["damage_index"][-3:].to_numpy() == pytest.approx(expected["damage_index"], rel=0.02)
    assert set(fit.model.named_vars) >= {"features", "coefficient_scaled"}


def test_a_saved_monitoring_state_resumes():
    fit = bs.load(FIXTURES / "baseline_exact.nc")
    resumed = fit.monitor(fit.data[30:], state=(FIXTURES / "monitor_state.json").read_text())
    np.testing.assert_allclose(resumed["log_odds"], fit.monitor(fit.data)["log_odds"][30:], rtol=1e-6)
