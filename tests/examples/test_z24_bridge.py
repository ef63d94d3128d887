"""The main job on the Z24 bridge, through its example. benchmarks/study_baseline.py has the full protocols."""

import runpy
from pathlib import Path


def test_z24_example(measured_data, tmp_path, monkeypatch):
    assert (measured_data / "z24" / "Z24Full2.mat").exists(), "A test must not download."
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("BAYES_SHM_BACKEND", "numba")
    result = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "z24_bridge.py"))
    assert result["false_alarms"] <= 0.025
    assert result["detection"] >= 0.97
    assert 3474 < result["first_sure"] <= 3474 + 24
    assert (result["events"]["detected"] < 3475).sum() <= 1
    assert float(result["evidence"]["damage_probability"].loc[3499:].min()) > 0.95
    assert result["fit"].monitor(result["fit"].data)["damage_probability"].max() < 0.5
    assert result["fit"].diagnostics.ess_bulk > 400
    assert result["fit"].diagnostics.r_hat < 1.02
    assert (tmp_path / "z24_bridge.png").exists()
