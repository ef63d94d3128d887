"""Is this simulated beam cracked, where, and how badly? Three mode shapes at 45 points, with no healthy reference."""

import matplotlib.pyplot as plt

import bayes_shm as bs

crack = bs.simulate.Crack(position=1.3, length=0.16, stiffness_loss=0.4)
shapes = bs.simulate.cracked_beam_shapes(crack, beam=bs.simulate.Beam(length=2.2, taper=0.4), snr_db=55, random_seed=2)

fit = bs.DamageLocation().fit(shapes, random_seed=1)
found = fit.locate(ci_prob=0.9).isel(damage=0)
print(f"Probability of damage: {fit.damage_probability:.3f}")
print(f"Position: {found.position:.3f} m (90 %: {found.lower:.3f} to {found.upper:.3f}); truth {crack.position}")
print(f"Length: {found.length:.3f} m ({found.length_lower:.3f} to {found.length_upper:.3f}); truth {crack.length}")
print(f"Loss of stiffness: {found.stiffness_loss:.0%}; truth {crack.stiffness_loss:.0%}")

transform = bs.features.shapes.wavelet_transform(shapes, noise=fit.draws("noise").mean(axis=0))
peak = bs.features.shapes.wavelet_peaks(transform.sel(mode="mode_3")).iloc[0]
print(f"Highest wavelet peak of the third mode: {peak.position:.3f} m")

figure, (upper, lower) = plt.subplots(2, sharex=True, figsize=(7, 6), layout="constrained")
bs.plots.scalogram(transform, mode="mode_3", ax=upper)
bs.plots.position_posterior(fit, ax=lower)
figure.savefig("locate_damage.png")
