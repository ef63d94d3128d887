"""Which storey has weakened? Two simulated vibration tests of a frame, with sensors on three of its five floors."""

import numpy as np

import bayes_shm as bs

masses, floors, rng = [2, 2, 2, 2, 1.5], [1, 3, 5], np.random.default_rng(1)
as_built = bs.Structure.shear_frame(masses, [5400, 3700, 4300, 2800, 2100])
as_drawn = bs.Structure.shear_frame(masses, [5000, 4000, 4000, 3000, 2000])


def measured(loss):
    modes = as_built.modes(3, floors, stiffness_loss=loss)
    shape, frequency = modes["shape"] + rng.normal(0, 0.005, (3, 3)), modes["frequency"] * rng.normal(1, 0.002, 3)
    return modes.assign(shape=shape, frequency=frequency)


healthy = [measured(None) for _ in range(4)]
fit = bs.ModelUpdating(structure=as_drawn).fit(measured([0, 0.2, 0, 0, 0]), healthy, chains=2, random_seed=1)
parts = fit.parts().to_dataframe()

print("True: storey 2 has lost 20 %")
print(parts.round(2))
fit.check()
bs.plots.stiffness_loss(fit).figure.savefig("stiffness_loss.png")
