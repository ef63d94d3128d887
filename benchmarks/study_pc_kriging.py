"""Accuracy, interval coverage and Sobol indices of PC-Kriging on standard functions, beside OpenTURNS."""

import warnings

import numpy as np
from _harness import Figures
from _test_functions import (
    BOREHOLE,
    FRIEDMAN,
    G_FUNCTION,
    ISHIGAMI,
    RESONANCE,
    STEP,
    coverage,
    openturns_chaos,
    relative_error,
)

import bayes_shm as bs

SHORT = {"draws": 150, "tune": 80}
TEST_SEED = 1000


def fit(problem, runs, method="bayesian", declared=True):
    spec = bs.PCKriging(distributions=problem.distributions if declared else {}, method=method)
    return spec.fit(runs, problem.inputs, "y", random_seed=1, progressbar=False, **SHORT)


def sobol_error(fitted, first_order, total):
    """The largest error of a posterior mean index."""
    means = fitted.sobol(draws=20).mean(("chain", "draw"))
    return float(max(np.abs(means["first_order"] - first_order).max(), np.abs(means["total"] - total).max()))


def ishigami(figures):
    test, rows, largest = ISHIGAMI.runs(1000, TEST_SEED), [], 0.0
    for size in (40, 64, 128):
        found = []
        for seed in range(5):
            runs = ISHIGAMI.runs(size, seed)
            fitted = fit(ISHIGAMI, runs)
            answer = fitted.predict(test)
            others = fit(ISHIGAMI, runs, "optimal").predict(test)["mean"], openturns_chaos(ISHIGAMI, runs, 10)(test)
            found.append([*(relative_error(y, test) for y in (answer["mean"], *others)), coverage(answer, test)])
            if size == 128:
                largest = max(largest, sobol_error(fitted, ISHIGAMI.first_order, ISHIGAMI.total))
        ours, optimal, peer, covered = np.median(found, axis=0)
        figures.add(f"Ishigami, {size} runs: median error", f"{ours:.1e} (OpenTURNS {peer:.1e})")
        rows.append([size, f"{np.max(found, axis=0)[0]:.1e}", f"{optimal:.1e}", f"{covered:.0%}"])
    figures.add("Ishigami, 128 runs: largest error of a Sobol index", f"{largest:.1e}")
    figures.table(["Ishigami runs", "Worst error", "Error, optimal", "Coverage of 90 %"], rows)


def eight_inputs(figures):
    reference = bs.analysis.sobol(BOREHOLE.function, BOREHOLE.distributions)
    exact = {BOREHOLE.name: (reference["first_order"], reference["total"])}
    rows = []
    for problem, size in ((G_FUNCTION, 128), (BOREHOLE, 64)):
        runs, test = problem.runs(size, 0), problem.runs(1000, TEST_SEED)
        fitted = fit(problem, runs)
        answer = fitted.predict(test)
        others = fit(problem, runs, "optimal").predict(test)["mean"], openturns_chaos(problem, runs, 4)(test)
        errors = [f"{relative_error(y, test):.1e}" for y in (answer["mean"], *others)]
        indices = sobol_error(fitted, *exact.get(problem.name, (problem.first_order, problem.total)))
        rows.append([problem.name, size, *errors, f"{coverage(answer, test):.0%}", f"{indices:.4f}"])
    header = ["Function", "Runs", "Error", "Optimal", "OpenTURNS", "Coverage of 90 %", "Largest Sobol error"]
    figures.table(header, rows)


def harder_cases(figures):
    rows = []
    for problem, noise in ((FRIEDMAN, 0.2), (ISHIGAMI, 0.1), (RESONANCE, 0.1), (STEP, 0.0)):
        clean, test, found = problem.runs(1000, TEST_SEED), problem.runs(1000, TEST_SEED, noise), []
        for seed in range(10, 13):
            runs = problem.runs(60, seed, noise)
            answers = [fit(problem, runs, method, False).predict(test) for method in ("bayesian", "optimal")]
            found.append([[relative_error(answer["mean"], clean), coverage(answer, test)] for answer in answers])
        cells = [text for error, covered in np.mean(found, axis=0) for text in (f"{error:.3f}", f"{covered:.0%}")]
        rows.append([problem.name, f"{noise:.0%}", *cells])
    figures.table(["60 runs", "Noise", "Error", "Coverage of 90 %", "Error, optimal", "Coverage, optimal"], rows)


def convergence(figures):
    spec, rows = bs.PCKriging(distributions=ISHIGAMI.distributions), []
    for size in (40, 64, 128):
        designs = [ISHIGAMI.runs(size, seed) for seed in range(40, 46)]
        found = [spec.fit(runs, ISHIGAMI.inputs, "y", random_seed=1, progressbar=False).diagnostics for runs in designs]
        counts = sum(item.divergences for item in found), sum(not item.ok for item in found)
        rows.append([size, *counts, f"{max(item.r_hat for item in found):.3f}"])
    figures.table(["Noiseless Ishigami runs", "Divergences", "Fits that warn, of 6", "Worst R-hat"], rows)


figures = Figures(
    __file__,
    "PC-Kriging on standard functions",
    """Errors are mean squares at unseen points over the output's variance; OpenTURNS fits sparse chaos to the same
    runs. The prior was developed with Ishigami's function in view, and gains from its symmetries.""",
    headlines=["Ishigami, 64 runs", "Friedman", "Step", r"128, \d+, \d+, "],
)
warnings.simplefilter("ignore", bs.SamplingWarning)  # chains this short cannot reach the users' standard
ishigami(figures)
eight_inputs(figures)
harder_cases(figures)
convergence(figures)
figures.save()
