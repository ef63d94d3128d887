"""What a baseline's user waits for."""

import tempfile
from pathlib import Path

from _harness import Figures, in_fresh_process, measured_data, seconds
from _monitoring_sets import SETS, prototype

from bayes_shm._threads import one_blas_thread

START = f"""
import sys, time; sys.path.insert(0, {str(Path(__file__).parent)!r})
import numpy as np, pandas as pd, bayes_shm as bs
from _harness import measured_data
from _monitoring_sets import SETS
from _troubled import wander
rng, Baseline = np.random.default_rng(1), bs.Baseline
def timed(table, columns):
    start = time.perf_counter()
    fit = Baseline().fit(table, **columns, random_seed=1, progressbar=False)
    print(time.perf_counter() - start, int(fit.diagnostics.ok))
    return fit
def of_set(name):
    case = SETS[name][0](measured_data())
    return timed(case.training, case.columns)
def simulated(n, size):
    temp = 10 - 11 * np.cos(np.arange(n) / 100) + rng.normal(0, 3, n)
    common = (wander((n, 4), 30, rng) + rng.normal(size=(n, 4))) @ rng.normal(0, 0.3, (4, size))
    values = np.tanh(temp / 8 - 1)[:, None] * rng.uniform(2, 4, size) + common + 0.5 * rng.standard_t(6, (n, size))
    table = pd.DataFrame(values).add_prefix("f")
    return table.assign(temp=temp), {{"features": list(table), "conditions": ["temp"]}}
"""
FLEET = """
table, columns = simulated(5000, 3)
table["unit"] = np.arange(5000) // 100
table[columns["features"]] += rng.normal(size=(50, 3))[table["unit"]]
timed(table, columns | {"group": "unit"})
"""
USE = "import numpy as np, bayes_shm as bs; fit = bs.load({!r}); fit.{}(fit.data.iloc[np.arange(100_000) % 3116])"


def timed_fits(code, **environment):
    """The seconds of each fit and whether it converged, and the first process's peak megabytes."""
    _, peak, printed = in_fresh_process(START + code, **environment)
    return [(float(line.split()[0]), line.split()[1] == "1") for line in printed.splitlines()], peak


def add(label, run, more=""):
    took, converged = run
    figures.add(label, f"{took:.1f} s{more}" + ("" if converged else ", not converged"))


figures = Figures(
    __file__,
    "Speed of the baseline",
    """Default fits on both cores, after a first fit unless stated.""",
    headlines=["Z24, the first", r"Z24, \d", "Gravity", "Simulated"],
)
with tempfile.TemporaryDirectory() as scratch:
    saved, cache = f"{scratch}/z24.nc", {"NUMBA_CACHE_DIR": scratch}
    add("Z24, the first fit on a new machine", timed_fits(f"of_set('Z24').save({saved!r})", **cache)[0][0])
    code = "of_set('Z24'); Baseline(rank=1).fit(simulated(50, 4)[0], ['f0', 'f1'], draws=4, tune=1, progressbar=False)"
    (first, *runs), _ = timed_fits(f"{code}\nfor name in SETS: of_set(name)", **cache)
    add("Z24, the first fit in a new process", first)
    for name, run in zip(SETS, runs, strict=True):
        add(name, run)
    if rough := prototype(measured_data()):
        case = SETS["Z24"][0](measured_data())
        with one_blas_thread():
            took = seconds(lambda: rough(*(case.training[case.columns[role]].to_numpy() for role in case.columns)))
        figures.add("Z24, the simple sampler (one chain of 500 sweeps)", f"{took:.1f} s")
    (small, large), _ = timed_fits("timed(*simulated(1500, 3)); timed(*simulated(15_000, 3))", **cache)
    ratio = large[0] / small[0]
    figures.add("Simulated, 15,000 rows against 1,500", f"{large[0]:.0f} s, {ratio:.1f} times")
    for label, code in {
        "200 features, 600 rows": "timed(*simulated(600, 200))",
        "a fleet of 50, 5,000 rows": FLEET,
    }.items():
        (run,), peak = timed_fits(code, **cache)
        add(f"Simulated, {label}", run, f", {peak:.0f} MB")
    took, peak, _ = in_fresh_process(USE.format(saved, "score"))
    figures.add("Load Z24 and score 100,000 records", f"{took:.1f} s, {peak:.0f} MB")
took = seconds(lambda: in_fresh_process("import bayes_shm"), 3)
figures.add("`import bayes_shm`", f"{took:.2f} s")
figures.save()
