"""S-N curves against measured tests, and twenty years' damage from a short measuring period."""

import warnings

import numpy as np
import pandas as pd
from _harness import Figures, measured_data
from _seasonal_loads import HOURS, LEVELS, LOADS, counts, weather

import bayes_shm as bs

REPEATS, FOLDS = 100, 5
ROLES = {"stress": "stress_mpa", "cycles": "cycles", "runout": "runout", "random_seed": 1, "progressbar": False}


def interval(values):
    return "{:.4g} ({:.4g} to {:.4g})".format(*np.quantile(values, [0.5, 0.05, 0.95]))


def held_out(spec, tests):
    """A run-out below the upper end counts by the share of the longer lives that the interval holds."""
    fold, inside = np.random.default_rng(0).permutation(len(tests)) % FOLDS, []
    for k in range(FOLDS):
        fit, rows = spec.fit(tests[fold != k], **ROLES), tests[fold == k]
        found = fit.predict(rows).to_pandas()
        longer = np.exp(fit.log_likelihood(rows.assign(runout=1))).mean(["chain", "draw"]).to_numpy()
        censored = np.clip(np.minimum(longer, 0.95) - 0.05, 0, None) / longer
        inside += list(np.where(rows["runout"], censored, rows["cycles"].between(found["lower"], found["upper"])))
    return f"{np.mean(inside):.0%}"


def curves(figures):
    laminate, steel = (pd.read_csv(measured_data() / f"sn_curves/{name}.csv") for name in ("laminate", "pylife_sample"))
    fits = {"line": bs.SNCurve().fit(laminate, **ROLES), "limit": bs.SNCurve(fatigue_limit=True).fit(laminate, **ROLES)}
    best = {
        "line": {"intercept": 106.27, "slope": 16.05, "sigma": 0.523},
        "limit": {"intercept": 37.18, "slope": 5.1, "sigma": 0.289, "fatigue_limit": 214.0, "limit_sd": 0.031},
    }
    rows = [
        [f"Laminate, {model}", f"`{name}`", interval(fits[model].draws(name)), value]
        for model, values in best.items()
        for name, value in values.items()
    ]
    limit = bs.SNCurve(fatigue_limit=True).fit(steel, **ROLES).draws("fatigue_limit")
    rows.append(["pyLife's sample, limit", "`fatigue_limit`", interval(limit), "335, by pyLife"])
    figures.table(["Tests and curve", "Parameter", "Posterior (90 %)", "Maximum likelihood"], rows)
    line = bs.compare(fits, progressbar=False).loc["line"]
    figures.add("Laminate: elpd of the line less that of the limit", f"{line['elpd_diff']:.1f} ± {line['dse']:.1f}")
    for name, fit in fits.items():
        figures.add(f"Laminate, {name}: held-out lives within 90 % intervals", held_out(fit.spec, laminate))


def extension(load, months, by_wind):
    """With the curve and the stress factor known, so that only the loading is uncertain."""
    curve, found = bs.DesignCurve(standard="DNV-RP-C203 air", detail="D", log10_sd=1e-9), []
    per_cycle = 1 / curve.predict(pd.DataFrame({"stress": LEVELS}))["median"].to_numpy()
    for seed in range(REPEATS):
        rng = np.random.default_rng([seed, months])
        table, first = counts(load, 20, rng), rng.integers(3 * 8766 // HOURS)
        truth = table.filter(like="cycles_").sum().to_numpy() @ per_cycle
        given = {"conditions": "wind", "long_term": weather(10, rng)} if by_wind else {}
        life = curve.life(table[first : first + months * 730 // HOURS], since="2000-01-01", stress_factor=1, **given)
        damage = life.damage("2020-01-01").isel(time=0)
        found.append(
            [damage["lower"] <= truth <= damage["upper"], damage["upper"] / damage["lower"], not life.reliable]
        )
    covered, width, short = np.array(found, float).T
    relied = f"{covered[short == 0].mean():.0%}" if (short == 0).sum() >= 20 else ""
    row = [f"{covered.mean():.0%}", f"{np.median(width):.2f}", f"{short.mean():.0%}", relied]
    return [load, months, "wind" if by_wind else "season", *row]


if __name__ == "__main__":
    warnings.simplefilter("ignore", bs.DataWarning)
    figures = Figures(
        __file__,
        "Fatigue curves",
        """Default fits to 125 tests of a laminate and pyLife's sample of 40. Held-out lives are from five folds.""",
        "results",
        headlines=[".*`fatigue_limit`", ".*held-out"],
    )
    curves(figures)
    figures.section(
        "Twenty years' fatigue damage",
        f"""Some months of simulated seasonal loads are measured, {REPEATS} times over, and the 90 % interval is held to
        twenty years' true damage. The curve is known.""",
        headlines=["waves, 12, season", "turbine, (3|12), wind"],
    )
    cases = [(load, months, by_wind) for load in LOADS for months in (3, 12) for by_wind in (False, True)]
    header = ["Load", "Months", "Filled in by", "Covered", "Upper over lower", "Called too short", "Covered if not"]
    figures.table(header, [extension(*case) for case in cases if case[0] != "traffic" or not case[2]])
    figures.save()
