import runpy
from pathlib import Path

import numpy as np


def test_the_surrogate_finds_the_indices_of_the_model_it_stands_for(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "surrogate_sensitivity.py"))
    totals = result["totals"]
    assert result["error"] < 0.005
    np.testing.assert_allclose(totals["from the surrogate"], totals["from the model itself"], atol=0.005)
    assert totals["from the surrogate"].idxmax() == "tip_mass_kg"
    assert (tmp_path / "surrogate_sensitivity.png").stat().st_size > 0
