"""netCDF files, with their groups, as a table."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._errors import FileFormatError, InputError, listing
from bayes_shm.io._found import Found
from bayes_shm.io._notices import warn
from bayes_shm.io._reading import Reading
from bayes_shm.io._sources import Source, check_size
from bayes_shm.io.formats import _cf
from bayes_shm.io.formats._channels import SPECTRUM, against
from bayes_shm.io.formats._scopes import Notes, choose_names, leaf
from bayes_shm.io.text._stated_rates import is_rate_name
from bayes_shm.io.time._rates import hertz_in
from bayes_shm.io.time._time_names import is_only_time_name, mentions_time, seconds_in

# What netCDF leaves where nothing was written. By its conventions, bytes have no such value.
_DEFAULT_FILL = {"f4": 9.969209968386869e36, "f8": 9.969209968386869e36, "i2": -32767, "u2": 65535}
_DEFAULT_FILL |= {"i4": -2147483647, "u4": 4294967295, "i8": -9223372036854775806}


def read_netcdf(source: Source, reading: Reading, *, as_recording: bool) -> Found:
    """A row for each step of one dimension; other dimensions spread into columns named `variable_label`."""
    whole, stated = _flattened(source)
    present = [str(name) for name in whole.data_vars]
    if not present:
        raise FileFormatError("It holds no variables. Export it again.")
    names = choose_names(reading.variables, [*present, *map(str, whole.coords)]) if reading.variables else present
    singles = {name: whole[name].to_numpy().item() for name in present if whole[name].ndim == 0}
    notes = Notes(stated | singles)
    found = Found(pd.DataFrame())
    if as_recording:
        everything = [name for name in present if whole[name].ndim]
        signals, found.rates = notes.one_rate([name for name in names if whole[name].ndim], everything, reading)
        found.stated_start = notes.one_start(signals, everything, reading)
        names = [name for name in names if name in signals or not whole[name].ndim]
    check_size(8 * sum(whole[name].size for name in names))
    dataset = _decoded(whole[names].load())
    is_sampled = as_recording or any(notes.nearest(name, is_rate_name) for name in names)
    dim = _row_dimension(dataset, is_sampled)
    found.frame, found.units = _spread(dataset, dim)
    if as_recording:
        _check_axes(found, dataset, dim)
    found.notes = {name: value for name, value in stated.items() if leaf(name) == name and np.isscalar(value)} | singles
    if as_recording and len(dataset.data_vars) == 1:
        _name_by_labels(found, next(iter(dataset.data_vars.values())))
    return found


def _flattened(source: Source) -> tuple[xr.Dataset, dict[str, Any]]:
    """The variables of all groups, named `group/variable` and not yet loaded, and every attribute by full name."""
    undecoded: dict[str, Any] = {"mask_and_scale": False, "decode_times": False, "decode_timedelta": False}
    if source.kind == "netcdf3":
        groups = {"/": xr.open_dataset(source.stream(), engine="scipy", **undecoded)}
    else:
        groups = xr.open_groups(source.stream(), engine="h5netcdf", phony_dims="sort", **undecoded)
    whole = xr.Dataset()
    stated: dict[str, Any] = {}
    for path, group in groups.items():
        scope = path.strip("/")
        stated |= {f"{scope}.{key}".lstrip("."): value for key, value in group.attrs.items()}
        if scope:
            own = [*group.data_vars, *(name for name in {*group.dims, *group.coords} if _clashes(name, group, whole))]
            group = group.rename({name: f"{scope}/{name}" for name in own})
        variables = {name: array.variable for name, array in group.data_vars.items()}
        stated |= {f"{name}.{key}": value for name, array in variables.items() for key, value in array.attrs.items()}
        whole = whole.assign_coords(group.coords).assign(variables)
    return whole, stated


def _clashes(name: Any, group: xr.Dataset, whole: xr.Dataset) -> bool:
    """Whether a group's dimension or coordinate is another than that of the same name elsewhere."""
    if name in group.variables and name in whole.variables:
        return not group[name].variable.identical(whole[name].variable)
    return name in group.sizes and whole.sizes.get(name, group.sizes[name]) != group.sizes[name]


def _decoded(dataset: xr.Dataset) -> xr.Dataset:
    for variable in dataset.variables.values():
        fill = _DEFAULT_FILL.get(variable.dtype.str[1:])
        if fill is not None and (unwritten := variable.to_numpy() == variable.dtype.type(fill)).any():
            declared = variable.attrs.get("_FillValue", variable.attrs.get("missing_value"))
            if declared is None:
                variable.attrs["_FillValue"] = variable.dtype.type(fill)
            elif variable.dtype.kind == "f" and not isinstance(variable, xr.IndexVariable):
                variable.data = np.where(unwritten, np.nan, variable.to_numpy())
    return _cf.decoded(dataset)


def _row_dimension(dataset: xr.Dataset, is_sampled: bool) -> str:
    """Time; or else the longest dimension of a recording, and the one that most of a table's variables start with."""
    values = Counter[str]()
    for variable in dataset.data_vars.values():
        values.update(dict.fromkeys(map(str, variable.dims), variable.size))
    if not values:
        raise InputError("It holds only single values, so it is not a table.")
    if timed := [dim for dim in values if _is_time(dim, dataset)]:
        return max(timed, key=lambda dim: (values[dim], dataset.sizes[dim]))
    if is_sampled:
        largest = max(dataset.data_vars.values(), key=lambda variable: variable.size)
        return str(max(largest.dims, key=largest.sizes.__getitem__))
    return Counter(str(one.dims[0]) for one in dataset.data_vars.values() if one.ndim).most_common(1)[0][0]


def _is_time(dim: str, dataset: xr.Dataset) -> bool:
    along = [(leaf(str(name)), one) for name, one in dataset.variables.items() if one.dims == (dim,)]
    return (
        mentions_time(leaf(dim))
        or (dim in dataset.coords and seconds_in(str(dataset[dim].attrs.get("units", ""))) is not None)
        or any(one.dtype.kind == "M" or is_only_time_name(name) for name, one in along)
    )


def _spread(dataset: xr.Dataset, dim: str) -> tuple[pd.DataFrame, dict[str, str]]:
    columns, units, left = {}, {}, []
    for name in map(str, [*dataset.coords, *dataset.data_vars]):
        variable = dataset[name]
        if dim not in variable.dims:
            left += [name] * (variable.ndim > 0 and name in dataset.data_vars)
            continue
        variable = variable.transpose(dim, ...)
        values = variable.to_numpy()
        labels = [variable[other].to_numpy().astype(str) for other in variable.dims[1:]]
        for position in np.ndindex(values.shape[1:]):
            label = "_".join([name, *(axis[i] for axis, i in zip(labels, position, strict=True))])
            columns[label] = values[:, *position]
            units[label] = str(variable.attrs.get("units", ""))
    if left:
        warn(f"{listing(left)} left out, for not lying along {dim!r}.", "Choose with variables=.")
    return pd.DataFrame(columns), units


def _check_axes(found: Found, dataset: xr.Dataset, dim: str) -> None:
    """Keep a recording's other axes from passing as channels."""
    if deep := [name for name, array in dataset.data_vars.items() if array.ndim > 2 and dim in array.dims]:
        warn(f"each entry of {listing(deep)} is taken as a channel. If some are records, save them apart.")
    if dim not in found.frame or _is_time(dim, dataset):
        return
    if unit := found.units.get(dim):
        found.not_a_recording = against(SPECTRUM if hertz_in(unit) else dim)
    elif found.frame[dim].dtype.kind == "f" and "time" not in found.frame and not dim.lower().startswith("freq"):
        found.frame = found.frame.rename(columns={dim: "time"})
    elif found.frame[dim].dtype.kind in "iu":
        found.frame = found.frame.drop(columns=dim)


def _name_by_labels(found: Found, array: xr.DataArray) -> None:
    """For one array, as xarray saves a recording: its labels are the channels."""
    found.frame = found.frame.rename(columns=lambda label: label.removeprefix(f"{array.name}_"))
    found.units = {label.removeprefix(f"{array.name}_"): unit for label, unit in found.units.items()}
    if "units" in array.coords and array["units"].ndim == 1:
        found.units |= {str(label): str(unit) for label, unit in array["units"].to_series().items()}
