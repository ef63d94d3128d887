"""MAT, NumPy, netCDF and Parquet files as named arrays, and named arrays as a table."""

import math
import zipfile
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import IO, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._errors import FileFormatError, InputError, import_extra, listing, warn
from bayes_shm.io._reading import Reading, match_name
from bayes_shm.io._sources import Source, check_size

type Arrays = dict[str, np.ndarray]

ARRAY_KINDS = ("mat", "mat73", "npy", "npz")
UNNAMED = "column"
_MATLAB_OBJECT = "A MATLAB table, datetime or other object cannot be read. Save plain arrays, or use writetable."


def read_arrays(source: Source) -> Arrays:
    """The variables of a MAT or NumPy file; a structure's fields are named `structure.field`."""
    if source.kind == "npy":
        return _fields(UNNAMED, _read_npy(source.stream()))
    if source.kind == "npz":
        with zipfile.ZipFile(source.stream()) as archive:
            stored = {name.removesuffix(".npy"): _read_npy(archive.open(name)) for name in archive.namelist()}
        return {name: values for key, array in stored.items() for name, values in _fields(key, array).items()}
    arrays = dict(_read_hdf5_mat(source) if source.kind == "mat73" else _read_old_mat(source))
    if not arrays:
        raise FileFormatError(f"It holds no arrays. {_MATLAB_OBJECT}")
    structures = {name.partition(".")[0] for name in arrays}
    if len(structures) == 1:
        arrays = {name.partition(".")[2] or name: values for name, values in arrays.items()}
    return {name: np.squeeze(values) for name, values in arrays.items()}


def _read_npy(stream: IO[bytes]) -> np.ndarray:
    formats = np.lib.format
    read_header = formats.read_array_header_1_0 if formats.read_magic(stream)[0] == 1 else formats.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        raise FileFormatError("It holds pickled objects, which can run code and are never opened. Save plain arrays.")
    check_size(math.prod(shape) * dtype.itemsize)
    stream.seek(0)
    return formats.read_array(stream, allow_pickle=False)


def _fields(name: str, array: np.ndarray) -> Arrays:
    return {field: array[field] for field in array.dtype.names} if array.dtype.names else {name: array}


def _read_old_mat(source: Source) -> Iterator[tuple[str, np.ndarray]]:
    import scipy.io

    def flatten(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
        if isinstance(value, Mapping):
            for field, item in value.items():
                yield from flatten(f"{name}.{field}", item)
            return
        if isinstance(value, list) and value and all(isinstance(item, Mapping) for item in value):
            yield from flatten(name, {field: [item[field] for item in value] for field in value[0]})
            return
        ragged = isinstance(value, list) and len({np.shape(item) for item in value}) > 1
        array = np.empty(0, dtype=object) if ragged else np.asarray(value)
        if array.dtype.kind == "O" and array.size and all(np.isscalar(item) for item in array.flat):
            array = np.array(array.tolist())
        if array.dtype.kind in "biufcU":
            yield name, array
        else:
            warn(f"{source.name}: variable {name!r} is left out. {_MATLAB_OBJECT}")

    try:
        check_size(8 * sum(math.prod(shape) for _, shape, _ in scipy.io.whosmat(source.stream())))
    except TypeError as error:  # how SciPy meets an object
        raise FileFormatError(_MATLAB_OBJECT) from error
    for name, value in scipy.io.loadmat(source.stream(), simplify_cells=True).items():
        if not name.startswith("__"):
            yield from flatten(name, value)


def _read_hdf5_mat(source: Source) -> Iterator[tuple[str, np.ndarray]]:
    import h5py

    def read(dataset: Any) -> np.ndarray:
        values = dataset[()].T  # MATLAB stores columns first
        if dataset.attrs.get("MATLAB_class") == b"char":
            return np.array(["".join(map(chr, row)) for row in np.atleast_2d(values)])
        if h5py.check_ref_dtype(dataset.dtype):
            items = [np.squeeze(read(file[reference])) for reference in values.flat]
            return np.array(items) if all(item.ndim == 0 for item in items) else np.empty(0, dtype=object)
        return values["real"] + 1j * values["imag"] if values.dtype.names else values

    with h5py.File(source.stream()) as file:
        entries: dict[str, Any] = {}
        file.visititems(entries.__setitem__)
        datasets = {name: entry for name, entry in entries.items() if isinstance(entry, h5py.Dataset)}
        check_size(sum(dataset.nbytes for dataset in datasets.values()))
        for name, dataset in datasets.items():
            if name.startswith("#") or "MATLAB_empty" in dataset.attrs:
                continue
            if "MATLAB_object_decode" in dataset.attrs or (values := read(dataset)).dtype.kind == "O":
                warn(f"{source.name}: variable {name!r} is left out. {_MATLAB_OBJECT}")
            else:
                yield name.replace("/", "."), values


def choose_variables(arrays: Arrays, reading: Reading) -> Arrays:
    """The arrays named by `variables`, or all."""
    if reading.variables is None:
        return arrays
    chosen = [match_name(name, list(arrays), "variable") for name in reading.variables]
    return {name: arrays[name] for name in chosen}


def arrays_to_frame(arrays: Arrays, source: str, length: int | None = None) -> pd.DataFrame:
    """The arrays of one length (by default the commonest) side by side, with single values as attributes."""
    lengths = Counter(len(values) for values in arrays.values() if values.ndim in (1, 2))
    if not lengths:
        shapes = listing(f"{name} {values.shape}" for name, values in arrays.items())
        raise InputError(f"It holds no vector or matrix to make a table of, only {shapes}.")
    length = length or max(lengths, key=lambda count: (lengths[count], count))
    columns, left = {}, []
    for name, values in arrays.items():
        values = values.astype(values.dtype.newbyteorder("="), copy=False)
        if values.shape == (length,):
            columns[name] = values
        elif values.ndim == 2 and length in values.shape:
            matrix = values.T if len(values) == length else values
            columns.update({f"{name}_{j + 1}": column for j, column in enumerate(matrix)})
        elif values.ndim:
            left.append(name)
    if left:
        warn(f"{source}: {listing(left)} left out, for not having {length} rows. Choose with variables=.")
    frame = pd.DataFrame(columns)
    frame.attrs = {name: values.item() for name, values in arrays.items() if values.ndim == 0}
    return frame


def read_netcdf(source: Source, reading: Reading) -> xr.Dataset:
    """The chosen variables, with declared fill values as NaN."""
    options: dict[str, Any] = {"engine": "h5netcdf", "phony_dims": "sort"}
    options = options if source.kind == "netcdf" else {"engine": "scipy"}
    with xr.open_dataset(source.stream(), decode_timedelta=False, **options) as opened:
        if opened.attrs.get("bayes_shm_kind") == "fit":
            raise FileFormatError("It is a saved fit, not a table. Open it with bayes_shm.load.")
        if not opened.data_vars:
            raise FileFormatError("It holds no variables outside groups. Open the group you need with xarray.")
        present = [str(name) for name in opened.data_vars]
        chosen = opened[[match_name(name, present, "variable") for name in reading.variables or present]]
        check_size(chosen.nbytes)
        return chosen.load()


def row_dimension(dataset: xr.Dataset) -> str:
    """The dimension along which rows or samples lie: time, or else the one that most variables start with."""
    for dim in map(str, dataset.sizes):
        if dim.lower() == "time" or dataset[dim].dtype.kind == "M":
            return dim
    firsts = Counter(str(variable.dims[0]) for variable in dataset.data_vars.values() if variable.ndim)
    if not firsts:
        raise InputError("It holds only single values, so it is not a table.")
    return firsts.most_common(1)[0][0]


def dataset_to_frame(dataset: xr.Dataset, source: str) -> pd.DataFrame:
    """One row for each step of the row dimension; other dimensions spread into columns named `variable_label`."""
    dim = row_dimension(dataset)
    columns, units, left = {}, {}, []
    for name in map(str, [*dataset.coords, *dataset.data_vars]):
        variable = dataset[name]
        if dim not in variable.dims:
            left += [name] * (variable.ndim > 0 and name in dataset.data_vars)
            continue
        variable = variable.transpose(dim, ...)
        values = variable.to_numpy()
        labels = [variable[other].to_numpy() for other in variable.dims[1:]]
        for position in np.ndindex(values.shape[1:]):
            label = "_".join([name, *(str(axis[i]) for axis, i in zip(labels, position, strict=True))])
            columns[label] = values[:, *position]
            units[label] = str(variable.attrs.get("units", ""))
    if left:
        warn(f"{source}: {listing(left)} left out, for not lying along {dim!r}. Choose with variables=.")
    frame = pd.DataFrame(columns)
    singles = {str(name): variable.item() for name, variable in dataset.data_vars.items() if variable.ndim == 0}
    simple = {name: value for name, value in dataset.attrs.items() if np.isscalar(value)}
    frame.attrs = simple | singles | {"units": {name: unit for name, unit in units.items() if unit}}
    return frame


def read_parquet(source: Source) -> pd.DataFrame:
    """The table, with a stored index as columns."""
    parquet = import_extra("pyarrow.parquet", "tables", "Reading Parquet files")
    file = parquet.ParquetFile(source.stream())
    check_size(8 * file.metadata.num_rows * file.metadata.num_columns)
    frame = file.read().to_pandas()
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        frame = frame.rename_axis("time")
    return frame.reset_index(drop=not any(name is not None and name not in frame for name in frame.index.names))
