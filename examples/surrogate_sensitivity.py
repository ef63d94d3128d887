"""Which uncertain property of a cantilever drives its first frequency? Thirty simulated runs stand in for the model."""

import numpy as np
import pandas as pd
from scipy import stats

import bayes_shm as bs

distributions = {
    "modulus_GPa": stats.lognorm(0.08, scale=40),
    "thickness_mm": stats.norm(12, 0.3),
    "tip_mass_kg": stats.uniform(0, 0.15),
}


def frequency(x):
    """Rayleigh's estimate in hertz, for a glass-fibre strip 1 m long and 50 mm wide."""
    modulus, thickness, tip_mass = x[:, 0] * 1e9, x[:, 1] / 1e3, x[:, 2]
    return np.sqrt(modulus * 0.05 * thickness**3 / 4 / (tip_mass + 33 / 140 * 1900 * 0.05 * thickness)) / (2 * np.pi)


def simulate(size, seed):
    unit = stats.qmc.LatinHypercube(3, rng=seed).random(size)
    table = pd.DataFrame({name: item.ppf(p) for (name, item), p in zip(distributions.items(), unit.T, strict=True)})
    return table.assign(frequency_Hz=frequency(table.to_numpy()))


runs, unseen = simulate(30, 1), simulate(300, 2)
spec = bs.PCKriging(distributions=distributions, degree=5)
fit = spec.fit(runs, inputs=list(distributions), output="frequency_Hz", draws=250, tune=100, random_seed=1)

error = float(np.sqrt(np.mean((fit.predict(unseen)["mean"].to_numpy() - unseen["frequency_Hz"]) ** 2)))
print(f"Error on unseen runs: {error:.4f} Hz, where the frequency scatters by {unseen['frequency_Hz'].std():.2f} Hz")

indices = fit.sobol(draws=50)
totals = pd.DataFrame(
    {
        "from the surrogate": indices["total"].mean(("chain", "draw")).to_series(),
        "from the model itself": bs.analysis.sobol(frequency, distributions)["total"].to_series(),
    }
)
print("Total Sobol indices", totals.round(3), sep="\n")
bs.plots.sensitivity(indices).figure.savefig("surrogate_sensitivity.png")
