"""Times as numbers on one scale, for the models and the monitor."""

import numpy as np
import pandas as pd

from bayes_shm._columns import column, holds_labels, numeric
from bayes_shm._errors import InputError


def read_time(frame: pd.DataFrame, name: str) -> tuple[np.ndarray, str]:
    """Times as numbers, NaN where missing, and their kind. Dates become hours since 1970."""
    values = column(frame, name)
    if values.dtype.kind == "m":
        return (values / pd.Timedelta(hours=1)).to_numpy(float, na_value=np.nan), "durations"
    if values.dtype.kind == "M":
        zoned = values.dt.tz is not None
        hours = (values - pd.Timestamp(0, tz="UTC" if zoned else None)) / pd.Timedelta(hours=1)
        return hours.to_numpy(float, na_value=np.nan), "dates with a time zone" if zoned else "dates"
    if holds_labels(values):
        raise InputError(f"Column {name!r} holds text, not times. Convert it with pandas.to_datetime.")
    return numeric(frame, [name], allow_missing=True)[:, 0], "numbers"
