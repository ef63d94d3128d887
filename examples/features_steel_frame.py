"""Is the steel frame still as it was? From raw ambient accelerations to scores.

Measured by Marwitz and Zabel, Bauhaus-Universität Weimar; set BAYES_SHM_DATA to the folder that holds steel_frame/.
The frame was never damaged, so the slowed and the clipped recording are artificial.
"""

import os
from pathlib import Path

import numpy as np

import bayes_shm as bs

folder = Path(os.environ["BAYES_SHM_DATA"]) / "steel_frame"
first, second, third = (np.load(folder / f"measurement_{k}.npy")[:, 3:5] for k in (1, 2, 3))  # the fixed sensors

feature_set = bs.features.FeatureSet(
    [
        bs.features.PeakFrequencies([(3.7, 4.3), (6.3, 7.1), (9.2, 10.1)], n_per_segment=512),
        bs.features.VARResidues(order=30),
    ],
    bs.features.Conditioning(segment_duration=16, resample_to=32),
)
fitted = feature_set.fit([first, second], sampling_rate=256)
healthy = bs.features.extract([first, second], fitted, sampling_rate=256)

# This structure has exact draws, so nothing is compiled; bs.Baseline() would add heavy tails and serial correlation.
model = bs.Baseline(tails="normal", scatter="constant", serial=False)
fit = model.fit(healthy, features=["f1", "f2", "f3", "var_r2"], random_seed=1)

cases = {
    "as measured": bs.features.extract(third, fitted, sampling_rate=256),
    "played 2 % slower": bs.features.extract(third, fitted, sampling_rate=256 * 0.98),
}
alarms = {name: fit.score(table)["alarm"].to_numpy() for name, table in cases.items()}
for name, raised in alarms.items():
    print(f"Third recording, {name}: {raised.sum()} alarms in {len(raised)} segments")

flags = bs.features.quality_flags(np.clip(third, None, [np.inf, 2 * third[:, 1].std()]))
print("With the second amplifier saturating, clipped channels:", flags["channel"][flags["clipped"]].to_numpy())
