"""When does fatigue show in a composite coupon's guided waves, allowing for the load on it?

Measured by Saxena, Goebel, Larrosa, Janapati, Roy and Chang (NASA Ames Prognostics Data Repository); set
BAYES_SHM_DATA to the folder that holds cfrp_coupon/.
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import bayes_shm as bs

folder = Path(os.environ["BAYES_SHM_DATA"]) / "cfrp_coupon"
log = pd.read_csv(folder / "index.csv")
with np.load(folder / "L1S11_250kHz.npz") as saved:
    paths = [f"{actuator}to{sensor}" for actuator, sensor in zip(saved["actuator"], saved["sensor"], strict=True)]
    waves = xr.DataArray(saved["signal_sensor"], {"channel": paths}, ["record", "channel", "time"])
waves = waves.assign_coords({name: ("record", log[name]) for name in ("cycles", "load_kips")})
waves.attrs["sampling_rate"] = 48 * 250e3  # the 250 kHz burst has a period of 48 samples

# The first cracks were seen at 5 kips in the static test before cycling; the records below that load are healthy.
sound = (log["file"].str.startswith("L1S11_0_1_") & (log["load_kips"] < 4.75)).to_numpy()
indices = bs.features.WaveformIndices(["log_energy_ratio", "correlation"], window=(500 / 12e6, np.inf))  # no crosstalk
fitted = bs.features.FeatureSet([indices]).fit(waves[sound])
table = bs.features.extract(waves, fitted)
table = table.assign(**{name: table.filter(like=name).mean(axis=1) for name in indices.names})  # over the 36 paths

# This structure has exact draws, so nothing is compiled.
model = bs.Baseline(trend="linear", tails="normal", scatter="constant", serial=False)
fit = model.fit(table[sound], features=indices.names, conditions=["load_kips"], random_seed=1)
scores = fit.score(table[table["cycles"] > 0]).assign(cycles=table["cycles"][table["cycles"] > 0])
by_cycles = scores[["cycles", "damage_index", "alarm"]].to_dataframe().groupby("cycles")
summary = by_cycles.agg(median_index=("damage_index", "median"), share_alarming=("alarm", "mean"))
print(f"Trained on {sound.sum()} records; {(table['quality'] != 'ok').sum()} of {len(table)} have a broken path.")
print(summary.round(2))
