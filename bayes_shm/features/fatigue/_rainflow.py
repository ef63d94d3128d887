"""Rainflow counting of one series."""

import numbers
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._errors import InputError
from bayes_shm._messages import mention
from bayes_shm.features.signals._signals import as_signals


class Cycles(NamedTuple):
    """Whole cycles, then the half cycles of the `residue`: the reversals that no later one closed."""

    range: np.ndarray
    mean: np.ndarray
    number: np.ndarray  # 1 or 0.5
    end: np.ndarray  # the position of the sample that completed each, if that was asked for
    residue: np.ndarray


def count_cycles(values: np.ndarray, gate: float = 0.0, *, ends: bool = False) -> Cycles:
    """The cycles larger than `gate` in a series of finite numbers."""
    from bayes_shm.features.fatigue._loops import close_cycles  # so that other features import no Numba

    values = np.require(values, float, ["C", "W"])
    ranges, means, end = np.empty(len(values)), np.empty(len(values)), np.empty(len(values) * ends, np.int64)
    whole, places = close_cycles(values, float(gate), ranges, means, end)
    residue = values[places]
    kept = np.abs(np.diff(residue)) > gate
    total = whole + int(kept.sum())
    ranges[whole:total], means[whole:total] = np.abs(np.diff(residue))[kept], (residue[1:] + residue[:-1])[kept] / 2
    if ends:
        end[whole:total] = places[1:][kept]
    number = np.ones(total)
    number[whole:] = 0.5
    return Cycles(ranges[:total], means[:total], number, end[:total], residue)


def check_gate(gate: object) -> None:
    """Refuse a gate that is negative or no number."""
    if not isinstance(gate, numbers.Real) or not 0 <= float(gate) < np.inf:
        raise InputError(mention("gate") + f" must be a range of zero or more, not {gate!r}.")


def rainflow(stress: np.ndarray | pd.Series | pd.DataFrame | xr.DataArray, *, gate: float = 0.0) -> xr.Dataset:
    """Count the cycles of a load history, as ASTM E1049 does.

    Parameters
    ----------
    stress
        One channel of one record, in any unit, with no missing value. For an archive use `Rainflow`.
    gate
        Cycles of this range or less are taken for noise and left out.

    Returns
    -------
    xarray.Dataset
        The `range`, `mean` and `count` of each `cycle`. Whole cycles count 1. The reversals that are left open at the
        end follow as half cycles.

    Examples
    --------
    The example of the standard:

    >>> import bayes_shm as bs
    >>> cycles = bs.features.rainflow([-2, 1, -3, 5, -1, 3, -4, 4, -2])
    >>> cycles.to_pandas().groupby("range")["count"].sum().to_dict()
    {3.0: 0.5, 4.0: 1.5, 6.0: 0.5, 8.0: 1.0, 9.0: 0.5}
    """
    check_gate(gate)
    series = stress.to_numpy() if isinstance(stress, pd.Series | xr.DataArray) and stress.ndim == 1 else stress
    record = as_signals(series, need_rate=False, min_samples=1, argument="stress").one_record("stress")  # type: ignore[arg-type]
    if record.shape[1] > 1:
        raise InputError(f"stress has {record.shape[1]} channels. Select one, or use the feature Rainflow for all.")
    found = count_cycles(record[:, 0], gate)
    variables = {"range": found.range, "mean": found.mean, "count": found.number}
    return xr.Dataset({name: ("cycle", values) for name, values in variables.items()}, attrs={"gate": gate})
