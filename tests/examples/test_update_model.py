import runpy
from pathlib import Path


def test_the_weak_storey_is_found_though_the_drawings_are_wrong(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    parts = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "update_model.py"))["parts"]
    weak = parts.loc["storey 2"]
    assert weak["damage_probability"] > 0.95 > 0.2 > parts["damage_probability"].drop("storey 2").max()
    assert weak["lower"] < 0.2 < weak["upper"]
