"""Which sensors' damage indices are too high? A simulated blade with 53 healthy hits, then a 60 cm debond."""

import numpy as np

import bayes_shm as bs

hits = bs.simulate.debond_campaign({0: 253, 60: 60}, random_seed=1)
indices = np.exp(hits.filter(like="sensor"))
baseline, later, damaged = indices[:53], indices[53:253], indices[253:]

fit = bs.DamageIndex().fit(baseline, features=list(indices.columns), chains=2, random_seed=1)
print(fit.thresholds(false_alarm_rate=0.01)[["threshold", "lower", "upper"]].to_pandas().round(2))

healthy_scores, damaged_scores = fit.score(later, false_alarm_rate=0.01), fit.score(damaged, false_alarm_rate=0.01)
print(f"Alarms: {healthy_scores['alarm'].mean():.1%} of healthy hits, {damaged_scores['alarm'].mean():.1%} of damaged")
print("Share of damaged hits that each sensor flags:")
print(damaged_scores["local_alarm"].mean("record").to_pandas().round(2))

bs.plots.sensor_thresholds(fit, damaged).figure.savefig("sensor_thresholds.png")
