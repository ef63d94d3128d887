"""The time of `bayes-shm score` and `run` as whole processes, and of the TDMS reader beside npTDMS."""

import tempfile
from functools import partial
from pathlib import Path

import nptdms
import numpy as np
import pandas as pd
from _harness import Figures, added_megabytes, in_fresh_process, seconds

import bayes_shm as bs

DAY, TRAINING, FEATURES, LONG = 144, 3000, 8, 100_000
PROJECT = f"""
table = "site.csv"
[fit]
model = "baseline-linear-exact"
features = "f*"
conditions = "temp"
rows = "1-{TRAINING}"
random_seed = 1
"""

figures = Figures(
    __file__,
    "Scoring from the command line, and reading",
    f"""Whole processes, imports included, on simulated records of {FEATURES} features. The goals for a day's `run` are
    10 s and 500 MB.""",
    headlines=["`score`, 144 ", "`run`"],
)


def best_process(code):
    return min(in_fresh_process(code)[:2] for _ in range(2))


with tempfile.TemporaryDirectory() as name:
    scratch = Path(name)
    count = TRAINING + 10 * DAY
    table = bs.simulate.monitoring_table(
        count, n_features=FEATURES, response="linear", years=count / DAY / 365, random_seed=1
    )
    features = list(table.filter(regex=r"^f\d"))
    fit = bs.load_spec("baseline-linear-exact").fit(table[:TRAINING], features, ["temp"], time="time", random_seed=1)
    fit.save(scratch / "fit.nc")
    for days in (1, 10):
        table[TRAINING : TRAINING + days * DAY].to_csv(scratch / "new.csv", index=False)
        arguments = ["score", *(str(scratch / file) for file in ("fit.nc", "new.csv"))]
        taken, peak = best_process(f"from bayes_shm.cli import main\nassert main({arguments}) in (0, 3, 4)")
        figures.add(f"`score`, {days * DAY:,} records", f"{taken:.2f} s, {peak:.0f} MB")
    figures.add("Importing xarray alone", "{:.2f} s, {:.0f} MB".format(*best_process("import xarray")))

    table = bs.simulate.monitoring_table(
        TRAINING + LONG + 2 * DAY, n_features=FEATURES, response="linear", years=2, random_seed=1
    )
    (scratch / "site.toml").write_text(PROJECT)
    run = f"from bayes_shm.cli import main\nassert main(['run', {str(scratch / 'site.toml')!r}]) in (0, 3, 4)"
    for rows, what in (
        (slice(TRAINING + LONG), f"first, with the fit, its check and {LONG:,} records"),
        (slice(-DAY), "a day later"),
        (slice(-DAY, None), "another day later, from a table of the new rows alone"),
    ):
        table[rows].to_csv(scratch / "site.csv", index=False)
        figures.add(f"`run`, {what}", "{:.1f} s, {:.0f} MB".format(*in_fresh_process(run)[:2]))
    sizes = ((scratch / "site-results" / file).stat().st_size / 1e6 for file in ("state.json", "report.html"))
    figures.add("Its state and its report", "{:.2f} MB and {:.2f} MB".format(*sizes))

    rows = []
    for samples in (30_000, 300_000):
        signals = pd.DataFrame(np.random.default_rng(1).normal(size=(samples, 8)).round(6)).add_prefix("a")
        path, timing = scratch / "record.tdms", {"wf_increment": 0.02}
        with nptdms.TdmsWriter(path) as writer:
            writer.write_segment([nptdms.ChannelObject("a", key, x.to_numpy(), timing) for key, x in signals.items()])
        read = partial(bs.read_recording, path)
        ours, theirs = seconds(read, 3), seconds(lambda path=path: nptdms.TdmsFile.read(path).as_dataframe(), 3)
        timings = [f"{ours:.3f} s, {added_megabytes(read):.0f} MB", f"npTDMS {theirs:.3f} s", f"{ours / theirs:.1f}"]
        rows.append([f"TDMS, {samples:,} samples", *timings])
    figures.table(["File", "`read_recording`", "Peer", "Time over the peer's"], rows)
figures.save()
