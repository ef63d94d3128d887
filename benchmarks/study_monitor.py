"""The monitor on simulated years: false events, calibration, delay beside CUSUM and EWMA charts, and causes."""

import warnings

import pandas as pd
from _harness import Figures
from _long_records import YEAR, Structure
from _monitor_trials import SHIFTS, delays, doubled_noise, false_events, first_causes, forecasts

import bayes_shm as bs

warnings.simplefilter("ignore", bs.SamplingWarning)  # single short chains, judged by their results
KINDS = [(1, 0.6), (2, 0.3), (3, 0.6), (3, 0.85), (4, 0.3), (4, 0.6)]  # features, and the slow state's deviation
figures = Figures(
    __file__,
    "Monitor on simulated years",
    """Six simulated structures have hourly records with slow wander, heavy tails, passing episodes and outliers; other
    seeds were in view during design. Delays, for steps of 1.5 to 5 deviations, are set against the best of 18 control
    charts in hindsight, all at one false alarm a year. Stated probabilities should come true within five points, which
    the two bands shown miss.""",
    headlines=[r"up to 0\.[58],", "False events", "Mean delay", "The same", "Right cause", "Doubled"],
)


def fitted(structure):
    spec = bs.Baseline(trend="linear", scatter="constant", lags={}, season=False, drift=False)
    settings = {"chains": 1, "draws": 100, "random_seed": 1, "progressbar": False}
    return spec.fit(structure.healthy(YEAR), structure.features, ["temp"], time="time", **settings)


rows, stated, false, means, noisier = [], [], [], [], []
for seed, (size, slow) in enumerate(KINDS):
    fit = fitted(structure := Structure(seed, size, slow))
    false.append(len(false_events(fit, structure, 10)))
    stated += [forecasts(fit, structure, 2000, 5e-4, 1.5) for _ in range(50)]
    found = delays(fit, structure, YEAR, healthy_runs=60, shifted_runs=30)
    noisier.append(doubled_noise(fit, structure, 30))
    best = found.drop("monitor").mean(axis=1).idxmin()
    means.append(found.loc[["monitor", best]].mean(axis=1).to_numpy())
    pairs = [f"{ours:.0f} / {theirs:.0f}" for ours, theirs in zip(found.loc["monitor"], found.loc[best], strict=True)]
    rows.append([size, slow, false[-1], *pairs, best])
    print(rows[-1], flush=True)
steps = [f"Step {size:g}" for size in SHIFTS]
figures.table(["Features", "Slow part", "False events in ten years", *steps, "Best chart"], rows)
print("Steps are mean delays in hours, cut off at 400: the monitor with min_change=1 / the best chart.")
stated = pd.concat(stated, keys=range(len(stated)))
bins = stated.groupby(pd.cut(stated["stated"], [0, 0.01, 0.05, 0.2, 0.5, 0.8, 0.95, 0.99, 1], include_lowest=True))
rows = []
for edges, own in bins:
    misses = own["true"] - own["stated"]
    error = ((misses - misses.mean()).groupby(level=0).sum() ** 2).sum() ** 0.5 / len(own)
    rows.append([f"up to {edges.right:g}", len(own), *(f"{one:.3f}" for one in [*own.mean(), error])])
figures.table(["Stated probability", "Records", "Mean stated", "Truly shifted", "Standard error"], rows)
rows, right = [], []
for seed, (size, each) in enumerate([(6, 1), (12, 2)], len(KINDS)):
    fit = fitted(structure := Structure(seed, size, each=each))
    trials = pd.DataFrame(first_causes(fit, structure, 200), columns=["cause", "right", "stated"])
    causes = trials.groupby("cause", sort=False).mean()
    rows.append(
        [f"6 sensors, {size} features", *(f"{one.right:.0%} ({one.stated:.0%})" for one in causes.itertuples())]
    )
    right += trials["right"].tolist()
print("How often the right cause came first, and its mean probability, in 50 faults of 4 to 10 deviations each:")
figures.table(["", *causes.index], rows)
mean = sum(false) / len(false)
figures.add("False events in ten years, on average", f"{mean:.1f}")
ratios, overall = [ours / theirs for ours, theirs in means], sum(means)[0] / sum(means)[1]
figures.add("Mean delay over the best chart's, all structures together", f"{overall:.2f}")
figures.add("The same for each", f"{min(ratios):.2f} to {max(ratios):.2f}")
figures.add("Right cause first", f"{sum(right) / len(right):.0%}")
figures.add("Doubled noise in one feature is an event within 100 records", f"{sum(noisier) / len(noisier):.0%}")
figures.save()
