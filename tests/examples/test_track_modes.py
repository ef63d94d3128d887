import runpy
from pathlib import Path

import numpy as np


def test_the_example_follows_every_mode_and_finds_the_jump(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "track_modes.py"))
    np.testing.assert_allclose(result["table"][["f1", "f2", "f3"]], result["truth"], rtol=0.006)
    assert result["jumps"] == [(result["times"][24], "f3")]
    assert (tmp_path / "track_modes.png").exists()
