"""Wrong dates are told from outages, campaigns and a change of pace."""

import numpy as np
import pandas as pd
import pytest

from bayes_shm.monitoring.resuming import _clock_faults as faults

DAYS = list(range(1000, 1100))


def found(days):
    """The faults of rows that arrive in this order, by day."""
    times = pd.Series(pd.Timestamp("2010-01-01") + pd.to_timedelta(days, unit="D"))
    reasons = faults.clock_faults(times, np.full(len(days), ""), np.zeros(len(days), bool), 0)
    return {day: reason for day, reason in zip(days, reasons, strict=True) if reason}


@pytest.mark.parametrize(
    "days",
    [
        [*DAYS, 1220, 1221, 1222],
        [*DAYS, 1190, 1280, 1370],
        [100, 400, 600, *DAYS],
        [940, *DAYS],
        [*range(50), *DAYS],
        [*DAYS[:50], *DAYS[55:], 1220, 1221, 1222, *DAYS[50:55]],
        [*DAYS, 1125],
    ],
    ids=["outage", "quarterly later", "sparse before", "zero reading", "history", "late rows", "short gap"],
)
def test_sound_times_are_left_alone(days):
    assert found(days) == {}


@pytest.mark.parametrize(
    ("days", "wrong", "reason"),
    [
        ([*DAYS, 1465], [1465], faults.ALONE),
        ([0, *DAYS], [0], faults.ALONE),
        ([*DAYS, 40_000, 40_001, 40_002], [40_000, 40_001, 40_002], faults.FUTURE),
        ([*DAYS[:90], 1455, 1456, 1457, *DAYS[93:]], [1455, 1456, 1457], faults.AHEAD),
        ([*DAYS, 0, 1, 2], [0, 1, 2], faults.BEHIND),
    ],
)
def test_wrong_times_are_named(days, wrong, reason):
    assert found(days) == dict.fromkeys(wrong, reason)
