"""Memory, speed-up and cost of processing an archive of ten-minute records."""

import argparse
import os
import tempfile
import time
from pathlib import Path

import nptdms
import numpy as np
import pandas as pd
from _harness import Figures, in_fresh_process

import bayes_shm as bs

RATE, SAMPLES, DISTINCT = 50, 30_000, 10
PUBLISHED_RECORDS, PUBLISHED_CHANNELS = 19_135, 24


def write_archive(folder, records, channels):
    """Simulated TDMS files, of which all but the first few are hard links."""
    folder.mkdir()
    shapes = np.random.default_rng(1).normal(size=(6, channels))
    paths = [folder / f"{start:%Y%m%d_%H%M}.tdms" for start in pd.date_range("2024", periods=records, freq="10min")]
    for k, path in enumerate(paths):
        if k >= DISTINCT:
            os.link(paths[k % DISTINCT], path)
            continue
        signals = bs.simulate.modal_response(
            [0.35, 0.39, 1.6, 1.8, 2.7, 4.1], 0.015, shapes, sampling_rate=RATE, n_samples=SAMPLES, random_seed=k
        )
        columns = enumerate(signals.to_numpy().T.astype("float32", order="C"))
        with nptdms.TdmsWriter(path) as writer:
            writer.write_segment(
                [nptdms.ChannelObject("a", f"a{j}", x, {"wf_increment": 1 / RATE}) for j, x in columns]
            )
    return folder


def extraction(folder, workers, cache):
    """The seconds and peak megabytes of a whole process, and a digest of its table."""
    return in_fresh_process(
        "import bayes_shm as bs, pandas as pd\n"
        f"result = bs.batch.extract({str(folder)!r}, cache={str(cache)!r}, workers={workers}, progressbar=False)\n"
        "assert result.failures.empty\n"
        "print(pd.util.hash_pandas_object(result.table).sum())"
    )


def seconds_a_record(job, folder, **options):
    job([min(folder.iterdir())], workers=1, progressbar=False, **options)  # imports are paid once for an archive
    start = time.perf_counter()
    result = job(folder, workers=1, progressbar=False, **options)
    return (time.perf_counter() - start) / result.processed


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--records", type=int, default=2000)
count = parser.parse_args().records
figures = Figures(
    __file__,
    "Speed of archives",
    f"""Standard features of {count:,} simulated ten-minute TDMS records of 8 channels, read from the page cache, so
    without a disk's time.""",
    page="speed",
    headlines=["Peak memory, 2,000", "Two workers", "A rerun"],
)
with tempfile.TemporaryDirectory() as name:
    scratch = Path(name)
    small, full = (write_archive(scratch / f"of{n}", n, 8) for n in (count // 10, count))
    _, small_peak, _ = extraction(small, 1, scratch / "small.cache")
    one, peak, table = extraction(full, 1, scratch / "one.cache")
    two, _, same = extraction(full, 2, scratch / "two.cache")
    again, _, cached = extraction(full, 2, scratch / "two.cache")
    figures.add(f"Peak memory, {count // 10:,} records", f"{small_peak:.0f} MB")
    figures.add(f"Peak memory, {count:,} records", f"{peak:.0f} MB")
    figures.add("One worker", f"{one:.1f} s")
    figures.add("Two workers", f"{two:.1f} s, {one / two:.2f} times as fast")
    figures.add("A rerun with nothing new", f"{again:.1f} s")
    identical = table == same == cached
    figures.add("Tables of one worker, two workers and the rerun", "identical" if identical else "differ")
    wide = write_archive(scratch / "wide", DISTINCT, PUBLISHED_CHANNELS)
    for label, each in {
        "Features": seconds_a_record(bs.batch.extract, wide),
        "Modes up to 5 Hz": seconds_a_record(bs.batch.identify, wide, max_frequency=5),
    }.items():
        minutes = each * PUBLISHED_RECORDS / 60
        figures.add(
            f"{label}, scaled to {PUBLISHED_RECORDS:,} records of {PUBLISHED_CHANNELS} channels",
            f"{each:.3f} s a record: {minutes:.0f} min on one core, {minutes * two / one:.0f} min on two",
        )
figures.save()
