"""HDF5 files with no netCDF conventions, as named arrays; and the size of any HDF5 file before it is loaded."""

from typing import Any

import numpy as np
import xarray as xr

from bayes_shm._errors import FileFormatError
from bayes_shm._messages import mention
from bayes_shm.io._notices import warn
from bayes_shm.io._reading import Reading
from bayes_shm.io._sources import Source, check_size
from bayes_shm.io.formats import _cf
from bayes_shm.io.formats._arrays import Arrays, fields
from bayes_shm.io.formats._scopes import choose_names
from bayes_shm.io.formats._variables import Stored

_SHORT = 10_000  # values; arrays this small are loaded unasked, as they may describe the others


def read_hdf5(source: Source, reading: Reading) -> Stored | None:
    """The datasets, named `group/dataset`; None if the file is netCDF, whose size is then known to be in bounds."""
    import h5py

    with h5py.File(source.stream()) as file:
        if _plain(file.attrs.get("bayes_shm_kind")) == "fit":
            raise FileFormatError("It is a saved fit, not a table. Open it with " + mention("bayes_shm.load") + ".")
        entries: dict[str, Any] = {}
        file.visititems(entries.__setitem__)
        if any("pandas_type" in entry.attrs for entry in entries.values()):
            raise FileFormatError("It is a pandas store, which holds pickled objects. Save the table as Parquet.")
        datasets = {name: entry for name, entry in entries.items() if isinstance(entry, h5py.Dataset) and entry.size}
        axes = [name for name, entry in datasets.items() if entry.is_scale]
        is_netcdf = bool(axes) or "_NCProperties" in file.attrs
        needed = _needed(datasets, axes, reading)
        check_size(sum(max(8, entry.dtype.itemsize) * entry.size for entry in needed.values()), len(source.data))
        if is_netcdf:
            return None
        arrays: Arrays = {}
        zones: dict[str, str] = {}
        for name, entry in needed.items():
            is_ragged = isinstance(h5py.check_vlen_dtype(entry.dtype), np.dtype)
            if entry.external or is_ragged or h5py.check_ref_dtype(entry.dtype):
                warn(f"{name!r} is left out, for holding no plain array of its own.")
            else:
                variable = _decoded(name, entry)
                own = fields(name, variable.to_numpy())
                zones |= {f"{name}.units": variable.attrs.get("units", "")} if variable.dtype.kind == "M" else {}
                arrays |= own if name in own or len(needed) == 1 else {f"{name}/{key}": own[key] for key in own}
        attributes = {
            f"{name}.{key}".lstrip("."): _plain(value)
            for name, entry in ({"": file} | entries).items()
            for key, value in entry.attrs.items()
        }
    if not arrays:
        raise FileFormatError("It holds no arrays. Export it again.")
    return Stored(arrays, attributes | zones, is_hdf5=True)


def _needed(datasets: dict[str, Any], axes: list[str], reading: Reading) -> dict[str, Any]:
    """The datasets that will be loaded. An axis with no values of its own only gives a netCDF dimension its size."""
    compound = any(entry.dtype.names for entry in datasets.values())
    chosen = choose_names(reading.variables, list(datasets)) if reading.variables and not compound else list(datasets)
    lengths = {side for name in chosen for side in datasets[name].shape}
    return {
        name: entry
        for name, entry in datasets.items()
        if not _plain(entry.attrs.get("NAME", "")).startswith("This is a netCDF dimension but not")
        and (name in chosen or name in axes or entry.size < _SHORT or (entry.ndim == 1 and len(entry) in lengths))
    }


def _decoded(name: str, dataset: Any) -> xr.Variable:
    values = np.asarray(_plain(dataset[()]))
    coding = {key: _plain(dataset.attrs[key]) for key in _cf.ATTRIBUTES if key in dataset.attrs}
    variable = xr.Variable([f"axis_{j}" for j in range(values.ndim)], values, coding)
    return (
        _cf.decoded(xr.Dataset({name: variable})).variables[name] if coding and values.dtype.kind in "iuf" else variable
    )


def _plain(value: Any) -> Any:
    """Text for bytes, and a single value for an attribute of one."""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, np.ndarray) and value.dtype.kind in "SO":
        value = np.array([str(_plain(item)) for item in value.flat]).reshape(value.shape)
    is_single = isinstance(value, np.generic | np.ndarray) and value.size == 1 and not value.dtype.names
    return value.item() if is_single else value
