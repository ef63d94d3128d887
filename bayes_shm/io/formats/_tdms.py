"""TDMS files: npTDMS gives the values, and their axes, scales, bursts and unfinished ends are checked here."""

import dataclasses
import struct
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_shm._errors import FileFormatError, import_extra, listing
from bayes_shm.io._found import Found
from bayes_shm.io._notices import advice, warn
from bayes_shm.io._reading import Reading, fold, split_unit
from bayes_shm.io._sources import Source
from bayes_shm.io.formats._channels import SPECTRUM, Channel, burst_times, choose, side_by_side
from bayes_shm.io.text._encoding import repair
from bayes_shm.io.time._rates import hertz_in, simplest_rate
from bayes_shm.io.time._time_names import mentions_time, seconds_in

_LEAD_IN = 28  # bytes at the start of each segment
_HAS_DATA, _BIG_ENDIAN = 1 << 3, 1 << 6  # the flags kTocRawData and kTocBigEndian
_UNKNOWN_LENGTH = 2**64 - 1  # the length of a segment that was never closed
_TIMING = ("wf_start_time", "wf_start_offset", "wf_increment")  # the properties of a waveform's time axis
_SCALES = "Linear Polynomial Table RTD Thermistor Thermocouple Strain Add Subtract AdvancedAPI"  # npTDMS applies these

type Restated = list[tuple[int, dict[str, Any]]]


class _Segments(NamedTuple):
    """What the lead-ins of a file's segments tell."""

    readable: int
    is_cut: bool
    is_cut_copy: bool
    """Whether the file ends before the stated end of its first data, which no logger leaves behind."""
    restate_timing: bool


def read_tdms(source: Source, reading: Reading) -> Found:
    """The wanted channels of a TDMS file."""
    nptdms = import_extra("nptdms", "loggers", "Reading TDMS files")
    segments = _walk(source.data)
    if not segments.readable or (segments.is_cut_copy and reading.gaps != "longest"):
        cure = advice("; to take the samples that all channels have, give gaps='longest'.")
        fault = "The TDMS file is truncated within its first data. If it is still being copied, read it later"
        raise FileFormatError(fault + (cure if segments.readable else "."))
    source = dataclasses.replace(source, data=source.data[: segments.readable])
    file = nptdms.TdmsFile.read(source.stream())
    restated = _restated_timing(source) if segments.restate_timing else {}
    channels: list[Channel] = []
    stated: dict[int, dict[str, Any]] = {}
    for group in file.groups():
        inherited = dict(file.properties) | dict(group.properties)
        own = {channel: inherited | dict(channel.properties) for channel in group.channels() if len(channel)}
        made = [_channel(channel, properties, restated.get(channel.path, [])) for channel, properties in own.items()]
        stated |= {id(one.values): properties for one, properties in zip(made, own.values(), strict=True)}
        channels += _timed_by_own_clock(made)
    chosen = choose(channels, reading)
    chosen = _checked(chosen, [stated[id(one.values)] for one in chosen], reading)
    if segments.is_cut:
        chosen = _to_common_length(chosen)
    return side_by_side(chosen, reading.replace(channels=None, columns=None))


def _walk(data: bytes) -> _Segments:
    position, has_data, restate = 0, False, False
    while position < len(data):
        lead_in = data[position : position + _LEAD_IN]
        if len(lead_in) < _LEAD_IN or not lead_in.startswith(b"TDSm"):
            if data.find(b"TDSm", position + 1) >= 0:
                raise FileFormatError(f"The TDMS file is damaged at byte {position}. Restore it from a copy.")
            return _Segments(position if has_data else 0, True, False, restate)
        contents = int.from_bytes(lead_in[4:8], "little")
        length, metadata = struct.unpack(">QQ" if contents & _BIG_ENDIAN else "<QQ", lead_in[12:])
        position += _LEAD_IN
        if position + metadata > len(data):
            return _Segments(position - _LEAD_IN if has_data else 0, True, False, restate)
        restate |= has_data and any(name.encode() in data[position : position + metadata] for name in _TIMING)
        if position + length > len(data):
            return _Segments(len(data), True, not has_data and length != _UNKNOWN_LENGTH, restate)
        has_data |= bool(contents & _HAS_DATA) and length > metadata
        position += length
    return _Segments(len(data), False, False, restate)


def _restated_timing(source: Source) -> dict[str, Restated]:
    """For each channel, the timing that each segment states and the samples before it; npTDMS keeps only the last."""
    from nptdms.reader import TdmsReader

    restated: dict[str, Restated] = defaultdict(list)

    class TimingReader(TdmsReader):
        def _read_segment_metadata(self, *arguments: Any) -> Any:
            segment, properties = super()._read_segment_metadata(*arguments)
            for path, pairs in (properties or {}).items():
                if timing := {name: _plain(value) for name, value in pairs if name in _TIMING}:
                    before = self.object_metadata.get(path)
                    restated[path].append((before.num_values if before else 0, timing))
            return segment, properties

    TimingReader(source.stream()).read_metadata()
    return restated


def _plain(value: Any) -> Any:
    return value.as_datetime64("us") if hasattr(value, "as_datetime64") else value


def _channel(channel: Any, properties: dict[str, Any], restated: Restated) -> Channel:
    values = channel[:]
    bursts = _bursts(properties, restated, len(values))
    axis, scale = _axis(properties)
    unit = repair(str(properties.get("unit_string", properties.get("NI_UnitDescription", ""))))
    plain = Channel(repair(channel.name).strip(), values, unit, channel.group_name)
    steps = [scale * float(timing.get("wf_increment") or 0) for timing in bursts.values()]
    offsets = [scale * float(timing.get("wf_start_offset", 0)) for timing in bursts.values()]
    if not all(0 < step < np.inf for step in steps):
        return dataclasses.replace(plain, start=_start(bursts[0]), offset=offsets[0])
    if axis != "time":
        return dataclasses.replace(plain, axis=axis, abscissa=offsets[0] + steps[0] * np.arange(len(values)))
    starts = [_start(timing) for timing in bursts.values()]
    firsts = [
        offset + ((start - starts[0]).total_seconds() if start and starts[0] else 0.0)
        for start, offset in zip(starts, offsets, strict=True)
    ]
    # Many writers repeat the first segment's properties in every other.
    firsts = [first if i == 0 or first != firsts[i - 1] else np.nan for i, first in enumerate(firsts)]
    times = burst_times(firsts, np.diff([*bursts, len(values)]).tolist(), steps)
    rate = simplest_rate(1 / steps[0], 1e-7)
    return dataclasses.replace(plain, rate=rate, abscissa=times, start=starts[0], offset=offsets[0])


def _bursts(properties: dict[str, Any], restated: Restated, count: int) -> dict[int, dict[str, Any]]:
    """The timing in force from each sample on."""
    first_stated = {name: value for _, timing in reversed(restated) for name, value in timing.items()}
    current = {name: first_stated.get(name, properties[name]) for name in _TIMING if name in properties}
    bursts = {0: current}
    for position, timing in restated:
        if position < count:
            bursts[position] = current = current | timing
    return bursts


def _start(timing: dict[str, Any]) -> pd.Timestamp | None:
    start = timing.get("wf_start_time")
    is_set = isinstance(start, np.datetime64) and start > np.datetime64("1905")  # LabVIEW's zero is the start of 1904
    return pd.Timestamp(start, tz="UTC") if is_set else None


def _axis(properties: dict[str, Any]) -> tuple[str, float]:
    """What the samples lie along, and its unit in seconds or hertz."""
    name, bracketed = split_unit(repair(str(properties.get("wf_xname", ""))).strip())
    unit = repair(str(properties.get("wf_xunit_string", ""))).strip() or bracketed
    if hertz := hertz_in(unit):
        return SPECTRUM, hertz
    if seconds := seconds_in(unit):
        return "time", seconds
    if fold(name).startswith("freq"):
        return SPECTRUM, 1.0
    if unit or fold(name) == "order":
        return f"{'x' if mentions_time(name) or not name else name} [{unit}]".removesuffix(" []"), 1.0
    return "time", 1.0


def _timed_by_own_clock(group: list[Channel]) -> list[Channel]:
    """A group that has a channel of times goes by that, if its increment is only LabVIEW's default of 1."""
    has_clock = any(
        one.values.dtype.kind == "M" or (one.values.dtype.kind in "iuf" and mentions_time(one.name) and _rises(one))
        for one in group
    )
    if not has_clock:
        return group
    return [dataclasses.replace(one, rate=None, abscissa=None) if one.rate == 1 else one for one in group]


def _rises(channel: Channel) -> bool:
    return len(channel.values) > 1 and bool((channel.values[1:] > channel.values[:-1]).mean() > 0.9)


def _checked(channels: list[Channel], stated: list[dict[str, Any]], reading: Reading) -> list[Channel]:
    """The channels, with a warning for each whose scale cannot be applied or whose rate may be a default."""
    checked, undated = [], []
    for channel, properties in zip(channels, stated, strict=True):
        if scales := _unknown_scales(properties):
            warn(
                f"channel {channel.name!r} has a scale of the type {listing(scales)}, which cannot be "
                f"applied, so its values are raw readings and not {channel.unit or 'scaled'}. Export it scaled."
            )
            channel = dataclasses.replace(channel, unit="")
        if channel.rate == 1 and channel.start is None and "wf_start_offset" in properties:
            undated.append(channel.name)
        checked.append(channel)
    if undated and reading.sampling_rate is None:
        fault = f"{listing(undated, 3)} have no start and a wf_increment of 1, which is LabVIEW's default."
        warn(fault, "1 Hz is taken; give sampling_rate= to confirm or correct it.")
    return checked


def _unknown_scales(properties: dict[str, Any]) -> list[str]:
    if properties.get("NI_Scaling_Status") == "scaled" or properties.get("NI_Number_Of_Scales") == 0:
        return []
    return [kind for name, kind in properties.items() if name.endswith("]_Scale_Type") and kind not in _SCALES.split()]


def _to_common_length(channels: list[Channel]) -> list[Channel]:
    count = min(len(channel.values) for channel in channels)
    warn(
        f"the file is cut short, as when a logger loses power or is still writing. The {count} samples "
        "that all channels have are kept."
    )
    axes = [None if one.abscissa is None else one.abscissa[:count] for one in channels]
    return [dataclasses.replace(c, values=c.values[:count], abscissa=x) for c, x in zip(channels, axes, strict=True)]
