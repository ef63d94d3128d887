"""Held-out accuracy of the pursued projection against selected lags and components, on the simulated blade."""

import numpy as np
from _blade_lags import TESTING, TRAINING, experiment
from _harness import Figures

import bayes_shm as bs

REPEATS = 3
METHODS = {
    "All 100 lags": (lambda healthy, _: bs.features.principal_components(healthy), 69.3),
    "Selected lags": (lambda *tables: bs.features.forward_selection(*tables, state="state"), 77.0),
    "Selected principal components": (
        lambda *tables: bs.features.forward_selection(*tables, state="state", among="principal_components"),
        77.5,
    ),
    "Pursued projection": (lambda *tables: bs.features.projection_pursuit(*tables, state="state"), 79.2),
}

figures = Figures(
    __file__,
    "Projection pursuit on the simulated blade",
    f"""The protocol of Hoell and Omenzetter (2017), {REPEATS} times, at a nominal 5 %. Their blade was measured, so
    only the order is comparable.""",
    headlines=["Selected", "Pursued projection"],
)
results = {name: [] for name in METHODS}
for seed in range(REPEATS):
    training, testing = experiment(TRAINING, 100 + seed), experiment(TESTING, 200 + seed)
    for name, (method, _) in METHODS.items():
        projection = method(*training)
        false, true = (projection.score(table, false_alarm_rate=0.05)["alarm"].to_numpy() for table in testing)
        accuracy = 100 * np.concatenate([~false, true]).mean()
        results[name].append([projection.matrix.shape[1], projection.objective, 100 * false.mean(), accuracy])
figures.table(
    ["Features", "Components", "False alarms, %", "Accuracy by repeat, %", "Mean accuracy, %", "Published, %"],
    [
        [
            name,
            ", ".join(f"{count:.0f}" for count in found[:, 0]),
            f"{found[:, 2].mean():.1f}",
            ", ".join(f"{value:.1f}" for value in found[:, 3]),
            f"{found[:, 3].mean():.1f}",
            METHODS[name][1],
        ]
        for name, found in zip(results, np.array(list(results.values())), strict=True)
    ],
)
*others, pursued = (np.mean(found, axis=0)[3] for found in results.values())
figures.add("Pursued less the best other accuracy", f"{pursued - max(others):+.1f} points")
figures.save()
