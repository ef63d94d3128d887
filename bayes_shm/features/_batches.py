"""Records of any provenance as a stream of small, checked and conditioned batches."""

import contextlib
import dataclasses
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._errors import InputError, listing, warn
from bayes_shm._messages import mention
from bayes_shm._parallel import progress
from bayes_shm.features.families._base import FeatureNames
from bayes_shm.features.fatigue._columns import count_columns
from bayes_shm.features.signals._conditioning import Conditioning
from bayes_shm.features.signals._quality import FLAGS, Quality
from bayes_shm.features.signals._signals import BATCH_VALUES, Signals, SignalsLike, as_signals

type Records = SignalsLike | Iterable[SignalsLike] | Mapping[Hashable, SignalsLike]

_STRETCH = 1024  # samples transposed at a time, so that they stay in the processor's cache


@dataclasses.dataclass(frozen=True, eq=False)
class Batch:
    """Some records as given, with flagged channels NaN, and conditioned too; and the flags (record, channel, flag)."""

    raw: Signals
    unfiltered: Signals
    signals: Signals
    flags: np.ndarray

    def rows(self) -> pd.DataFrame:
        """What is known of each record besides its features."""
        notes = [
            ", ".join(f"{self.raw.channels[channel]} {FLAGS[flag]}" for channel, flag in np.argwhere(flags)) or "ok"
            for flags in self.flags
        ]
        return pd.DataFrame({**self.raw.record_coords, "quality": notes}, self.raw.records)


def record_stacks(records: Records, sampling_rate: float | None) -> Iterator[Signals]:
    """Each array among the records, labelled by its key, else its start time, else its own labels or position."""
    if isinstance(records, np.ndarray | pd.DataFrame | xr.DataArray | xr.Dataset | Signals):
        records = [records]
    if isinstance(records, str | Path) or not isinstance(records, Iterable):
        raise InputError(f"records must be signals or a list of them, not {records!r}. Read files with read_recording.")
    items = records.items() if isinstance(records, Mapping) else ((None, item) for item in records)
    for key, item in items:
        if isinstance(item, str | Path):
            raise InputError(f"records must hold signals, not the name {str(item)!r}. Read it with read_recording.")
        signals = as_signals(item, sampling_rate, allow_missing=True, argument="records")
        yield signals if key is None else dataclasses.replace(signals, records=_keyed(key, signals), numbered=False)


def _keyed(key: Hashable, signals: Signals) -> pd.Index:
    return pd.Index([key], name="record", tupleize_cols=False).repeat(len(signals.records))


def batches(
    records: Records,
    sampling_rate: float | None,
    channels: Sequence[str | int] | None,
    conditioning: Conditioning,
    quality: Quality,
) -> Iterator[Batch]:
    """Cut, flag and filter the records a few at a time, holding all to the channels of the first."""
    names, sources, rows = channels, 0, 0
    for stack in record_stacks(records, sampling_rate):
        names = list(stack.channels) if names is None else names
        if channels is None and len(stack.channels) > len(names):
            raise InputError(
                f"The first record has the channels {listing(names)}, but a later one has "
                f"{listing(stack.channels)}. Name those to use in "
                + mention("set.channels", "FeatureSet(channels=[...])")
                + "."
            )
        cut = _numbered(conditioning._cut(_numbered(stack.select(names), sources)), rows)
        sources, rows = sources + len(stack.values), rows + len(cut.values)
        step = max(1, BATCH_VALUES // cut.values[0].size)
        for start in range(0, len(cut.values), step):
            yield _prepared(cut.take(slice(start, start + step)), conditioning, quality)
    if not rows:
        raise InputError("records is empty. Give at least one record.")


@contextlib.contextmanager
def counted(stream: Iterable[Batch], *, shown: bool) -> Iterator[Iterator[Batch]]:
    """The same batches, with a running count of their rows. A stream does not say how many are to come."""

    def counting() -> Iterator[Batch]:
        for batch in stream:
            yield batch
            for _ in batch.flags:
                advance()

    with progress(None, "Records", shown=shown) as advance:
        yield counting()


def _numbered(signals: Signals, start: int) -> Signals:
    """Carry on a running number from the records that came before."""
    if not signals.numbered:
        return signals
    return dataclasses.replace(signals, records=pd.RangeIndex(start, start + len(signals.values), name="record"))


def _prepared(raw: Signals, conditioning: Conditioning, quality: Quality) -> Batch:
    n_records, n_samples, n_channels = raw.values.shape
    series = np.empty((n_records, n_channels, n_samples))  # each channel in one piece, as most features read it
    for start in range(0, n_samples, _STRETCH):
        series[..., start : start + _STRETCH] = raw.values[:, start : start + _STRETCH].swapaxes(1, 2)
    flags = quality._flags(series.swapaxes(1, 2))
    series[flags.any(axis=-1)] = np.nan
    unfiltered = dataclasses.replace(raw, values=series.swapaxes(1, 2))
    return Batch(raw, unfiltered, conditioning._filter(unfiltered), flags)


def joined_rows(parts: Iterable[tuple[Batch, pd.DataFrame]]) -> pd.DataFrame:
    """One table of the batches' features and what else is known of their records."""
    found = [(batch.rows(), columns, batch.signals.sampling_rate) for batch, columns in parts]
    *sides, rates = zip(*found, strict=True)
    rows, features = (pd.concat(side) for side in sides)
    if max(rates) > 1.001 * min(rates):
        warn(
            f"The records' sampling rates run from {min(rates):g} to {max(rates):g} Hz, and most features "
            "depend on the rate. Bring them to one with "
            + mention("conditioning.resample_to", "Conditioning(resample_to=...)")
            + "."
        )
    if shared := [name for name in rows.columns if name in features.columns]:
        raise InputError(f"The records already carry {listing(shared)}. Rename them, or give the features a prefix.")
    flagged = rows["quality"][rows["quality"] != "ok"]
    if len(flagged):
        warn(
            f"{len(flagged)} of {len(rows)} records have a broken channel, first record {flagged.index[0]} "
            f"({flagged.iloc[0]}). The features that use it are missing; the 'quality' column names them all."
        )
    table = pd.concat([features.reset_index(drop=True), rows.reset_index(drop=True)], axis=1).set_axis(rows.index)
    counts = count_columns(features.columns)
    table.attrs["features"] = FeatureNames(name for name in features.columns if name not in counts)
    return table
