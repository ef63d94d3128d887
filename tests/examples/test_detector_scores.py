import runpy
from pathlib import Path

import pytest
from scipy import stats


def test_the_example_matches_the_power_of_a_two_sided_test(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "detector_scores.py"))
    sds_per_cent = 4
    assert result["summary"]["a90"] == pytest.approx(stats.norm.ppf([0.995, 0.9]).sum() / sds_per_cent, rel=0.1)
    assert result["quiet"]["lower"] < 100 < result["quiet"]["upper"]
    ahead = stats.norm.cdf(0.6 * sds_per_cent / 2**0.5)
    assert result["roc"]["auc"] == pytest.approx(ahead**2 + (1 - ahead) ** 2, abs=0.025)
    assert (tmp_path / "detector_roc.png").exists()
