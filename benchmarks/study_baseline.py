"""The default baseline on measured data: the Z24 bridge and the Los Alamos frame."""

import numpy as np
from _bridge import COLUMNS, FIRST_DAMAGED, LAST_HEALTHY, z24
from _harness import Figures, measured_data
from sklearn.metrics import roc_auc_score

import bayes_shm as bs

figures = Figures(
    __file__,
    "Baseline on measured data",
    """`bs.Baseline()` with its defaults, seed 1, at a nominal 1 % of false alarms. Z24: tested on the healthy rows
    after the training rows, up to 3462, and on the damaged rows from 3475. Frame: 64 features, trained on every other
    healthy record of each state (45 rows) and tested on the rest. Every setting is computed from training rows, but
    the allowances for slow wander and for episodes, and the candidates for the rule of extrapolation, were designed
    after looking at Z24's test results, so its figures are not those of a blind test.""",
)


def judge(label, fit, healthy, damaged, most_false, least_found=None, least_area=None):
    well, ill = fit.score(healthy), fit.score(damaged)
    false, found = float(well["alarm"].mean()), float(ill["alarm"].mean())
    truth = np.repeat([0, 1], [len(healthy), len(damaged)])
    area = roc_auc_score(truth, np.concatenate([well["damage_index"], ill["damage_index"]]))
    figures.add(
        f"{label}: false alarms", f"{false:.1%} of {len(healthy)}", f"at most {most_false:.1%}", false <= most_false
    )
    goal = (f"at least {least_found:.0%}", found >= least_found) if least_found else ()
    figures.add(f"{label}: detection", f"{found:.1%} of {len(damaged)}", *goal)
    figures.add(f"{label}: AUC", f"{area:.4f}", *((f"at least {least_area}", area >= least_area) if least_area else ()))
    figures.add(f"{label}: sampler", fit.diagnostics, "R-hat 1.01, ESS 400, no divergences", fit.diagnostics.ok)


bridge = z24()
damaged = bridge.loc[FIRST_DAMAGED:]
fit = bs.Baseline().fit(bridge.loc[:3116], **COLUMNS, random_seed=1, progressbar=False)
judge("Z24, rows 1-3116", fit, bridge.loc[3117:LAST_HEALTHY], damaged, 0.025, 0.97, 0.998)
probability = fit.monitor(bridge.loc[3117:])["damage_probability"]
highest = float(probability.loc[:LAST_HEALTHY].max())
delay = int((probability.loc[FIRST_DAMAGED:] > 0.95).idxmax()) - (FIRST_DAMAGED - 1)
figures.add("Z24, monitor: highest probability on a healthy row", f"{highest:.2f}", "under 0.95", highest < 0.95)
figures.add("Z24, monitor: rows after 3474 until 0.95", delay, "at most 24", delay <= 24 and probability.max() > 0.95)

fit = bs.Baseline().fit(bridge.loc[:2000], **COLUMNS, random_seed=1, progressbar=False)
judge("Z24, winter (rows 1-2000)", fit, bridge.loc[2001:LAST_HEALTHY], damaged, 0.05, 0.8)

frame = bs.read_table(measured_data() / "lanl_frame" / "features.csv")
healthy = frame[frame["damage_label"] == 0]
training = healthy[healthy.groupby("state").cumcount() % 2 == 0]
fit = bs.Baseline().fit(
    training, [name for name in frame if name.startswith("accel")], random_seed=1, progressbar=False
)
judge("Frame", fit, healthy.drop(training.index), frame[frame["damage_label"] == 1], 0.05, least_area=0.96)
figures.save()
