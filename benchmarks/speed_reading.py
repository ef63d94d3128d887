"""The time that `read_recording` takes over text, against pandas when it is told the layout."""

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from _harness import Figures, added_megabytes

import bayes_shm as bs

ISO = {"parse_dates": ["time"], "date_format": "ISO8601"}
GERMAN = {"sep": ";", "decimal": ","}
GERMAN_DATES = "%d.%m.%Y %H:%M:%S.%f"

figures = Figures(
    __file__,
    "Speed of reading",
    """Processor time for CSV files of 8 channels; pandas is told the layout and checks nothing.""",
    headlines=["(ISO|Seconds, Windows).*, 30,000"],
)


def best_times(*calls):
    def once(call):
        start = time.process_time()
        call()
        return time.process_time() - start

    return np.min([[once(call) for call in calls] for _ in range(7)], axis=0)


def layouts(samples):
    """For each layout the table, and the options with which pandas writes and reads it."""
    signals = pd.DataFrame(np.random.default_rng(1).normal(size=(samples, 8)).round(6)).add_prefix("a")
    dated = signals.set_axis(pd.date_range("2024-05-21", periods=samples, freq="20ms", name="time"))
    timed = signals.set_axis(pd.Index(np.arange(samples) / 50, name="time [s]"))
    return {
        "ISO dates": (dated, {}, ISO),
        "Seconds": (timed, {}, {}),
        "Seconds, Windows line ends": (timed, {"lineterminator": "\r\n"}, {}),
        "Day-first dates, decimal commas": (
            dated,
            GERMAN | {"date_format": GERMAN_DATES},
            GERMAN | {"parse_dates": ["time"], "date_format": GERMAN_DATES},
        ),
    }


rows = []
with tempfile.TemporaryDirectory() as scratch:
    path = Path(scratch, "record.csv")
    for samples in (30_000, 300_000):
        for layout, (table, written, told) in layouts(samples).items():
            table.to_csv(path, **written)
            read = partial(bs.read_recording, path)
            assert read().shape == table.shape
            ours, theirs = best_times(read, partial(pd.read_csv, path, **told))
            ratio = f"{ours / theirs:.1f}"
            timings = [f"{ours:.3f} s, {added_megabytes(read):.0f} MB", f"{theirs:.3f} s", ratio]
            rows.append([layout, f"{samples:,}", *timings])
figures.table(["Layout", "Samples", "`read_recording`", "pandas", "Ratio"], rows)
figures.save()
