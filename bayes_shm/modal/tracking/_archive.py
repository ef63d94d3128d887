"""The modes of many records, from `identify` or from other software, in one padded layout."""

import dataclasses
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayes_shm._columns import column, numeric
from bayes_shm._errors import InputError, listing

type RecordsLike = Mapping[Any, xr.Dataset | None] | Iterable[xr.Dataset | None] | xr.Dataset | pd.DataFrame | Archive

SCALARS = ("frequency", "frequency_se", "damping", "damping_se", "harmonic")


@dataclasses.dataclass(frozen=True)
class Archive:
    """`values` are (record, slot) and `shapes` (record, slot, channel); NaN fills empty slots and absent channels."""

    index: pd.Index
    values: dict[str, np.ndarray]
    shapes: np.ndarray
    channels: pd.Index
    harmonics: np.ndarray = dataclasses.field(default_factory=lambda: np.empty((0, 0)))
    """The frequencies (record, slot) that were flagged as harmonics, which `values` then lacks."""

    def on_channels(self, channels: pd.Index) -> "Archive":
        """The archive with shapes on these channels, which are paired by name."""
        at = self.channels.astype(str).get_indexer(channels.astype(str))
        if len(channels) and (at < 0).all() and np.isfinite(self.values["frequency"]).any():
            raise InputError(
                f"The tracker needs shapes on the channels {listing(channels)}, but the records have "
                f"{listing(self.channels)}. Rename them, or learn a tracker from records like these."
            )
        padded = np.concatenate([self.shapes, np.full((*self.shapes.shape[:2], 1), np.nan)], axis=2)
        return dataclasses.replace(self, shapes=padded[:, :, at], channels=channels)


def as_archive(records: RecordsLike) -> Archive:
    """Check the modes of many records, and blank those flagged as harmonics."""
    if isinstance(records, Archive):
        return records
    if isinstance(records, xr.Dataset):
        archive = _from_padded(records)
    elif isinstance(records, pd.DataFrame):
        archive = _from_table(records)
    elif isinstance(records, Mapping):
        archive = _from_each(list(records.values()), pd.Index(list(records), name="record", tupleize_cols=False))
    elif isinstance(records, Iterable) and not isinstance(records, str | np.ndarray):
        each = list(records)
        archive = _from_each(each, pd.RangeIndex(len(each), name="record"))
    else:
        raise InputError(
            f"records must be results of identify, in a list or a dictionary, a Dataset along (record, mode) or a "
            f"table with a row per pole, not {type(records).__name__}."
        )
    if len(archive.index) == 0:
        raise InputError("records is empty. Give at least one record.")
    flagged = archive.values.pop("harmonic", 0) == 1
    archive = dataclasses.replace(archive, harmonics=np.where(flagged, archive.values["frequency"], np.nan))
    frequency = archive.values["frequency"] = np.where(flagged, np.nan, archive.values["frequency"])
    if (frequency <= 0).any() or np.isinf(frequency).any():
        raise InputError("records has frequencies that are not positive numbers. Mark empty places with NaN.")
    if (archive.values.get("damping", np.zeros(1)) >= 1).any():
        raise InputError("records has damping of 1 or more. Damping is a fraction: divide percentages by 100.")
    return archive


def along_records(values: pd.Series | ArrayLike, index: pd.Index, argument: str) -> pd.Series:
    """A value for each record: by label from a Series, missing where that has none, and otherwise in order."""
    if isinstance(values, pd.Series):
        if values.index.has_duplicates:
            raise InputError(f"{argument} has more than one value for a record. Keep one for each.")
        if not index.isin(values.index).any():
            raise InputError(
                f"The index of {argument} holds none of the records, such as {index[0]}. Index it by record, or give "
                "its values as a list in the records' order."
            )
        return values.reindex(index)
    if np.shape(values) != index.shape:
        raise InputError(f"{argument} has shape {np.shape(values)}. Give one for each of the {len(index)} records.")
    return pd.Series(values if isinstance(values, pd.Categorical) else np.asarray(values), index)


def _require_frequency(modes: xr.Dataset, n_dims: int, layout: str) -> None:
    if "frequency" not in modes or modes["frequency"].ndim != n_dims or "mode" not in modes["frequency"].dims:
        raise InputError(
            f"Modes need 'frequency' along {layout}, but the variables are {listing(modes.data_vars)} and the "
            f"dimensions {listing(modes.sizes)}. Rename them; put a single result of identify in a list."
        )
    if "shape" in modes and set(modes["shape"].dims) != {*modes["frequency"].dims, "channel"}:
        raise InputError(f"'shape' must lie along {layout} and 'channel', not {listing(modes['shape'].dims)}.")


def _scalars(modes: xr.Dataset, dims: tuple[Hashable, ...]) -> dict[str, np.ndarray]:
    return {name: modes.variables[name].transpose(*dims).to_numpy().astype(float) for name in SCALARS if name in modes}


def _from_padded(modes: xr.Dataset) -> Archive:
    _require_frequency(modes, 2, "(record, 'mode')")
    dims = (next(dim for dim in modes["frequency"].dims if dim != "mode"), "mode")
    values, index = _scalars(modes, dims), modes.get_index(dims[0])
    if "shape" not in modes:
        return Archive(index, values, np.empty((*values["frequency"].shape, 0), complex), pd.Index([]))
    shapes = modes["shape"].transpose(*dims, "channel").to_numpy().astype(complex)
    return Archive(index, values, shapes, modes.get_index("channel"))


def _from_each(each: list[Any], index: pd.Index) -> Archive:
    present = {row: modes for row, modes in enumerate(each) if modes is not None}
    for row, modes in present.items():
        if not isinstance(modes, xr.Dataset):
            raise InputError(f"Record {index[row]} is a {type(modes).__name__}. Give a result of identify, or None.")
        _require_frequency(modes, 1, "'mode'")
    shaped = {row: modes.get_index("channel") for row, modes in present.items() if "shape" in modes}
    channels = pd.Index(list(dict.fromkeys(name for names in shaped.values() for name in names)))
    size = (len(each), max((modes.sizes["mode"] for modes in present.values()), default=0))
    values, shapes = {"frequency": np.full(size, np.nan)}, np.full((*size, len(channels)), np.nan, complex)
    for row, modes in present.items():
        for name, entries in _scalars(modes, ("mode",)).items():
            if name not in values:
                values[name] = np.full(size, np.nan)
            values[name][row, : len(entries)] = entries
        if row in shaped:
            shape = modes.variables["shape"].transpose("mode", "channel").to_numpy()
            shapes[row][: len(shape), channels.get_indexer(shaped[row])] = shape
    return Archive(index, values, shapes, channels)


def _from_table(table: pd.DataFrame) -> Archive:
    rows, labels = pd.factorize(column(table, "record"))
    if (rows < 0).any():
        raise InputError("Column 'record' has missing labels. Fill them in, or drop those rows.")
    slots = pd.Series(rows).groupby(rows).cumcount().to_numpy()
    size = (len(labels), slots.max(initial=0) + 1)
    values = {name: np.full(size, np.nan) for name in SCALARS if name == "frequency" or name in table}
    for name, padded in values.items():
        padded[rows, slots] = numeric(table, [name], allow_missing=True)[:, 0]
    names = [name for name in table.columns if str(name).startswith("shape_")]
    shapes = np.full((*size, len(names)), np.nan, complex)
    try:
        shapes[rows, slots] = table[names].to_numpy().astype(complex)
    except (TypeError, ValueError) as error:
        raise InputError(f"The columns {listing(names)} must hold real or complex numbers ({error}).") from error
    channels = pd.Index([name.removeprefix("shape_") for name in names])
    return Archive(pd.Index(labels, name="record"), values, shapes, channels)
