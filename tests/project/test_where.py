"""Filters are parsed, and never executed."""

import logging

import numpy as np
import pandas as pd
import pytest

import bayes_shm as bs
from bayes_shm.project._where import filtered

ROWS = pd.DataFrame(
    {
        "Power (kW)": [0, 5.5, np.nan, -1],
        "mode": ["Run", "stop", None, "run and idle"],
        "ok": [True, False, True, True],
        "time": pd.to_datetime(["2024-01-01", "2024-02-01", None, "2024-03-01"]),
    }
)


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        (["power > 0"], [1]),
        (["'Power (kW)'<=0"], [0, 3]),
        (["power != 0"], [1, 3]),
        (["power >= -1e0", "power < 5"], [0, 3]),
        (["mode == run"], [0]),
        (['mode != "run and idle"'], [0, 1]),
        (["ok = true"], [0, 2, 3]),
        (["time != 2024-02-01"], [0, 3]),
    ],
)
def test_a_filter_keeps_the_rows_that_pass_and_counts_the_others(where, kept, caplog):
    caplog.set_level(logging.INFO, "bayes_shm")
    assert filtered(ROWS, where).index.tolist() == kept
    assert "leaves out" in caplog.text


@pytest.mark.parametrize(
    ("where", "cause"),
    [
        ("print('run')", "one comparison"),
        ("power > 0 and power < 5", "Give several"),
        ("power > 0,5", "holds numbers"),
        ("powr > 0", "Unknown column"),
        ("mode > a", "holds text"),
        ("time > 01/02/2024", "2024-01-31"),
    ],
)
def test_a_filter_that_is_not_a_plain_comparison_is_refused(where, cause):
    with pytest.raises(bs.InputError, match=cause):
        filtered(ROWS, [where])
