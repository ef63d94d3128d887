"""The two measured sets with graded damage, as tables of features."""

import numpy as np
import pandas as pd
import xarray as xr

import bayes_shm as bs

BANDS = [(15, 30), (120, 160), (350, 430), (680, 850)]


def beam_table(folder):
    """Four peak frequencies of each FRF of de Sousa and Machado's cantilever, and its mass loss in percent."""
    files = sorted((folder / "beam_frf").glob("*/*.txt"))
    curves = [pd.read_csv(path, sep=r"\s+").to_numpy() for path in files]
    spectra = xr.DataArray([curve[:, 1] for curve in curves], {"frequency": curves[0][:, 0]}, ("record", "frequency"))
    table = bs.features.peak_frequencies(spectra, BANDS, decibels=True).to_pandas()
    return table.assign(mass_loss=[float(path.parent.name.split("_")[-1].replace("healthy", "0")) for path in files])


def coupon_table(folder):
    """The log RMS of each guided-wave path of coupon L1S11 and its mean by actuator, with stiffness loss in percent."""
    index = pd.read_csv(folder / "cfrp_coupon" / "index.csv", index_col="file")
    with np.load(folder / "cfrp_coupon" / "L1S11_250kHz.npz") as waves:
        log_rms = np.log((waves["signal_sensor"][..., 500:].astype(float) ** 2).mean(axis=-1)) / 2
        actuator, sensor, files = waves["actuator"], waves["sensor"], waves["filename"]
    paths = {f"path_{a}_{s}": values for a, s, values in zip(actuator, sensor, log_rms.T, strict=True)}
    means = {f"actuator_{a}": log_rms[:, actuator == a].mean(axis=1) for a in np.unique(actuator)}
    table = pd.DataFrame(paths | means, index=files).join(index[["cycles", "load_kips"]])
    return table.assign(stiffness_loss=100 * index["stiffness_degradation"]).dropna()
