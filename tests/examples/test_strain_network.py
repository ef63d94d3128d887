import runpy
from pathlib import Path

SCRIPT = Path(__file__).parents[2] / "examples" / "strain_network.py"


def test_both_damages_are_located(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(SCRIPT))
    assert names["alone"]["damage_probability"].idxmax() == "4"
    assert names["worst"]["section"] == "1"
    assert names["worst"]["damage_probability"] > 0.8
    assert names["worst"]["nearest_patch"] == names["later"].nearest_patches[0]
    assert (tmp_path / "strain_network.png").stat().st_size > 10_000
