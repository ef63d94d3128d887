"""From a logger's folder to a probability of failure, on the command line and in the report."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_shm as bs


def test_from_recordings_and_tests_to_a_page(run):
    Path("logger").mkdir()
    rng = np.random.default_rng(1)
    for start in pd.date_range("2024-01-01", periods=26, freq="14D"):
        np.savez(
            f"logger/{start:%Y%m%d_%H%M}.npz", signals=rng.normal(0, [40, 90], (600, 2)), fs=1, channels=["a", "b"]
        )
    Path("set.toml").write_text('[[features]]\nkind = "rainflow"\nunit = "microstrain"\nmodulus = 210000\n')
    assert run("features logger --set set.toml --workers 1 -o cycles.csv").status == 0
    ask = "fatigue sn-en1993-71 cycles.csv --detail 160 --since 2023-01-01 --by 2040-01-01"
    assert run(f"{ask} -o life.json").status == 0
    life = (
        bs.load_spec("sn-en1993-71")
        .replace(detail=160)
        .life(bs.read_table("cycles.csv"), since="2023-01-01", channel="b")
    )
    last = json.loads(Path("life.json").read_text())["records"][-1]
    assert last["probability"] == pytest.approx(life.failure_probability("2040-01-01")["probability"].item())
    assert run(f"{ask} --max-risk 1e-4").status == 3

    mpa = np.repeat([150.0, 220.0], 5)
    pd.DataFrame({"mpa": mpa, "n": 1e13 / mpa**3 * rng.lognormal(0, 0.3, 10), "out": 0}).to_csv(
        "tests.csv", index=False
    )
    fit = (
        "fit tests.csv --model sn-basquin --stress mpa --cycles n --runout out --chains 2 --draws 99 --tune 99 --seed 1"
    )
    assert run(f"{fit} -o curve.nc").status == 0
    done = run("fatigue curve.nc cycles.csv --since 2023-01-01 --channel a --report page.html")
    assert (done.status, "ranges outside" in done.err) == (4, True)
    assert all(words in Path("page.html").read_text() for words in ("Fatigue at a", "The S-N curve", "Do not rely"))
    assert "neither" in run("fatigue sn-basquin cycles.csv --since 2023-01-01").err


def test_the_report_has_a_section(exact_fit, healthy, tmp_path):
    counts = pd.DataFrame({"cycles_100_g": 9.0, "record_seconds_g": 60.0}, pd.date_range("2024-01-01", periods=365))
    life = bs.load_spec("sn-dnv-d-air").life(counts, since="2024-01-01")
    bs.report.write(tmp_path / "page.html", exact_fit, healthy[:30], check=False, fatigue=life)
    assert f"{life.failure_probability()['probability'].item():.2g}" in (tmp_path / "page.html").read_text()
