"""Labelling modes, and the poles they were picked from."""

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm.features.shapes._indicators import mean_phase_deviation, phase_collinearity
from bayes_shm.modal._poles import Poles


def largest_entries(shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each shape of (mode, channel) is largest, and its entry there, both as (mode, 1)."""
    at = np.abs(shapes).argmax(axis=1, keepdims=True)
    return at, np.take_along_axis(shapes, at, axis=1)


def label_modes(frequency: np.ndarray, damping: np.ndarray, shapes: np.ndarray, channels: pd.Index) -> xr.Dataset:
    """Modes along `mode`, with shapes scaled to a largest entry of 1."""
    return xr.Dataset(
        {
            "frequency": ("mode", frequency, {"units": "Hz"}),
            "damping": ("mode", damping),
            "shape": (("mode", "channel"), shapes / largest_entries(shapes)[1]),
            "phase_deviation": ("mode", mean_phase_deviation(shapes), {"units": "degree"}),
            "phase_collinearity": ("mode", phase_collinearity(shapes)),
        },
        {"mode": np.arange(len(frequency)), "channel": np.asarray(channels)},
    )


def with_diagram(
    modes: xr.Dataset, poles: Poles, paths: list[np.ndarray], status: np.ndarray, n_orders: int
) -> xr.Dataset:
    """Add the share of the orders that hold each mode, and every pole with what became of it."""
    owner = np.full(len(poles), -1)
    for k, path in enumerate(paths):
        owner[path] = k
    return modes.assign(
        stability=("mode", np.array([len(path) / n_orders for path in paths])),
        pole_order=("pole", poles.order),
        pole_frequency=("pole", poles.frequency, {"units": "Hz"}),
        pole_damping=("pole", poles.damping),
        pole_status=("pole", status.astype(str)),
        pole_mode=("pole", owner),
    )
