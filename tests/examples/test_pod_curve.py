import runpy
from pathlib import Path

import pytest


def test_the_bound_that_allows_for_specimens_covers_the_truth_and_exceeds_the_pooled_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "pod_curve.py"))
    summary, truth = result["summary"], result["trials"].attrs["a90"]
    assert summary["a90"] == pytest.approx(truth, rel=0.12)
    assert summary["a90_95"] > max(truth, 1.1 * result["pooled"]["a90_95"])
    assert (tmp_path / "pod_curve.png").exists()
