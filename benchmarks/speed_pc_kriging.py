"""Time and memory of PC-Kriging at the usual size and on 10,000 rows, beside OpenTURNS and SALib."""

import resource
import warnings

import numpy as np
from _harness import Figures, added_megabytes, seconds
from _test_functions import ISHIGAMI, openturns_chaos
from SALib.analyze import sobol as salib_analyse
from SALib.sample import sobol as salib_sample

import bayes_shm as bs

SPEC = bs.PCKriging(distributions=ISHIGAMI.distributions)
usual, many = ISHIGAMI.runs(128, 0), ISHIGAMI.runs(10_000, 1, noise=0.1)
fits = {}


def fit(runs, method="bayesian", **sampling):
    spec = SPEC.replace(method=method)
    fits[method, len(runs)] = spec.fit(runs, ISHIGAMI.inputs, "y", random_seed=1, progressbar=False, **sampling)


def salib():
    problem = {"num_vars": 3, "names": ISHIGAMI.inputs, "bounds": list(ISHIGAMI.bounds.values())}
    x = salib_sample.sample(problem, 8192, calc_second_order=False, seed=1)
    return salib_analyse.analyze(problem, ISHIGAMI.function(x), calc_second_order=False, seed=1)["ST"]


def ours():
    return bs.analysis.sobol(ISHIGAMI.function, ISHIGAMI.distributions)["total"].to_numpy()


figures = Figures(
    __file__,
    "Speed of PC-Kriging and Sobol indices",
    """Simulated Ishigami runs, already compiled.""",
    headlines=["Bayesian fit, 128", "bayes_shm", "SALib"],
)
with warnings.catch_warnings(action="ignore", category=bs.SamplingWarning):  # these draws are thrown away
    for rows in (20, 201):
        fit(many[:rows], draws=10, tune=15, chains=1)
for runs in (usual, many):
    spent = seconds(lambda runs=runs: fit(runs))
    diagnostics = fits["bayesian", len(runs)].diagnostics
    figures.add(f"Bayesian fit, {len(runs):,} rows", f"{spent:.1f} s; {diagnostics}")
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
figures.add("Resident memory after 10,000 rows", f"{peak:.0f} MB")
figures.add("Predicting 1,000 rows from 128", f"{seconds(lambda: fits['bayesian', 128].predict(many[:1000])):.1f} s")
figures.add("Sobol indices of 200 draws", f"{seconds(fits['bayesian', 128].sobol):.1f} s")

rows = []
for runs in (usual, many[:1280]):
    peer = seconds(lambda runs=runs: openturns_chaos(ISHIGAMI, runs, 10))
    for method in ("chaos", "optimal"):
        spent = seconds(lambda runs=runs, method=method: fit(runs, method))
        memory = added_megabytes(lambda runs=runs, method=method: fit(runs, method, draws=4))
        rows.append([method, len(runs), f"{spent:.2f}", f"{memory:.0f}", f"{peer:.2f}", f"{spent / peer:.2f}"])
figures.table(
    ["Method, to degree 14", "Rows", "Seconds", "MB", "OpenTURNS' chaos to degree 10, seconds", "Ratio"], rows
)

rows = [
    [name, f"{seconds(call, 2):.3f}", f"{np.abs(call() - ISHIGAMI.total).max():.1e}"]
    for name, call in {"bayes_shm": ours, "SALib": salib}.items()
]
figures.table(["Sobol indices of the function, 8192 base points", "Seconds", "Largest error of a total index"], rows)
figures.save()
