"""A data frame as netCDF variables and back, keeping any column name, the index and time zones."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm.io.time._zones import portable_name, read_zone, saved_name


def encode_frame(frame: pd.DataFrame) -> xr.Dataset:
    """The frame as variables `index_0, ...` and `column_0, ...` along `row`."""
    levels = [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
    variables = {f"index_{i}": _encode(pd.Series(level), level.name) for i, level in enumerate(levels)}
    variables |= {f"column_{i}": _encode(values, name) for i, (name, values) in enumerate(frame.items())}
    return xr.Dataset(variables, attrs={"levels": len(levels), "columns": frame.shape[1]})


def decode_frame(stored: xr.Dataset) -> pd.DataFrame:
    """The inverse of `encode_frame`."""
    levels = [_decode(stored[f"index_{i}"]) for i in range(stored.attrs["levels"])]
    columns = [_decode(stored[f"column_{i}"]) for i in range(stored.attrs["columns"])]
    index = pd.Index(levels[0]) if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
    return pd.DataFrame({values.name: values.array for values in columns}, index=index)


def _encode(values: pd.Series, name: Any) -> xr.Variable:
    attrs = {"label": json.dumps(name, default=str)}
    values = (values.astype(object) if values.dtype == "category" else values).infer_objects()
    if isinstance(values.dtype, pd.DatetimeTZDtype):
        attrs["zone"] = portable_name(values)
        values = values.dt.tz_convert(None)
    if values.dtype.kind in "mM":
        array = values.to_numpy()
        return xr.Variable("row", array.view("int64"), attrs | {"clock": str(array.dtype)})
    if values.dtype.kind in "iuf" or (values.dtype.kind == "b" and not values.hasnans):
        array = values.to_numpy(float, na_value=np.nan) if values.hasnans else values.to_numpy()
        return xr.Variable("row", array, attrs)
    cells = [None if missing else cell for cell, missing in zip(values.tolist(), values.isna(), strict=True)]
    return xr.Variable("row", np.array([json.dumps(cell, default=str) for cell in cells], dtype=object), attrs)


def _decode(stored: xr.DataArray) -> pd.Series:
    array, name = stored.to_numpy(), json.loads(stored.attrs["label"])
    name = tuple(name) if isinstance(name, list) else name
    if "clock" in stored.attrs:
        times = pd.Series(array.view(stored.attrs["clock"]), name=name)
        if "zone" not in stored.attrs:
            return times
        return times.dt.tz_localize("UTC").dt.tz_convert(read_zone(saved_name(stored.attrs["zone"]) or "UTC"))
    return pd.Series([json.loads(cell) for cell in array] if array.dtype.kind in "OUT" else array, name=name)
