"""Sizing in repeated simulated blade tests, beside optimal PC-Kriging used directly."""

import numpy as np
from _harness import Figures

import bayes_shm as bs

CAMPAIGNS, BOUNDS = 30, (0, 144)
SAMPLING = {"draws": 128, "tune": 100, "chains": 1, "progressbar": False}
SOURCE = bs.PCKriging(method="optimal", degree=10, kernel="exponential")

figures = Figures(
    __file__,
    "Severity in simulated campaigns",
    f"""{CAMPAIGNS} simulated blades from `debond_campaign`, with two of seven lengths held out, and 90 % intervals. The
    peer is that of Pavlack (2022).""",
    headlines=[r"Severity, \d", "Optimal PC-Kriging, global"],
)


def campaign(seed):
    hits = bs.simulate.debond_campaign(random_seed=seed)
    sensors = list(hits.filter(like="sensor"))
    hits["index"] = np.exp(hits[sensors]).mean(axis=1)
    held_out = hits["debond_cm"].isin([20, 60])
    known, new, options = hits[~held_out], hits[held_out], SAMPLING | {"random_seed": seed}
    fit, labels = bs.Severity().fit(known, sensors, "debond_cm", **options), known["debond_cm"]
    answers = {
        "Severity": fit.estimate(new, bounds=BOUNDS),
        "Severity, a state's hits fused": fit.estimate(new, bounds=BOUNDS, fuse="debond_cm"),
        "Optimal PC-Kriging, global index": SOURCE.fit(known, "index", "debond_cm", **options).predict(new),
        "Optimal PC-Kriging, ten indices": SOURCE.replace(degree=3)
        .fit(known, sensors, "debond_cm", **options)
        .predict(new),
        "Guess the mean": {"mean": labels.mean(), "lower": labels.quantile(0.05), "upper": labels.quantile(0.95)},
    }
    truth, scores = new["debond_cm"].to_numpy(), {}
    for name, answer in answers.items():
        mean, lower, upper = (np.asarray(answer[key]) for key in ("mean", "lower", "upper"))
        scores[name] = (
            np.mean((mean - truth) ** 2),
            np.mean((lower <= truth) & (truth <= upper)),
            np.mean(upper - lower),
        )
    return scores


runs = [campaign(seed) for seed in range(100, 100 + CAMPAIGNS)]
scores = {name: np.array([run[name] for run in runs]) for name in runs[0]}
rmse = {name: np.sqrt(values[:, 0].mean()) for name, values in scores.items()}
figures.table(
    ["Model", "RMSE, cm", "Coverage, %", "Mean width, cm", "Campaigns in which Severity has the lower RMSE"],
    [
        [
            name,
            f"{rmse[name]:.1f}",
            f"{100 * values[:, 1].mean():.1f} ± {100 * values[:, 1].std(ddof=1) / np.sqrt(CAMPAIGNS):.1f}",
            f"{values[:, 2].mean():.0f}",
            "" if name.startswith("Severity") else (scores["Severity"][:, 0] < values[:, 0]).sum(),
        ]
        for name, values in scores.items()
    ],
)
figures.save()
