import runpy
from pathlib import Path

import pytest

import bayes_shm as bs


def test_the_crack_and_the_ruined_file_are_reported(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.warns(bs.DataWarning, match="1 of 61 files failed"):
        result = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "archive_report.py"))
    assert result["verdict"].status == "changed"
    assert "began near 2024-09-13" in str(result["verdict"])
    assert "20240101_0000.npz" in (tmp_path / "blade_report.html").read_text(encoding="utf-8")
