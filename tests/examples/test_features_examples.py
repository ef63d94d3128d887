import runpy
from pathlib import Path

import pytest


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda name: runpy.run_path(str(Path(__file__).parents[2] / "examples" / name))


def test_the_steel_frame_is_quiet_until_its_frequencies_drop(run, measured_data):
    result = run("features_steel_frame.py")
    assert result["healthy"][["f1", "f2", "f3"]].median().tolist() == pytest.approx([4.018, 6.682, 9.665], rel=0.005)
    measured, slowed = result["alarms"].values()
    assert measured.sum() <= 1 and slowed.sum() == 15
    assert result["flags"]["flagged"].to_numpy().tolist() == [False, True]


def test_the_coupons_index_grows_with_fatigue(run, measured_data):
    summary = run("features_cfrp_coupon.py")["summary"]
    assert (summary["share_alarming"] == 1).all()
    assert summary["median_index"][[1, 100, 1000, 10_000, 50_000]].is_monotonic_increasing


def test_the_frames_sweep_favours_the_var_residues(run, tmp_path):
    result = run("classical_frame.py")
    best = result["ranking"].groupby("feature")["auc"].max()
    assert best[["var_r2", "var_box_m", "all"]].min() > 0.99 and best["skewness_floor3"] < 0.7
    assert result["votes"].round().to_numpy().tolist() == [0, 0, 0, 2, 2, 3]
    assert (tmp_path / "classical_frame.png").exists()
