"""TDMS and UFF 58 files, which hold channels that each have a time base of their own."""

import contextlib
import dataclasses
import re
import tempfile
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_shm._errors import FileFormatError, InputError, import_extra, listing, warn
from bayes_shm.io._encoding import as_utf8, repair
from bayes_shm.io._reading import Reading, fold, match_name
from bayes_shm.io._sampling import simplest_rate
from bayes_shm.io._sources import Source
from bayes_shm.io._times import is_time_name

_DIRECTIONS = ("", "X", "Y", "Z", "RX", "RY", "RZ")
_UFF_TIME_FUNCTIONS = (0, 1)
_UFF_FREQUENCY_AXIS = 18


@dataclasses.dataclass(frozen=True)
class Channel:
    """One signal. Its abscissa is given by `rate`, or by `abscissa`, or not at all."""

    name: str
    values: np.ndarray
    unit: str = ""
    group: str = ""
    rate: float | None = None
    abscissa: np.ndarray | None = None
    start: np.datetime64 | None = None
    is_spectrum: bool = False


def read_channels(source: Source, reading: Reading, wanted: tuple[str, ...] | None) -> pd.DataFrame:
    """The wanted channels side by side; attributes give the units, and any sampling rate and start."""
    channels = _read_tdms(source) if source.kind == "tdms" else _read_uff(source, reading)
    if not channels:
        raise FileFormatError("It holds no channel with data.")
    channels = _choose(_with_distinct_names(channels), wanted, reading.sampling_rate)
    _check_one_time_base(channels)
    first = channels[0]
    columns = {channel.name: channel.values for channel in channels}
    if first.abscissa is not None:
        columns = {"frequency" if first.is_spectrum else "time": first.abscissa} | columns
    frame = pd.DataFrame(columns)
    found = {"sampling_rate": first.rate, "start_time": None if first.start is None else pd.Timestamp(first.start)}
    frame.attrs = {name: value for name, value in found.items() if value is not None}
    frame.attrs["units"] = {channel.name: channel.unit for channel in channels if channel.unit}
    return frame


def _read_tdms(source: Source) -> list[Channel]:
    file = import_extra("nptdms", "loggers", "Reading TDMS files").TdmsFile.read(source.stream())
    if file.file_status.incomplete_final_segment:
        raise FileFormatError(
            "The TDMS file is truncated: its last segment is incomplete. If the logger is still writing, read it later."
        )
    return [
        _tdms_channel(channel, dict(file.properties) | dict(group.properties) | dict(channel.properties))
        for group in file.groups()
        for channel in group.channels()
        if len(channel)
    ]


def _tdms_channel(channel: Any, properties: dict[str, Any]) -> Channel:
    step, start = properties.get("wf_increment"), properties.get("wf_start_time")
    if isinstance(start, np.datetime64) and start > np.datetime64("1905"):  # LabVIEW's zero is the start of 1904
        start += np.timedelta64(round(1e6 * float(properties.get("wf_start_offset", 0))), "us")
    else:
        start = None
    return Channel(
        name=repair(channel.name).strip(),
        values=channel[:],
        unit=repair(str(properties.get("unit_string", properties.get("NI_UnitDescription", "")))),
        group=channel.group_name,
        rate=simplest_rate(1 / float(step), 1e-7) if step else None,
        start=start,
    )


def _read_uff(source: Source, reading: Reading) -> list[Channel]:
    pyuff = import_extra("pyuff", "loggers", "Reading UFF files")
    if not re.search(rb"\n {4}58b", source.data):  # text throughout, so an editor may have saved it
        text = re.sub(rb"(?m)^([-+.\dEe ]*\d) +$", rb"\1", as_utf8(source.data, reading.encoding))
        source = dataclasses.replace(source, data=text)
    with tempfile.TemporaryDirectory() as folder:  # pyuff reads only from a path
        path = Path(folder, "record.uff")
        path.write_bytes(source.data)
        file = pyuff.UFF(str(path))
        if hasattr(file, "read_datasets"):  # the names from pyuff 2.8 on
            read, kinds = file.read_datasets, file.get_dataset_types()
        else:
            read, kinds = file.read_sets, file.get_set_types()
        sets = [read(int(i)) for i in np.flatnonzero(kinds == 58)]
    if not source.data.rstrip().endswith(b"-1") or any(len(entry["data"]) != entry["num_pts"] for entry in sets):
        raise FileFormatError("The UFF file is truncated: its last data set is incomplete. Export it again.")
    return [_uff_channel(entry, source, reading) for entry in sets]


def _uff_channel(entry: dict[str, Any], source: Source, reading: Reading) -> Channel:
    def text(field: str) -> str:
        label = str(entry[field]).strip()
        return "" if label.upper() == "NONE" else _restore(label, source.data, reading.encoding)

    direction = int(entry["rsp_dir"])
    place = f"{entry['rsp_node']}{'+-'[direction < 0]}{_DIRECTIONS[abs(direction)]}" if entry["rsp_node"] else ""
    is_spectrum = (
        entry["func_type"] not in _UFF_TIME_FUNCTIONS or entry["abscissa_spec_data_type"] == _UFF_FREQUENCY_AXIS
    )
    seconds = 1e-3 if text("abscissa_axis_units_lab") == "ms" else 1.0
    is_even = bool(entry["abscissa_spacing"]) and not is_spectrum
    start = None
    with contextlib.suppress(ValueError):  # the standard reserves this line for the date, but does not insist
        start = pd.to_datetime(text("id3"), format="%d-%b-%y %H:%M:%S").to_datetime64() if text("id3") else None
    return Channel(
        name=" ".join(filter(None, [text("rsp_ent_name"), place])) or text("id1") or "channel",
        values=entry["data"],
        unit=text("ordinate_axis_units_lab"),
        rate=simplest_rate(1 / (entry["abscissa_inc"] * seconds), 5e-6) if is_even else None,  # six digits are stored
        abscissa=None if is_even else entry["x"] * seconds,
        start=start,
        is_spectrum=is_spectrum,
    )


def _restore(label: str, data: bytes, encoding: str | None) -> str:
    """A label as the file spells it, where pyuff has replaced bytes that are not UTF-8."""
    if "\ufffd" in label:
        pattern = rb"[\x80-\xff]".join(re.escape(part.encode()) for part in label.split("\ufffd"))
        if found := re.search(pattern, data):
            return found[0].decode(encoding or "latin-1")
    return label


def _with_distinct_names(channels: list[Channel]) -> list[Channel]:
    """Channels that share a name get their group, or else their number, added to it."""
    names = [channel.name for channel in channels]
    grouped = [f"{channel.group}/{channel.name}" for channel in channels]
    return [
        channel
        if names.count(channel.name) == 1
        else dataclasses.replace(channel, name=full if grouped.count(full) == 1 else f"{channel.name}.{i + 1}")
        for i, (channel, full) in enumerate(zip(channels, grouped, strict=True))
    ]


def _choose(channels: list[Channel], wanted: tuple[str, ...] | None, rate: float | None) -> list[Channel]:
    if wanted is None:
        matching = [one for one in channels if rate and one.rate and np.isclose(one.rate, rate, rtol=1e-3)]
        return matching or channels
    by_name = {channel.name: channel for channel in channels}
    chosen: dict[str, Channel] = {}
    for name in wanted:
        group = [channel for channel in channels if name not in by_name and fold(channel.group) == fold(name)]
        for channel in group or [dataclasses.replace(by_name[match_name(name, list(by_name), "channel")], name=name)]:
            chosen[channel.name] = channel
    groups = {channel.group for channel in chosen.values()}
    clocks = {one.name: one for one in channels if one.group in groups and is_time_name(one.name)}
    return list((chosen | clocks).values())


def _check_one_time_base(channels: list[Channel]) -> None:
    by_rate = defaultdict(list)
    for channel in channels:
        by_rate[channel.rate].append(channel)
    if len(by_rate) > 1:
        parts = [
            f"{f'{rate:g} Hz' if rate else 'no stated rate'} for {listing((one.name for one in same), 3)}"
            + (f" in group {same[0].group!r}" if same[0].group else "")
            for rate, same in by_rate.items()
        ]
        raise InputError(
            f"Its channels have mixed sampling rates: {'; '.join(parts)}. Choose with channels=, which takes "
            "channel or group names, or take all channels of one rate with sampling_rate=."
        )
    first = channels[0]
    for other in channels[1:]:
        if len(other.values) != len(first.values) or not np.array_equal(other.abscissa, first.abscissa):  # type: ignore[arg-type]
            raise InputError(
                f"Channels {first.name!r} ({len(first.values)} samples) and {other.name!r} ({len(other.values)}) "
                "were not sampled together. Choose channels that were with channels=."
            )
        if first.rate and first.start is not None and other.start is not None and first.group:
            lag = abs(other.start - first.start) / np.timedelta64(1, "s")
            if lag > 0.5 / first.rate:
                warn(f"Channels {first.name!r} and {other.name!r} start {lag:g} s apart, but are read side by side.")
