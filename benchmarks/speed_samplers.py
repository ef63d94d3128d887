"""Whether each of our changes of coordinates, and our least angle regression, beats the library's."""

import time
import warnings
from unittest import mock

import numpy as np
import pymc as pm
from _harness import Figures
from _test_functions import G_FUNCTION, ISHIGAMI, relative_error
from sklearn.linear_model import lars_path

import bayes_shm as bs
from bayes_shm._uq import _lar
from bayes_shm.inference._diagnostics import diagnose
from bayes_shm.inference._internals._density import Density
from bayes_shm.models.baseline import _graph

SETTINGS = bs.Sampling(
    draws=500, tune=200, chains=2, target_accept=0.8, random_seed=1, progressbar=False, backend="numpy"
)
PLAIN_NORMALS = {
    "centred": lambda name, mu, sigma, _, dims: pm.Normal(name, mu, sigma, dims=dims),
    "non-centred": lambda name, mu, sigma, _, dims: mu + sigma * pm.Normal(name, dims=dims),
}


def efficiency(model, *, low_rank):
    """Effective draws for a thousand gradients, those of tuning included, and the divergences."""
    calls, evaluate = [], Density.__call__
    with mock.patch.object(Density, "__call__", lambda density, point: calls.append(None) or evaluate(density, point)):
        found = diagnose(bs.sample(model, SETTINGS, low_rank=low_rank))
    return f"{1000 * found.ess_bulk / len(calls):.1f}", found.divergences


def sampler_rows():
    for label, noise in (("noisy", 0.1), ("noiseless", 0.0)):
        case, spec = f"PC-Kriging, 80 {label} runs", bs.PCKriging(distributions=ISHIGAMI.distributions)
        model = spec.build(ISHIGAMI.runs(80, 1, noise), ISHIGAMI.inputs, "y")
        yield case, "**short tails, curvature at the mode**", *efficiency(model, low_rank=False)
        del model["noise_scale"].tag.long_tail, model["kernel_scale"].tag.long_tail
        yield case, "nutpie's low rank", *efficiency(model, low_rank=True)
    table, case = bs.simulate.monitoring_table(150, n_features=2, random_seed=1), "Baseline with splines, by NUTS"

    def splines():
        return efficiency(bs.Baseline(serial=False).build(table, ["f1", "f2"], ["temp"]), low_rank=True)

    yield case, "**whitened coefficients, nutpie's low rank**", *splines()
    for label, normal in PLAIN_NORMALS.items():
        with mock.patch.object(_graph, "whitened_normal", normal):
            yield case, f"{label}, nutpie's low rank", *splines()
    trials = bs.simulate.inspection_trials(60, 10, specimen_sd=0.4, random_seed=1)
    model = bs.SignalPOD(decision=1, log_signal=True).build(trials, "size", "signal", group="specimen")
    yield "Signal POD, 60 specimens", "**nutpie's low rank**", *efficiency(model, low_rank=True)
    yield "Signal POD, 60 specimens", "nutpie's diagonal", *efficiency(model, low_rank=False)


def scikit_learns_order(columns, y):
    """On unit columns, and with the output scaled up so that its absolute tolerance does not end the path."""
    x = columns - columns.mean(axis=0)
    norms = np.linalg.norm(x, axis=0)
    x = x / np.where(norms > 1e-7 * np.linalg.norm(columns, axis=0), norms, np.inf)
    with warnings.catch_warnings(action="ignore"):
        return iter(lars_path(x, 1e9 * (y - y.mean()), method="lar", max_iter=len(y) - 2, return_path=False)[1])


def regression_rows():
    for problem, size in ((ISHIGAMI, 64), (ISHIGAMI, 128), (G_FUNCTION, 300)):
        spec, new = bs.PCKriging(distributions=problem.distributions, method="chaos"), problem.runs(1000, 99)
        for label, order in (("**ours**", _lar.least_angle_order), ("scikit-learn's", scikit_learns_order)):
            start = time.process_time()
            with mock.patch.object(_lar, "least_angle_order", order):
                fits = [spec.fit(problem.runs(size, seed), problem.inputs, "y", draws=4) for seed in range(10)]
            seconds = (time.process_time() - start) / len(fits)
            error = np.median([relative_error(fit.predict(new)["mean"], new) for fit in fits])
            yield f"{problem.name}, {size} runs", label, f"{error:.1e}", f"{seconds:.2f}"


figures = Figures(
    __file__,
    "Sampler coordinates and least angle regression",
    """Least effective sample size per thousand gradients, on simulated data; ours is in bold. The command also compares
    other models, and least angle regression with scikit-learn's.""",
    headlines=["PC-Kriging, 80 noiseless"],
)
figures.table(["Model", "Coordinates", "Effective draws", "Divergences"], list(sampler_rows()))
figures.table(["Function", "Regression", "Median relative error", "Processor seconds a fit"], list(regression_rows()))
figures.save()
