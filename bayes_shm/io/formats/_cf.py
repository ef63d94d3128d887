"""The Climate and Forecast conventions of netCDF and HDF5 variables: fill values, valid ranges, packing and times."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._errors import InputError
from bayes_shm.io._notices import warn
from bayes_shm.io.time._local import EARLIEST, LATEST
from bayes_shm.io.time._time_names import seconds_in
from bayes_shm.io.time._times import DAY
from bayes_shm.io.time._zones import read_zone, zone_in

ATTRIBUTES = (
    *("_FillValue", "missing_value", "valid_range", "valid_min", "valid_max"),
    *("scale_factor", "add_offset", "units", "calendar"),
)
_SINCE = re.compile(
    r"(?i) *(?P<unit>\w+) +since +(?P<year>\d{1,4})[-/](?P<month>\d\d?)[-/](?P<day>\d\d?)"
    r"(?:[ T]+(?P<hour>\d\d?)(?::(?P<minute>\d\d?)(?::(?P<second>\d\d?(?:\.\d*)?))?)?)? *(?P<zone>.*?) *"
)
_REFORM = (1582, 10, 15)  # the "standard" calendar is the Julian one before this day


def decoded(dataset: xr.Dataset) -> xr.Dataset:
    """The variables as the values that they stand for. Times that state a zone are in UTC, with the unit "UTC"."""
    invalid = {name: _invalid(variable) for name, variable in dataset.data_vars.items()}
    result = xr.decode_cf(dataset, decode_times=False, decode_timedelta=False, concat_characters=False)
    for name, outside in invalid.items():
        if name in result.data_vars and (count := (outside & result[name].notnull().to_numpy()).sum()):
            warn(f"{count} value(s) of {name!r} lie outside the valid range that it states, and are read as missing.")
            result[name] = result[name].where(~outside).assign_attrs(result[name].attrs)
    for name, variable in list(result.variables.items()):
        if variable.dtype.kind in "iuf" and " since " in str(variable.attrs.get("units", "")).lower():
            result[name] = _as_times(variable, str(name))
    return result


def _invalid(variable: xr.DataArray) -> np.ndarray:
    """Where a variable leaves its valid range, which is in packed units unless it is given as floats."""
    stated = variable.attrs
    limits = np.ravel(stated.get("valid_range", [stated.get("valid_min", -np.inf), stated.get("valid_max", np.inf)]))
    values = variable.to_numpy()
    if values.dtype.kind not in "iuf" or limits.dtype.kind not in "iuf" or len(limits) != 2 or "_Unsigned" in stated:
        return np.zeros(values.shape, bool)
    given = [np.asarray(stated[key]) for key in ("valid_range", "valid_min", "valid_max") if key in stated]
    if values.dtype.kind == "f":
        limits = limits.astype(values.dtype)
    elif any(limit.dtype.kind == "f" for limit in given):
        values = values * stated.get("scale_factor", 1) + stated.get("add_offset", 0)
    return (values < limits[0]) | (values > limits[1])


def _as_times(variable: xr.Variable, name: str) -> xr.Variable:
    """Counts such as "hr since 2024-03-14 06:00 +01:00" as times. xarray knows few units, and no distant origins."""
    units, calendar = str(variable.attrs["units"]), str(variable.attrs.get("calendar", "standard")).lower()
    found = _SINCE.fullmatch(units)
    seconds = found and seconds_in(found["unit"])
    zone = zone_in(re.sub(r"^(?=\d)", "+", found["zone"])) if found and found["zone"] else None
    is_real = calendar in ("standard", "gregorian", "proleptic_gregorian")
    if not (found and seconds and is_real) or (found["zone"] and not (zone and zone.name)):
        raise InputError(
            f"The times of {name!r} are in {units!r} on the {calendar} calendar, which fixes no real dates. "
            "Save them in days, hours or seconds since a date of the standard calendar."
        )
    year, month, day = (int(found[part]) for part in ("year", "month", "day"))
    days = int(np.datetime64(f"{year:04d}-{month:02d}-{day:02d}").astype(int))
    if calendar != "proleptic_gregorian" and (year, month, day) < _REFORM:
        days += (year - (month < 3)) // 100 - (year - (month < 3)) // 400 - 2
    clock = 3600 * int(found["hour"] or 0) + 60 * int(found["minute"] or 0) + float(found["second"] or 0)
    if zone and zone.name:
        clock -= pd.Timestamp(max(year, 1900), month, day, tz=read_zone(zone.name)).utcoffset().total_seconds()
    counts, unit = variable.to_numpy(), round(seconds * 1e9)
    origin = days * DAY * 10**9 + round(clock * 1e9)
    roughly = counts.astype(float) * seconds + origin / 1e9
    is_date = (roughly > EARLIEST.astype(int)) & (roughly < LATEST.astype(int))
    # xarray writes a missing time as the least integer.
    if (far := ~is_date & ~np.isnan(roughly) & (counts != np.iinfo(np.int64).min)).any():
        warn(f"{far.sum()} time(s) of {name!r} lie outside 1678 to 2261, and are read as missing.")
    counts = np.where(is_date, counts, 0).astype(float if counts.dtype.kind == "f" else np.int64)
    whole = (counts // 1).astype(np.int64)
    # Fractions are rounded to what floats of their size can tell apart, but to no more than a millisecond.
    grain = 10 ** np.clip(np.ceil(np.log10(2 * unit * np.spacing(np.abs(counts).max(initial=1)))), 0, 6)
    fraction = (np.rint((counts - whole) * float(unit) / grain) * grain).astype(np.int64)
    nanoseconds = (whole + origin // unit) * unit + origin % unit + fraction
    times = np.where(is_date, nanoseconds.astype("datetime64[ns]"), np.datetime64("NaT", "ns"))
    return xr.Variable(variable.dims, times, {"units": "UTC"} if zone else {})
