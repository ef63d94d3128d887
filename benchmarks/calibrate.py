"""Simulation-based calibration of every model, and their error rates when they are wrong."""

import argparse
import importlib
import json
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from _harness import RESULTS, Figures
from calibration._sbc import BINS, rank, uniformity

import bayes_shm as bs

MODULES = sorted(path.stem for path in (Path(__file__).parent / "calibration").glob("[!_]*.py"))
FAMILY_LEVEL = 0.01
KEPT = RESULTS.parent / "calibration"


def p_values(trial, trials):
    results, rng = [trial(seed) for seed in range(trials)], np.random.default_rng(0)
    return {name: uniformity([rank(*result[name], rng) for result in results]) for name in results[0]}


def study(name, trials, repeats):
    # Single short chains are judged here by their ranks, not one by one.
    warnings.simplefilter("ignore", bs.SamplingWarning)
    module = importlib.import_module(f"calibration.{name}")
    repeats = repeats or module.REPEATS
    result = {"name": module.NAME, "trials": trials, "repeats": repeats, "ranks": p_values(module.trial, trials)}
    if hasattr(module, "wrong_trial"):
        result["control"] = p_values(module.wrong_trial, trials)
    result["rates"] = [[*row[:2], *map(float, row[2:])] for row in module.misspecified(repeats)]
    (KEPT / f"{name}.json").write_text(json.dumps(result))
    print(f"{module.NAME}: done", flush=True)


def verdict(label, trials, ranks):
    passed = min(ranks.values()) > FAMILY_LEVEL / len(ranks)
    print(label, ", ".join(f"{name} {p:.2g}" for name, p in ranks.items()), sep=": ")
    return passed, [label, trials, f"{min(ranks.values()):.2g}", "uniform" if passed else "**rejected**"]


def doubles_the_error(nominal, measured):
    """Whether a rate errs at least twice as often as it should. One above a half is a coverage."""
    allowed, found = (1 - nominal, 1 - measured) if nominal > 0.5 else (nominal, measured)
    return found > 0 and round(found, 6) >= round(2 * allowed, 6)


def report():
    """Tabulate the latest result of every model, and say whether all is as it should be."""
    results = [json.loads(path.read_text()) for name in MODULES if (path := KEPT / f"{name}.json").exists()]
    figures = Figures(
        __file__,
        "Calibration",
        f"""Parameters are drawn from each model's priors and data from its likelihood, and the truth is ranked among
        the posterior draws. A chi-square test on {BINS} bins rejects a model at {FAMILY_LEVEL:g} over its number of
        parameters. The second table gives each model's rate when it is right, and every wrong assumption tried that at
        least doubles the nominal error.""",
    )
    right = [verdict(result["name"], result["trials"], result["ranks"]) for result in results]
    wrong = [
        verdict(f"{result['name']}, deliberately wrong likelihood", result["trials"], result["control"])
        for result in results
        if "control" in result
    ]
    figures.table(["Model", "Data sets", "Least p-value", "Ranks"], [row for _, row in right + wrong])
    shown, others = [], []
    for result in results:
        for position, (case, quantity, nominal, measured) in enumerate(result["rates"]):
            rows = shown if position == 0 or doubles_the_error(nominal, measured) else others
            rows.append([result["name"], case, quantity, f"{nominal:.1%}", f"{measured:.1%}", result["repeats"]])
    header = ["Model", "Truth", "Quantity", "Nominal", "Measured", "Repeats"]
    figures.table(header, shown)
    figures.table(header, others, publish=False)
    figures.save()
    return all(passed for passed, _ in right) and not any(passed for passed, _ in wrong)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", help=f"by default all of: {', '.join(MODULES)}")
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--repeats", type=int, help="fits for each wrong truth; by default each model's own number")
    parser.add_argument("--workers", type=int, default=None)
    options = parser.parse_args()
    KEPT.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor(options.workers, max_tasks_per_child=1) as pool:
        for job in [pool.submit(study, name, options.trials, options.repeats) for name in options.models or MODULES]:
            job.result()
    sys.exit(0 if report() else "A model was rejected, or the wrong likelihood was not.")
