"""Has anything changed in this folder of logger files? A simulated blade, from its files to an HTML report."""

from pathlib import Path

import numpy as np

import bayes_shm as bs

blade = bs.simulate.blade_seasons(60, random_seed=1)
folder = Path("blade_records")
folder.mkdir(exist_ok=True)
for start, signals in zip(blade.indexes["record"], blade["acceleration"].values, strict=True):
    np.savez(folder / f"{start:%Y%m%d_%H%M}.npz", signals=signals, fs=80, channels=["mid", "tip"])
(folder / "20240101_0000.npz").write_bytes(b"")  # as a logger leaves when its power fails

archive = bs.batch.identify(folder, cache="blade.cache", workers=1, progressbar=False)
print(archive)
table = bs.features.join_conditions(bs.modal.track(archive.table), blade[["temperature"]], tolerance="1h")

healthy, new = table[:"2024-03-01"], table["2024-03-01":]
fit = bs.load_spec("baseline-linear-exact").fit(healthy, ["f1", "f2", "f3"], ["temperature"], random_seed=1)
verdict = bs.report.write("blade_report.html", fit, new, title="Simulated blade", failures=archive.failures)
print(verdict)
