"""What size of crack would this inspection catch, when specimens differ? The trials are simulated."""

import bayes_shm as bs

trials = bs.simulate.inspection_trials(n_specimens=10, flaws_per_specimen=8, specimen_sd=0.3, random_seed=1)

spec = bs.SignalPOD(decision=1.0, log_signal=True, varying_slope=False)
pod = spec.fit(trials, size="size", signal="signal", group="specimen", chains=2, draws=500, random_seed=1)
summary = pod.summary()
pooled = spec.handbook(trials, size="size", signal="signal")

print(f"True a90: {trials.attrs['a90']:.2f} mm")
print(f"Allowing for specimens: a90 = {summary['a90']:.2f} mm, a90/95 = {summary['a90_95']:.2f} mm")
print(f"Handbook, pooled:       a90 = {pooled['a90']:.2f} mm, a90/95 = {pooled['a90_95']:.2f} mm")
print(pod.by_group().round(2))

ax = bs.plots.pod_curve(pod, each_group=True)
ax.set_xlabel("Crack length (mm)")
ax.figure.savefig("pod_curve.png")
