"""NumPy and Parquet files."""

import math
import zipfile
from typing import IO

import numpy as np
import pandas as pd

from bayes_shm._columns import with_numpy_types
from bayes_shm._errors import FileFormatError, import_extra
from bayes_shm.io._found import Found
from bayes_shm.io._reading import make_distinct
from bayes_shm.io._sources import Source, check_size
from bayes_shm.io.text._stated_rates import rates_in_notes
from bayes_shm.io.time._starts import is_start_name
from bayes_shm.io.time._times import count_format

type Arrays = dict[str, np.ndarray]

UNNAMED = "column"  # the name of a bare array


def read_numpy(source: Source) -> Arrays:
    """The arrays of an npy or npz file."""
    packed = len(source.data)
    if source.kind == "npy":
        return fields(UNNAMED, _read_npy(source.stream(), packed))
    with zipfile.ZipFile(source.stream()) as archive:
        stored = {name.removesuffix(".npy"): _read_npy(archive.open(name), packed) for name in archive.namelist()}
    return {name: values for key, array in stored.items() for name, values in fields(key, array).items()}


def _read_npy(stream: IO[bytes], packed: int) -> np.ndarray:
    formats = np.lib.format
    read_header = formats.read_array_header_1_0 if formats.read_magic(stream)[0] == 1 else formats.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        raise FileFormatError("It holds pickled objects, which can run code and are never opened. Save plain arrays.")
    check_size(math.prod(shape) * dtype.itemsize, packed)
    stream.seek(0)
    return formats.read_array(stream, allow_pickle=False)


def fields(name: str, array: np.ndarray) -> Arrays:
    return {field: array[field] for field in array.dtype.names} if array.dtype.names else {name: array}


def read_parquet(source: Source) -> Found:
    """The table, with each level of a stored index as a column, unless it only numbers the rows."""
    parquet = import_extra("pyarrow.parquet", "tables", "Reading Parquet files")
    file = parquet.ParquetFile(source.stream())
    check_size(8 * file.metadata.num_rows * file.metadata.num_columns)
    stored = file.read().to_pandas(date_as_object=False)
    notes, frame = stored.attrs, with_numpy_types(stored)
    frame.attrs = {}
    for level in reversed(range(frame.index.nlevels)):
        labels = frame.index.get_level_values(level)
        is_row_number = labels.name is None and frame.index.nlevels == 1 and labels.dtype.kind in "iu"
        if is_row_number and count_format(labels.to_series()) is None:
            continue
        name = labels.name if labels.name is not None else "time" if labels.dtype.kind in "mM" else "index"
        if labels.name not in frame or not labels.equals(pd.Index(frame[name])):
            frame.insert(0, make_distinct([*map(str, frame.columns), str(name)])[-1], labels)
    frame = frame.reset_index(drop=True)
    stated = notes.pop("units", None)
    units = stated if isinstance(stated, dict) else dict.fromkeys(frame.columns, stated or "")
    start = next((value for name, value in notes.items() if is_start_name(name)), None)
    return Found(frame, units, notes, rates_in_notes(notes), stated_start=start)
