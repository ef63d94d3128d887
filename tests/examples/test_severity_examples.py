import runpy
from pathlib import Path

import numpy as np
import pytest

import bayes_shm as bs


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run an example in an empty folder, on one short chain."""
    resolve, short = bs.Sampling.resolve, {"draws": 100, "tune": 70, "chains": 1, "progressbar": False}
    monkeypatch.setattr(bs.Sampling, "resolve", lambda options, **defaults: resolve(options | short, **defaults))
    monkeypatch.chdir(tmp_path)
    return lambda name: runpy.run_path(str(Path(__file__).parents[2] / "examples" / f"{name}.py"))


def test_the_debond_is_sized_and_a_near_sensor_ranks_first(run, tmp_path):
    result = run("size_damage")
    single, fused = result["single"], result["fused"]
    assert single["lower"].mean() < fused["lower"] < 60 < fused["upper"] < single["upper"].mean()
    assert fused["exceedance"] > 0.9
    assert result["ranking"]["sensor"][0] in ("sensor_2", "sensor_3", "sensor_4")
    assert len(list(tmp_path.glob("*.png"))) == 2


def test_the_real_cuts_are_sized_better_than_by_guessing(run):
    sized = run("size_blade_cut")["sized"]
    assert sized["rmse"][0] < 0.5 * sized["rmse"][1]
    assert sized["coverage"][0] == 1
    assert (np.diff(sized["mean"][0]) > 0).all()


def test_the_sensors_near_the_debond_pass_their_thresholds(run, tmp_path):
    result = run("sensor_thresholds")
    assert result["healthy_scores"]["alarm"].mean() <= 0.03
    assert result["damaged_scores"]["alarm"].mean() > 0.9
    flagged = result["damaged_scores"]["local_alarm"].mean("record")
    assert flagged.sel(sensor="sensor_10") < 0.15 < 0.8 < flagged.sel(sensor="sensor_3")
    assert (tmp_path / "sensor_thresholds.png").stat().st_size > 0
