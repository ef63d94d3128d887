import runpy
from pathlib import Path

import pytest


def test_the_true_structure_wins(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "own_model.py"))
    assert result["ranking"].index[0] == "s_curve"
    assert abs(result["ranking"].loc["linear", "elpd_diff"]) > 4 * result["ranking"].loc["linear", "dse"]
    assert result["mine"].draws("middle").mean() == pytest.approx(8, abs=1)
