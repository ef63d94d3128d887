"""Readings of soft capacitive patches as strains."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._errors import InputError, listing


def capacitance_to_strain(capacitance: Any, unstrained: Any, *, gauge_factor: Any = 2.0) -> Any:
    """The additive strain under capacitive patches: ex + ey = (C - C0) / (gauge_factor C0).

    Equation 2 of Downey, Ubertini and Laflamme (2017).

    Parameters
    ----------
    capacitance
        An array or data frame (record, sensor), or a DataArray. The result is of the same kind, and NaN stays NaN.
    unstrained
        The capacitance C0 at no load, in the same unit: one number, or one for each sensor. A Series or DataArray is
        matched by its labels.
    gauge_factor
        1 / (1 - nu) for a dielectric of Poisson's ratio nu, so 2 for an incompressible one. Given like `unstrained`.

    Returns
    -------
    array, data frame or DataArray
        Strains in m/m, of the kind and shape of `capacitance`.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> bs.features.strain.capacitance_to_strain([500.1, 499.8], unstrained=500.0).round(6) * 1e6  # microstrain
    array([ 100., -200.])
    """
    readings = (
        capacitance if isinstance(capacitance, pd.DataFrame | pd.Series | xr.DataArray) else np.asarray(capacitance)
    )
    if (_numbers(readings, "capacitance") <= 0).any():
        raise InputError("capacitance must be positive. Give the capacitance itself, not its change.")
    rest = _per_sensor(unstrained, readings, "unstrained")
    return (readings - rest) / (rest * _per_sensor(gauge_factor, readings, "gauge_factor"))


def _numbers(values: Any, argument: str) -> np.ndarray:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{argument} must hold numbers only ({error}). Select the patches' columns.") from error


def _per_sensor(values: Any, readings: Any, argument: str) -> Any:
    if isinstance(values, xr.DataArray) and values.ndim == 1:
        values = values.to_series()
    if isinstance(values, pd.Series) and (sensors := _sensor_names(readings)) is not None:
        if len(missing := sensors.difference(values.index)):
            raise InputError(f"{argument} has no value for {listing(missing)}. Add them, or leave those sensors out.")
        values = values.loc[sensors]
    numbers = _numbers(values, argument)
    if numbers.shape not in ((), readings.shape[-1:]):
        raise InputError(
            f"{argument} has shape {numbers.shape} and capacitance {readings.shape}. "
            "Give one number, or one for each sensor, with the sensors along the last axis."
        )
    if not (np.isfinite(numbers) & (numbers > 0)).all():
        raise InputError(f"{argument} must be positive and finite for every sensor.")
    return numbers


def _sensor_names(readings: Any) -> pd.Index | None:
    if isinstance(readings, xr.DataArray):
        return readings.indexes.get(readings.dims[-1]) if readings.ndim else None
    return None if isinstance(readings, np.ndarray) else readings.axes[-1]
