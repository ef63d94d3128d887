"""`features` checks its logs of conditions before any recording, and lists what it passed over."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

COMMAND = "features log --workers 1 --conditions weather.csv -o log/f.csv"


@pytest.fixture(autouse=True)
def _one_recording(run):
    Path("log").mkdir()
    np.savez("log/deck_20240521_1200.npz", acc=np.random.default_rng(1).normal(size=512), fs=100)


@pytest.mark.parametrize(
    ("header", "row", "options"),
    [
        ("Date,Time", "2024-05-21,{}:00", ""),
        ("Date,Time", "2024-05-21,{}:00", "--read-conditions time=Date"),
        ("Jour,Heure", "21/05/2024,{}:00", "--read-conditions time=Heure"),
        ("year,month,day,hour", "2024,5,21,{}", ""),
        ("sent,taken", "2024-06-01 08:00,2024-05-21 {}:00", "--read-conditions time=taken"),
    ],
)
def test_logs_whose_time_is_in_several_columns(run, header, row, options):
    Path("weather.csv").write_text(f"{header},temp\n" + "".join(f"{row.format(h)},{h}.5\n" for h in (11, 12, 13)))
    assert run(f"{COMMAND} {options}").status == 0
    assert pd.read_csv("log/f.csv")[["time", "temp"]].values.tolist() == [["2024-05-21 12:00:00", 12.5]]


@pytest.mark.parametrize(
    ("log", "options", "cause"),
    [
        ("n,temp\n1,2\n", "", "--read-conditions time="),
        ("time,quality\n2024-05-21,2\n", "", "both have 'quality'"),
        ("time,temp\n2024-05-21,2\n", "--tolerance 10", "tolerance must be"),
    ],
)
def test_a_log_that_cannot_be_joined_is_refused_before_any_work(run, log, options, cause):
    Path("weather.csv").write_text(log)
    refused = run(f"{COMMAND} {options}")
    assert (refused.status, cause in refused.err, Path("log/f.csv.cache").exists()) == (1, True, False)


def test_files_passed_over_are_written_down(run):
    Path("log/deck.bin").write_text("unknown")
    for _ in range(2):
        assert "deck.bin" in run("features log --workers 1 -o log/f.csv").err
        assert pd.read_csv("log/f.warnings.csv").file.tolist() == ["deck.bin"]
    Path("log/deck.bin").unlink()
    run("features log --workers 1 -o log/f.csv")
    assert not Path("log/f.warnings.csv").exists()
