"""Stated terms, drift and forecasts on measured records, and their probabilities on simulated ones."""

import argparse
import warnings

import _simulated_wander as simulated
import _term_sets as sets
import numpy as np
from _harness import Figures, measured_data

import bayes_shm as bs
from bayes_shm._parallel import map_tasks

CASES = {
    "Gravity dam, stated terms: `forecast`": (sets.dam, "forecast", "0.52 mm; 88-99 %"),
    "Gravity dam, the default: `predict`": (sets.default_dam, "predict", "0.60 mm; 85 %"),
    "Well in Germany: `predict`": (lambda folder: sets.well(folder, "germany"), "predict", "0.16 m; 85 %"),
    "The same, trained on every third week": (lambda folder: sets.well(folder, "germany", 21), "predict", ""),
    "Well in the Netherlands: `predict`": (lambda folder: sets.well(folder, "netherlands"), "predict", "0.15 m; 75 %"),
    "Cable net, settling creep: `predict`": (sets.cable_net, "predict", "0.16 in each"),
}


def quiet_trial(task):
    warnings.simplefilter("ignore")
    return simulated.trial(*task)


def main(cases):
    folder, rows = measured_data(), []
    figures = Figures(
        __file__,
        "Terms, drift and forecasts",
        """The dam has a cubic in level, a season and steady creep, is trained on 2015-2019 and tested on the next two
        years. The wells have lagged rain and evaporation and one harmonic, on their published splits. The cables are
        linear in nine temperatures, trained on every 13th row before March 2024, and tested on all later rows. The
        slower
        wander, its prior and the recurrence of lags were settled with these test results in view.""",
        page="results",
    )
    for name, (load, question, goal) in CASES.items():
        fit = (case := load(folder)).fit()
        errors, inside = case.errors(getattr(fit, question)(case.test))
        rmse = f"{errors.mean():.3f}" if len(errors) != 3 else ", ".join(f"{one:.2f}" for one in errors)
        rows.append([name, rmse, f"{inside:.0%}".replace("%", " %"), goal, "yes" if fit.diagnostics.ok else "no"])
        print(rows[-1], flush=True)
    figures.table(["Record", "RMSE", "Inside the 95 % band", "Goal", "Converged"], rows)
    fit = sets.gnss(folder).fit()
    lower, upper = (fit.drift()[side].item() for side in ("lower", "upper"))
    rate = f"{fit.draws('creep').mean():.2f} ± {fit.draws('creep').std():.2f} ({lower:.2f} to {upper:.2f})"
    figures.add(f"GNSS station, mm a year with its 95 % interval (published: {sets.GNSS_RATE} ± 0.14)", rate)
    fit = bs.Baseline(terms=[bs.terms.Linear("temp"), sets.RECOVERY]).fit(
        sets.recovering(1), ["f"], time="day", random_seed=1, progressbar=False
    )
    bounds = np.quantile(fit.draws("recovery_tau"), [0.025, 0.975])
    figures.add(
        "Simulated recovery in 60 days, as a custom term: 95 % interval", "{:.0f} to {:.0f} days".format(*bounds)
    )

    figures.section(
        "Drift and crossings under wander",
        f"""{cases} simulated structures with five years of weekly readings, steady creep, and wander that lasts 2 to 40
        weeks. The next year is forecast against five limits. Another {cases // 4} have a second wander of eight
        years.""",
    )
    trials = map_tasks(quiet_trial, [(seed,) for seed in range(cases)], workers=2, progressbar=False)
    slower = map_tasks(
        quiet_trial, [(seed, simulated.SPEC, 0.7) for seed in range(cases // 4)], workers=2, progressbar=False
    )
    for name, own in {"One wander": trials, "Two wanders": slower}.items():
        covered = f"{100 * np.mean([one[0] for one in own]):.0f} % and {100 * np.mean([one[1] for one in own]):.0f} %"
        figures.add(f"{name}: rates and readings inside their 90 % intervals", covered)
    table = simulated.reliability(trials)
    figures.table(
        ["Stated chance of a crossing, mean", "Came true", "Statements"],
        [[f"{100 * row.stated:.0f} %", f"{100 * row.came:.0f} %", row.n] for row in table.itertuples()],
    )
    figures.save()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=200, help="the number of simulated structures")
    main(parser.parse_args().cases)
