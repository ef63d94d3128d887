"""How good is this detector, and what loss of frequency would it catch? The records are simulated."""

import numpy as np
import pandas as pd

import bayes_shm as bs

rng = np.random.default_rng(1)


def records(loss):
    """A frequency that falls with temperature, and by `loss` per cent with damage."""
    temp = rng.uniform(0, 25, len(loss))
    f1 = 4 * (1 - loss / 100) - 0.004 * temp + rng.normal(0, 0.01, len(loss))
    return pd.DataFrame({"temp": temp, "f1": f1, "loss": loss})


baseline = bs.Baseline(trend="linear", tails="normal", scatter="constant", serial=False)
fit = baseline.fit(records(np.zeros(1000)), features=["f1"], conditions=["temp"], random_seed=1)

healthy, damaged = fit.score(records(np.zeros(1000))), fit.score(records(np.full(200, 0.6)))
roc = bs.analysis.roc(healthy["damage_index"], damaged["damage_index"])
quiet = bs.analysis.average_run_length(healthy["alarm"])
print(f"AUC for a loss of 0.6 %: {roc['auc']:.3f} ({roc['auc_lower']:.3f} to {roc['auc_upper']:.3f})")
print(f"A false alarm every {quiet['mean']:.0f} records ({quiet['lower']:.0f} to {quiet['upper']:.0f})")

graded = records(rng.uniform(0.05, 2, 400))
pod = bs.analysis.detector_pod(fit, graded, size="loss", false_alarm_rate=0.01, chains=2, draws=500, random_seed=1)
summary = pod.summary()
print(f"At 1 % false alarms: a90 = {summary['a90']:.2f} %, a90/95 = {summary['a90_95']:.2f} %")

bs.plots.roc_curve(roc).figure.savefig("detector_roc.png")
