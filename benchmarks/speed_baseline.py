"""What a baseline's user waits for, and the same model written plainly in PyMC."""

import subprocess
import sys
import tempfile
from pathlib import Path

from _bridge import COLUMNS, z24
from _harness import Figures, in_fresh_process, seconds

import bayes_shm as bs
from bayes_shm.inference import _density

HERE = Path(__file__).parent
PLAIN_CAP = 120
FIT = f"""
import sys, time; sys.path.insert(0, {str(HERE)!r})
import pandas as pd, bayes_shm as bs
from _bridge import COLUMNS, z24
table = pd.concat([z24().loc[:3116]] * COPIES, ignore_index=True)
for seed in range(1, FITS + 1):
    start = time.perf_counter()
    fit = bs.Baseline().fit(table, **COLUMNS, random_seed=seed, progressbar=False)
    print(time.perf_counter() - start, fit.diagnostics.ess_bulk)
fit.save(SAVED)
"""
USE = """
import numpy as np, bayes_shm as bs
fit = bs.load(SAVED)
fit.METHOD(fit.data.iloc[np.arange(ROWS) % 3116])
"""


def timed_fit(saved, copies=1, fits=1, **environment):
    code = FIT.replace("COPIES", str(copies)).replace("FITS", str(fits)).replace("SAVED", repr(saved))
    _, peak, printed = in_fresh_process(code, **environment)
    return *map(float, printed.split()), peak


def timed_use(saved, method, rows):
    return in_fresh_process(USE.replace("SAVED", repr(saved)).replace("METHOD", method).replace("ROWS", str(rows)))[:2]


figures = Figures(
    __file__,
    "Baseline speed",
    f"""Z24 rows 1-3116 with the default settings, each in a new process. A fit's time includes importing PyMC; the
    others are whole processes. The plain model (`plain_baseline.py`) has the same posterior, centred and built from
    PyMC's own distributions, and is sampled by nutpie for at most {PLAIN_CAP} s after compiling. Both rates are the
    least bulk ESS over the time of a call that compiles nothing, tuning included; ours is the second fit.""",
)
with tempfile.TemporaryDirectory() as scratch:
    saved, caches = f"{scratch}/z24.nc", {"PYTENSOR_FLAGS": f"base_compiledir={scratch}", "NUMBA_CACHE_DIR": scratch}
    cold, _, peak = timed_fit(saved, **caches)
    figures.add("Fit, cold cache", f"{cold:.0f} s, {peak:.0f} MB", "90 s", cold <= 90)
    warm, _, refit, ess, peak = timed_fit(saved, fits=2, **caches)
    figures.add("Fit, warm cache", f"{warm:.1f} s, {peak:.0f} MB", "30 s", warm <= 30)
    figures.add("The same, against the aim", f"{warm:.1f} s", "10 s", warm <= 10)
    figures.add("A second fit in the same process", f"{refit:.1f} s")
    large, _, peak = timed_fit(f"{scratch}/large.nc", 10, **caches)
    figures.add(
        "Fit, ten times the rows", f"{large:.0f} s ({large / warm:.1f} x), {peak:.0f} MB", "12 x", large <= 12 * warm
    )
    took, peak = timed_use(saved, "score", 100_000)
    figures.add("Load and score 100,000 records", f"{took:.1f} s, {peak:.0f} MB", "5 s, 1 GB", took < 5 and peak < 1000)
    figures.add("Load and score 1,000,000", "{:.1f} s, {:.0f} MB".format(*timed_use(saved, "score", 1_000_000)))
    took, peak = timed_use(saved, "monitor", 100_000)
    figures.add("Load and monitor 100,000 records", f"{took:.1f} s, {peak:.0f} MB", "30 s", took <= 30)
    demo = f"from bayes_shm.cli import main; main(['demo', '--output', {scratch!r}])"
    took = in_fresh_process(demo, PYTHONPYCACHEPREFIX=f"{scratch}/bytecode", MPLCONFIGDIR=scratch)[0]
    figures.add("First `bayes-shm demo`, no cache of any kind", f"{took:.0f} s", "30 s", took <= 30)
took = seconds(lambda: in_fresh_process("import bayes_shm"), 3)
figures.add("`import bayes_shm`", f"{took:.2f} s", "1 s", took < 1)

bridge = z24()
for start in range(0, 3000, 1000):
    _density.Density(bs.Baseline().build(bridge.iloc[start : 2 * start + 500], **COLUMNS), "numpy")
figures.add("Graphs needed by three different sets of rows", len(_density._known), "1", len(_density._known) == 1)

plain = subprocess.run(
    [sys.executable, HERE / "plain_baseline.py", str(PLAIN_CAP)], stdout=subprocess.PIPE, text=True, check=True
)
plain_seconds, plain_ess, progress = plain.stdout.splitlines()[-1].split(maxsplit=2)
rate = float(plain_ess) / float(plain_seconds)
figures.add("Effective draws a second, ours", f"{ess / refit:.0f}")
figures.add("Effective draws a second, plain", f"{rate:.2g} ({progress})")
figures.add("Ratio", f"{ess / refit / rate:.0f} x", "20 x", ess / refit >= 20 * rate)
figures.save()
