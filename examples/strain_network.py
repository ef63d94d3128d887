"""Where is a blade-shaped plate damaged? A simulated network of 443 strain sensors, with and without history."""

import matplotlib.pyplot as plt
import numpy as np

import bayes_shm as bs

# With no history: case V has lost half its stiffness over part of section 4.
plate = bs.simulate.plate_strains("V", random_seed=1)
fit = bs.StrainNetwork().fit(plate.readings, plate.layout, random_seed=1)
alone = fit.locate()
print("With no history")
print(alone[["damage_probability", "roughness", "nearest_patch"]].to_dataframe().round(3))

# With history: case IV is damaged at the root, where the field is complex anyway, and is read at other loads.
healthy = bs.simulate.plate_strains("blade", random_seed=2)
later = bs.simulate.plate_strains("IV", load=np.linspace(0.3, 0.8, 100), random_seed=3)
compared = bs.StrainNetwork().fit(healthy.readings, healthy.layout, random_seed=1).locate(later.readings)
worst = compared.sel(section=compared["damage_probability"].idxmax())
print(
    f"\nAgainst the healthy state: section {worst['section'].item()} is damaged with probability "
    f"{worst['damage_probability']:.2f}, nearest to patch {worst['nearest_patch'].item()} "
    f"(truth: section {later.damaged_sections[0]}, patch {later.nearest_patches[0]})."
)

maps = fit.strain_maps(points=12)
figure, axes = plt.subplots(4, figsize=(8, 9), layout="constrained")
bs.plots.strain_map(maps, "x", ax=axes[0]).set_title("Case V: strain along the blade")
bs.plots.strain_map(maps, "x", uncertainty=True, ax=axes[1]).set_title("Its uncertainty")
bs.plots.section_map(alone, plate.layout, ax=axes[2]).set_title("Case V, with no history")
bs.plots.section_map(compared, later.layout, ax=axes[3]).set_title("Case IV, against the healthy state")
figure.savefig("strain_network.png")
