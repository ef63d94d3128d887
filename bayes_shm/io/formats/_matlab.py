"""MAT files of every version as named arrays: structures, their arrays and cells are taken apart alike."""

import contextlib
import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from bayes_shm._errors import FileFormatError
from bayes_shm.io._notices import warn
from bayes_shm.io._reading import fold
from bayes_shm.io._sources import Source, check_size
from bayes_shm.io.formats._arrays import Arrays
from bayes_shm.io.text._stated_rates import is_rate_name
from bayes_shm.io.time._time_names import is_time_name

# A variable is an array, a structure (a dictionary), an array of structures (a tuple), a cell (a list) or None.
type Value = np.ndarray | dict[str, Value] | tuple[dict[str, Value], ...] | list[Value] | None
type Flat = Iterator[tuple[str, np.ndarray | str]]

_OBJECT = "A MATLAB string, table, datetime or other object cannot be read. Save plain arrays, or use writetable."
_MIXED = "It holds things of unlike kinds or sizes and no signal. Save them as separate variables."
_NAME_FIELDS = ("name", "label", "channel", "channel_name", "channelname", "id", "title")  # what a channel goes by
_COMPRESSED, _HEADER = 15, 128  # the type code miCOMPRESSED, and the bytes of a MAT 5 header


def read_matlab(source: Source) -> Arrays:
    """The variables; a structure's fields are named `structure.field`, unless it is the only variable."""
    variables = _read_hdf5(source) if source.kind == "mat73" else _read_old(source)
    arrays: Arrays = {}
    for variable, value in variables.items():
        for name, array in _flatten(variable, value, taken=set(variables) | set(arrays)):
            if isinstance(array, str):
                warn(f"variable {name!r} is left out. {array}")
            else:
                arrays[name] = array
    if not arrays:
        raise FileFormatError(f"It holds no arrays. {_OBJECT}")
    structures = {name.partition(".")[0] for name in arrays}
    if len(structures) == 1 and not structures & set(arrays):
        return {name.partition(".")[2]: values for name, values in arrays.items()}
    return arrays


def _flatten(name: str, value: Value, taken: set[str]) -> Flat:
    """Each array within a value, or the reason why a part is left out."""
    if isinstance(value, np.ndarray):
        yield from [(name, value)] * (value.size > 0)
    elif isinstance(value, dict):
        for field, item in value.items():
            yield from _flatten(f"{name}.{field}", item, taken)
    elif isinstance(value, tuple):
        yield from _flatten_structures(name, value, taken)
    elif isinstance(value, list):
        yield from _flatten_cell(name, value, taken)
    else:
        yield name, _OBJECT


def _is_signal(value: Value) -> bool:
    return isinstance(value, np.ndarray) and value.size > 1 and value.dtype.kind != "U"


def _flatten_structures(name: str, items: tuple[dict[str, Value], ...], taken: set[str]) -> Flat:
    """An array of structures: channels if each holds a signal, and otherwise the rows of a table."""
    fields = list(dict.fromkeys(field for item in items for field in item))
    signals = [field for field in fields if any(_is_signal(item.get(field)) for item in items)]
    sizes = [{np.shape(value) for item in items if _is_signal(value := item.get(field))} for field in signals]  # type: ignore[arg-type]
    labels = _labels(items, fields)
    is_long = any(max(shape) > len(items) for shapes in sizes for shape in shapes)
    is_timed = any(is_rate_name(field) or (field in signals and is_time_name(field)) for field in fields)
    if not (signals and (is_timed or (labels and is_long) or any(len(shapes) > 1 for shapes in sizes))):
        for field in fields:
            yield from _flatten_cell(f"{name}.{field}", [item.get(field) for item in items], taken, by_row=True)
        return
    measured = [field for field in signals if not is_time_name(field)]
    for i, item in enumerate(items):
        label = f"{name}_{i + 1}" if not labels else labels[i] if taken.isdisjoint(labels) else f"{name}.{labels[i]}"
        for field, value in item.items():
            yield from _flatten(label if [field] == measured else f"{label}.{field}", value, taken)


def _labels(items: tuple[dict[str, Value], ...], fields: list[str]) -> list[str]:
    for field in (field for field in fields if fold(field) in _NAME_FIELDS):
        texts = [item.get(field) for item in items]
        labels = [str(text).strip() for text in texts if isinstance(text, np.ndarray) and text.dtype.kind == "U"]
        if len(set(labels) - {""}) == len(items):
            return labels
    return []


def _flatten_cell(name: str, items: list[Value], taken: set[str], *, by_row: bool = False) -> Flat:
    arrays = [item for item in items if isinstance(item, np.ndarray)]
    structures = tuple(item for item in items if isinstance(item, dict))
    if not items:
        return
    if len(structures) == len(items):
        if len(items) > 1 or any(map(_is_signal, structures[0].values())):
            yield from _flatten(name, structures if len(items) > 1 else structures[0], taken)
        else:
            yield name, _MIXED
    elif len(arrays) == len(items) and all(array.ndim == 0 or array.size == 0 for array in arrays):
        blank = "" if any(array.dtype.kind == "U" for array in arrays) else np.nan
        yield name, np.squeeze([array.item() if array.size else blank for array in arrays])
    elif all(map(_is_signal, items)) and len({array.shape for array in arrays}) == 1:
        # Vectors are the channels of one recording, and matrices are recordings of their own.
        yield name, np.squeeze(np.stack(arrays, axis=0 if by_row or arrays[0].ndim > 1 else 1))
    elif any(_is_signal(item) or isinstance(item, dict | list) for item in items):
        for i, item in enumerate(items):
            yield from _flatten(f"{name}_{i + 1}", item, taken)
    else:
        yield name, _OBJECT if any(item is None for item in items) else _MIXED


def _read_old(source: Source) -> dict[str, Value]:
    import scipy.io

    def convert(value: Any) -> Value:
        if type(value) is not np.ndarray:  # an object, a function or a sparse matrix
            return None
        if value.dtype.names:
            items = tuple({field: convert(item[field]) for field in value.dtype.names} for item in value.T.flat)
            return items[0] if len(items) == 1 else items
        is_cell = value.dtype.kind == "O"
        return _cell([convert(item) for item in value.T.flat], value.shape) if is_cell else np.squeeze(value)

    check_size(_unpacked_size(source.data), len(source.data))
    with contextlib.suppress(TypeError):  # how SciPy meets an object
        listed = scipy.io.whosmat(source.stream())
        check_size(8 * sum(math.prod(shape) for _, shape, kind in listed if kind != "sparse"))
    return {name: convert(value) for name, value in scipy.io.loadmat(source.stream()).items() if name[:2] != "__"}


def _cell(items: list[Value], shape: tuple[int, ...]) -> Value:
    """A cell's items, column by column; a grid of single numbers is a matrix."""
    is_grid = len(shape) == 2 and min(shape) > 1
    if is_grid and all(isinstance(item, np.ndarray) and item.ndim == 0 for item in items):
        return np.array(items).reshape(shape, order="F")
    return items


def _unpacked_size(data: bytes) -> int:
    """The bytes that the compressed variables of a version 7 file declare."""
    order, position, total = "<" if data[_HEADER - 2 : _HEADER] == b"IM" else ">", _HEADER, 0
    while data.startswith(b"MATLAB") and position + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, position)
        if kind == _COMPRESSED:
            tag = zlib.decompressobj().decompress(data[position + 8 : position + 8 + min(size, 4096)], 8)
            total += struct.unpack(f"{order}II", tag)[1]
        position += 8 + size
    return total


def _read_hdf5(source: Source) -> dict[str, Value]:
    import h5py

    total = 0

    def convert(entry: Any) -> Value:
        nonlocal total
        kind = entry.attrs.get("MATLAB_class", b"")
        kind = kind.decode() if isinstance(kind, bytes) else kind
        if "MATLAB_object_decode" in entry.attrs or "MATLAB_sparse" in entry.attrs or kind == "function_handle":
            return None
        if isinstance(entry, h5py.Group):
            return structure(entry)
        if "MATLAB_empty" in entry.attrs:
            return np.empty(0)
        total += entry.nbytes  # counted as they are read, since many references can lead to one array
        check_size(total, len(source.data))
        values = np.asarray(entry[()]).T  # MATLAB stores columns first
        if h5py.check_ref_dtype(entry.dtype):
            return _cell([convert(file[reference]) for reference in values.T.flat], values.shape)
        if kind == "char":
            return np.squeeze(["".join(map(chr, row)) for row in np.atleast_2d(values)])
        return np.squeeze(values["real"] + 1j * values["imag"] if values.dtype.names else values)

    def structure(group: Any) -> Value:
        # In an array of structures each field is a list of references, which unlike a cell has no class.
        if len(group) and all(
            isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype) and "MATLAB_class" not in item.attrs
            for item in group.values()
        ):
            columns = [[convert(file[reference]) for reference in item[()].flat] for item in group.values()]
            return tuple(dict(zip(group, row, strict=True)) for row in zip(*columns, strict=True))
        return {field: convert(item) for field, item in group.items()}

    with h5py.File(source.stream()) as file:
        return {name: convert(entry) for name, entry in file.items() if not name.startswith("#")}
