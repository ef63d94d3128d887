import runpy
from pathlib import Path

import pytest


def test_the_crack_is_found_and_sized(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "locate_damage.py"))
    assert result["fit"].damage_probability > 0.99
    assert result["fit"].diagnostics.r_hat < 1.02
    assert float(result["found"].position) == pytest.approx(1.3, abs=0.02)
    assert float(result["found"].length) == pytest.approx(0.16, rel=0.25)
    assert float(result["found"].stiffness_loss) == pytest.approx(0.4, abs=0.1)
    assert (tmp_path / "locate_damage.png").stat().st_size > 0
