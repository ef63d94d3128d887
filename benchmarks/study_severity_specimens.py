"""Sizing cracks in a new specimen that is unlike those of training, beside ridge regression."""

import warnings

import numpy as np
import pandas as pd
from _harness import Figures
from _ridge import LEVELS, ridge_draws, scores

import bayes_shm as bs

CAMPAIGNS, BOUNDS, FEATURES = 12, (0, 12), ["a", "b", "c", "d"]
SAMPLING = {"draws": 100, "tune": 100, "chains": 1, "progressbar": False}
KINDS = {  # the spread of the specimens' offsets and log sensitivities, the size at half saturation, scatter's growth
    "Unlike offsets": (1.0, 0.1, np.inf, 0),
    "Unlike offsets and sensitivities": (0.5, 0.35, np.inf, 0),
    "The same, saturating, with growing scatter": (0.5, 0.25, 3.0, 3),
    # These also have the chance that a feature's sign is reversed, and an error that a state's records share.
    "Very unlike sensitivities": (0.1, 0.6, np.inf, 0, 0.0, 0.4),
    "The same, some of opposite sign": (0.1, 0.6, np.inf, 0, 0.25, 0.4),
    "The same, but one noisy feature is alike in all": (0.1, 0.6, np.inf, 0, 0.25, np.array([0.05, 0.05, 0.05, 0.3])),
}


def campaign(rng, offset_sd, gain_sd, half, growth, reversal=0.0, state_sd=0.05):
    """Seven specimens, each read three times when healthy and at eight lengths of its crack."""
    rise, tables = rng.lognormal(0.3, 0.5, 4) * rng.choice([-1, 1], 4), []
    for specimen in range(7):
        crack = np.r_[0.0, np.sort(rng.uniform(0.2, 10, 8))]
        curve = crack / (1 + crack / half) * (1 + 10 / half) / 10
        gain = rng.lognormal(0, gain_sd) * rng.lognormal(0, gain_sd / 2, 4)
        if reversal:
            gain *= np.where(rng.random(4) < reversal, -1, 1)
        if np.ndim(state_sd):
            gain[-1] = 1
        means = rng.normal(0, offset_sd, 4) + np.outer(curve, rise * gain) + rng.normal(0, state_sd, (9, 4))
        crack, means = np.repeat(crack, 3), np.repeat(means, 3, axis=0)
        values = means + rng.normal(0, 0.2, (27, 4)) * (1 + growth * crack[:, None] / 10) / (1 + growth / 2)
        tables.append(pd.DataFrame(values, columns=FEATURES).assign(crack=crack, specimen=specimen))
    return pd.concat(tables, ignore_index=True)


def answers(table, seed):
    """Each method's quantiles for the cracked records of the last two specimens, and their true sizes."""
    known, healthy = table[table["specimen"] < 5], table[table["crack"] == 0]
    new, own = table[(table["specimen"] >= 5) & (table["crack"] > 0)], healthy.groupby("specimen")[FEATURES].mean()
    changes = table.assign(**(table[FEATURES] - own.loc[table["specimen"]].to_numpy()))
    fit = bs.Severity().fit(known, FEATURES, "crack", group="specimen", random_seed=seed, **SAMPLING)

    def sized(**options):
        return fit.estimate(new, bounds=BOUNDS, draws=len(LEVELS), **options)["draws"].to_numpy()

    return {
        "Severity": sized(new_group=True),
        "Severity, `regression_weight=0`": sized(new_group=True, regression_weight=0),
        "Ridge": ridge_draws(known, new, FEATURES, "crack", "specimen", BOUNDS),
        "Severity with a reference": sized(reference=healthy),
        "Ridge on changes from the reference": ridge_draws(
            changes.loc[known.index], changes.loc[new.index], FEATURES, "crack", "specimen", BOUNDS
        ),
        "Severity with a reference, as a sequence": sized(reference=healthy, sequence=True),
        "Guess the mean": np.tile(np.quantile(known["crack"], LEVELS), (len(new), 1)),
    }, new["crack"]


def study(figures, first_seed=500):
    rows = []
    for kind, options in KINDS.items():
        seeds = range(first_seed, first_seed + CAMPAIGNS)
        runs, truths = zip(*(answers(campaign(np.random.default_rng(k), *options), k) for k in seeds), strict=True)
        found = {name: scores(np.vstack([run[name] for run in runs]), np.concatenate(truths)) for name in runs[0]}
        rows += [[kind, name, f"{s[0]:.2f}", f"{s[1]:.2f}", f"{s[2]:.0%}", f"{s[3]:.1f}"] for name, s in found.items()]
    figures.table(["Specimens", "Model", "RMSE", "CRPS", "Coverage", "Mean width"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)  # one short chain, and weak features are the point
    figures = Figures(
        __file__,
        "Severity in unlike specimens (simulated)",
        f"""In each of {CAMPAIGNS} campaigns, five specimens train and two new ones are sized, in mm with 90 %
        intervals. The defaults were settled on other seeds. "The same" has very unlike sensitivities, some of opposite
        sign.""",
        headlines=[
            r"Unlike offsets, (Severity|Ridge|Severity with a reference), \d",
            r".*alike in all, (Severity|Ridge), \d",
        ],
    )
    study(figures)
    figures.save()
