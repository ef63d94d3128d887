"""miniSEED, versions 2 and 3, in which each channel has its own start, gaps and end."""

import dataclasses
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_shm._errors import FileFormatError, import_extra, listing
from bayes_shm.io._found import Found
from bayes_shm.io._notices import refusal, warn
from bayes_shm.io._reading import Reading, fold
from bayes_shm.io._sources import Source, check_size
from bayes_shm.io.formats._channels import Channel, by_rate, choose, mixed_rates, side_by_side
from bayes_shm.io.time._rates import simplest_rate

_SAME_RATE = 1e-4  # libmseed's own tolerance
_OUT_OF_STEP = 0.1  # of a sample; a phase error of 18 degrees at the Nyquist frequency


class _Record(NamedTuple):
    nanoseconds: int
    rate: float
    values: np.ndarray


def read_miniseed(source: Source, reading: Reading, *, as_recording: bool) -> Found:
    """The channels, named `NET.STA.LOC.CHA`, on one grid of times; a recording spans the time that all of them do."""
    records = _records(source)
    names = {
        name: Channel(name, np.empty(0), group=name.split(".")[1], rate=own[0].rate) for name, own in records.items()
    }
    records = {name: sorted(own, key=lambda record: record.nanoseconds) for name, own in records.items()}
    wanted = reading.channels and tuple(full for name in reading.channels for full in _standing_for(name, list(names)))
    chosen = [one.name for one in choose(list(names.values()), reading.replace(channels=wanted))]
    chosen = [next(name for name in records if fold(name) == fold(spelt)) for spelt in chosen]
    rate = _one_rate({name: records[name] for name in chosen})
    origin = min(records[name][0].nanoseconds for name in chosen)
    table = pd.concat({name: _on_grid(name, records[name], origin, rate) for name in chosen}, axis=1).sort_index()
    _warn_of_skew({name: (records[name][0].nanoseconds - origin) * 1e-9 * rate for name in chosen})
    if as_recording:
        table = _common_part(table, reading)
    steps = table.index.to_numpy()
    timing: dict[str, Any] = {"rate": rate, "start": pd.Timestamp(origin, tz="UTC"), "offset": steps[0] / rate}
    timing["abscissa"] = None if steps[-1] - steps[0] == len(steps) - 1 else steps / rate
    units = {name: "counts" * (records[name][0].values.dtype.kind == "i") for name in chosen}
    channels = [Channel(name, table[name].to_numpy(), units[name], **timing) for name in chosen]
    if reading.channels and len(reading.channels) == len(channels):
        spelt = [
            name if fold(name) != fold(names[one.name].group) else one.name
            for name, one in zip(reading.channels, channels, strict=True)
        ]
        channels = [dataclasses.replace(one, name=name) for name, one in zip(spelt, channels, strict=True)]
    return side_by_side(channels, reading.replace(channels=None, columns=None))


def _records(source: Source) -> dict[str, list[_Record]]:
    pymseed = import_extra("pymseed", "loggers", "Reading miniSEED files")
    records, logs, position, size = defaultdict(list), set(), 0, 0
    try:
        for record in pymseed.MS3Record.from_buffer(source.data, unpack_data=True):
            position, size = position + record.reclen, size + 8 * record.numsamples
            check_size(size)
            name = ".".join(pymseed.sourceid2nslc(record.sourceid))
            if record.sampletype in ("i", "f", "d") and record.samprate > 0 and record.numsamples:
                records[name].append(_Record(record.starttime, record.samprate, record.np_datasamples.copy()))
            elif record.numsamples:
                logs.add(name)
    except pymseed.MiniSEEDError as error:
        if not position or error.status_code != pymseed.clibmseed.MS_ENDOFFILE:
            raise FileFormatError(f"The miniSEED file is damaged at byte {position} ({error}). Restore it.") from error
        warn("the file is cut short, and its unfinished last record is left out.")
    if logs:
        warn(f"{listing(sorted(logs))} left out, for holding messages and no signal.")
    return records


def _standing_for(wanted: str, names: list[str]) -> list[str]:
    """The channels that end in a code such as `HNZ`, or else the name as it is."""
    return [name for name in names if fold(name).endswith(f".{fold(wanted)}")] or [wanted]


def _one_rate(records: dict[str, list[_Record]]) -> float:
    rates = dict.fromkeys((name, record.rate) for name, own in records.items() for record in own)
    if len(groups := by_rate(rates, _SAME_RATE)) > 1:
        raise mixed_rates(groups)
    return simplest_rate(next(iter(records.values()))[0].rate, 1e-7)


def _on_grid(name: str, records: list[_Record], origin: int, rate: float) -> pd.Series:
    """A channel's samples by their count of steps from the origin."""
    steps, step, time = [], 0.0, origin
    for record in records:  # counted from the record before, so that a clock's slow drift makes no gap
        step, time = step + round((record.nanoseconds - time) * 1e-9 * rate), record.nanoseconds
        steps.append(int(step) + np.arange(len(record.values)))
    samples = pd.Series(np.concatenate([record.values for record in records]).astype(float), np.concatenate(steps))
    if samples.index.is_unique:
        return samples
    if (samples.groupby(level=0).nunique() > 1).any():
        raise refusal(f"Records of {name!r} overlap with different values.", "Mend the file, or choose with channels=.")
    return samples[~samples.index.duplicated()]


def _warn_of_skew(firsts: dict[str, float]) -> None:
    if skewed := [name for name, steps in firsts.items() if abs(steps - round(steps)) > _OUT_OF_STEP]:
        warn(f"{listing(skewed)} were sampled between the others' samples, and are moved to the nearest.")


def _common_part(table: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    firsts, lasts = (table.apply(end) for end in (pd.Series.first_valid_index, pd.Series.last_valid_index))
    common = table.loc[firsts.max() : lasts.min()]
    # A sample that one channel lacks is a gap in the recording.
    common = common if reading.gaps == "nan" else common.dropna()
    if common.empty:
        raise refusal(f"{firsts.idxmax()!r} and {lasts.idxmin()!r} share no time.", "Choose with channels=.")
    if (firsts.nunique(), lasts.nunique()) != (1, 1):
        warn(f"its channels begin or end at different times; the {len(common)} samples in common are kept.")
    return common
