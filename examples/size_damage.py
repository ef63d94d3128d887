"""How long is the debond, and which sensors tell? A simulated blade test, with 20 and 60 cm kept out of training."""

import bayes_shm as bs

hits = bs.simulate.debond_campaign(random_seed=1)
sensors = [name for name in hits.columns if name.startswith("sensor")]
unseen = hits["debond_cm"].isin([20, 60])

fit = bs.Severity().fit(hits[~unseen], features=sensors, severity="debond_cm", chains=2, random_seed=1)

new = hits[hits["debond_cm"] == 60].head(20)
single = fit.estimate(new, ci_prob=0.9, bounds=(0, 140), limit=40)
fused = fit.estimate(new, ci_prob=0.9, bounds=(0, 140), limit=40, fuse=True).isel(record=0)
print("Single hits on a debond of 60 cm:")
print(single[["mean", "lower", "upper", "exceedance"]].to_pandas().head().round(2))
print(f"All 20 hits: {fused['mean']:.0f} cm ({fused['lower']:.0f} to {fused['upper']:.0f}); ", end="")
print(f"over 40 cm with probability {fused['exceedance']:.2f}")

ranking = bs.analysis.rank_sensors(fit)
print("Bits of information about the length:")
print(ranking.to_pandas().round(2))

bs.plots.severity_curves(fit, sensors[:6])[0].figure.savefig("size_damage_curves.png")
bs.plots.severity_posterior(fit, new.head(3), bounds=(0, 140), limit=40).figure.savefig("size_damage_posterior.png")
