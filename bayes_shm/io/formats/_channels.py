"""Channels that each have a time base of their own, chosen and put side by side."""

import dataclasses
import functools
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_shm._errors import FileFormatError, InputError, listing
from bayes_shm.io._found import Found, StatedRate
from bayes_shm.io._notices import advice, refusal, warn
from bayes_shm.io._reading import Reading, find_name, fold, match_name
from bayes_shm.io.time._rates import agree
from bayes_shm.io.time._starts import read_start, takes_date_format
from bayes_shm.io.time._time_names import is_time_name

SPECTRUM = "frequency"  # the name of the axis of a spectrum
_BY_CHANNELS = advice("channels= (columns= for a table), which takes channel or group names")
_LONGEST_SPAN = 3e9  # seconds, about a century, beyond which nanoseconds since 1970 overflow


@dataclasses.dataclass(frozen=True, eq=False)
class Channel:
    """One signal. Its abscissa is given by `abscissa`, or by `rate` and `offset`, or not at all.

    `start` is as the file has it, and `offset` and `abscissa` are seconds after it, unless `axis` names something
    other than time.
    """

    name: str
    values: np.ndarray
    unit: str = ""
    group: str = ""
    rate: float | None = None
    abscissa: np.ndarray | None = None
    start: Any = None
    offset: float = 0.0
    axis: str = "time"


def side_by_side(channels: list[Channel], reading: Reading, *, slack: float = 0.0) -> Found:
    """The wanted channels as one table. Starts that differ by over `slack` seconds and half a sample draw a warning."""
    channels = choose(channels, reading)
    _check_one_time_base(channels)
    first = channels[0]
    read = functools.cache(lambda start: read_start(start, reading))
    starts = {one.name: (read(one.start), one.offset if one.abscissa is None else 0.0) for one in channels}
    if first.axis == "time" and first.rate:
        warn_of_lags(starts, max(slack, 0.5 / first.rate))
    columns = {channel.name: _as_column(channel.values) for channel in channels}
    units = {channel.name: channel.unit for channel in channels if channel.unit}
    start, offset = starts[first.name]
    extent = abs(offset) if first.abscissa is None else np.fmax.reduce(np.abs(first.abscissa), initial=0)
    if first.axis == "time" and start is not None and extent > _LONGEST_SPAN:
        raise InputError(f"Its times reach {extent:g} s from its start, which cannot be. Correct the file.")
    if first.abscissa is not None:
        name = first.axis if first.axis not in columns else f"{first.axis} (axis)"
        is_dated = first.axis == "time" and start is not None
        columns = {name: _as_column(_after(start, first.abscissa)) if is_dated else first.abscissa} | columns
        units |= {name: "s"} if first.axis == "time" and not is_dated else {}
    is_even = first.rate is not None and first.abscissa is None
    return Found(
        pd.DataFrame(columns),
        units,
        rates=[StatedRate(first.rate, "its header")] if first.rate and is_even else [],
        start=None if start is None else start + pd.Timedelta(seconds=offset),
        not_a_recording="" if first.axis == "time" else against(first.axis),
        channels_chosen=True,
        needs_times=is_even,
        used_date_format=takes_date_format(first.start, reading),
    )


def against(axis: str) -> str:
    return "a spectrum against frequency" if axis == SPECTRUM else f"values against {axis!r}"


def _after(start: Any, seconds: np.ndarray) -> np.ndarray:
    return (start + pd.to_timedelta(np.rint(seconds * 1e9), unit="ns")).to_numpy()


def _as_column(values: np.ndarray) -> Any:
    """Times here are UTC already, and are marked so that `timezone=` leaves them alone."""
    return pd.DatetimeIndex(values, tz="UTC") if values.dtype.kind == "M" else values


def warn_of_lags(starts: Mapping[str, tuple[pd.Timestamp | None, float]], tolerance: float) -> None:
    """Point out channels that were not recorded together; each has a start, if known, and seconds after it."""
    origin = next((start for start, _ in starts.values() if start is not None), None)
    seconds = {
        name: offset + (0.0 if start is None else (start - origin).total_seconds())
        for name, (start, offset) in starts.items()
        if (start is None) == (origin is None)
    }
    early, late = min(seconds, key=seconds.__getitem__), max(seconds, key=seconds.__getitem__)
    if (lag := seconds[late] - seconds[early]) > tolerance:
        warn(
            f"channels {early!r} and {late!r} start {lag:g} s apart, but are read side by side.",
            "Choose those of one set-up with channels=.",
        )


def choose(channels: list[Channel], reading: Reading) -> list[Channel]:
    """The channels named by `channels` or `columns`, or else those at `sampling_rate`, with distinct names."""
    if not channels:
        raise FileFormatError("It holds no channel with data.")
    channels = _with_distinct_names(channels)
    by_name = {channel.name: channel for channel in channels}
    wanted = reading.channels or [name for name in reading.columns or () if find_name(name, list(by_name))]
    if not wanted:
        rate = reading.sampling_rate
        return [one for one in channels if rate and one.rate and np.isclose(one.rate, rate, rtol=1e-3)] or channels
    chosen: dict[str, Channel] = {}
    for name in wanted:
        group = [channel for channel in channels if name not in by_name and fold(channel.group) == fold(name)]
        for channel in group or [dataclasses.replace(by_name[match_name(name, list(by_name), "channel")], name=name)]:
            chosen[channel.name] = channel
    groups, taken = {channel.group for channel in chosen.values()}, set(map(fold, chosen))
    others = [one for one in channels if one.group in groups and fold(one.name) not in taken]
    clocks = [
        one for one in others if is_time_name(one.name.rpartition("/")[2]) or fold(one.name) == fold(reading.time)
    ]
    return [*chosen.values(), *clocks]


def _with_distinct_names(channels: list[Channel]) -> list[Channel]:
    """Channels that share a name get their group, or else their number, added to it."""
    names = [channel.name for channel in channels]
    grouped = [f"{channel.group}/{channel.name}" for channel in channels]
    uses, grouped_uses = Counter(names), Counter(grouped)
    longer = [full if grouped_uses[full] == 1 else f"{names[i]}.{i + 1}" for i, full in enumerate(grouped)]
    pairs = zip(channels, longer, strict=True)
    return [one if uses[one.name] == 1 else dataclasses.replace(one, name=name) for one, name in pairs]


def by_rate(rates: Iterable[tuple[str, float | None]], tolerance: float = 1e-6) -> dict[float | None, list[str]]:
    """The names at each distinct rate. By default, rates that differ only as single precision rounds them are one."""
    groups: dict[float | None, list[str]] = defaultdict(list)
    for name, rate in rates:
        groups[next((known for known in groups if known and rate and agree(known, rate, tolerance)), rate)].append(name)
    return groups


def mixed_rates(names: Mapping[float | None, Sequence[str]], cure: str = _BY_CHANNELS) -> InputError:
    parts = [f"{f'{rate:g} Hz' if rate else 'no stated rate'} for {listing(same, 3)}" for rate, same in names.items()]
    cure += advice(", or take all channels of one rate with sampling_rate=.")
    return InputError(f"Its channels have mixed sampling rates: {'; '.join(parts[:5])}. Choose with " + cure)


def _check_one_time_base(channels: list[Channel]) -> None:
    names = (f"{one.group}/{one.name}" if one.group and "/" not in one.name else one.name for one in channels)
    if len(groups := by_rate(zip(names, (one.rate for one in channels), strict=True))) > 1:
        raise mixed_rates(groups)
    first = channels[0]
    for other in channels[1:]:
        if len(other.values) != len(first.values) or other.axis != first.axis or not _same_abscissa(first, other):
            raise refusal(
                f"Channels {first.name!r} ({len(first.values)} samples) and {other.name!r} ({len(other.values)}) "
                "were not sampled together.",
                "Choose channels that were with channels= (columns= for a table).",
            )


def _same_abscissa(one: Channel, other: Channel) -> bool:
    if one.abscissa is None or other.abscissa is None:
        return one.abscissa is other.abscissa
    tolerance = 0.5 / one.rate if one.rate else 0.0
    return bool(np.allclose(one.abscissa, other.abscissa, rtol=0, atol=tolerance, equal_nan=True))


def burst_times(firsts: Sequence[float], counts: Sequence[int], steps: Sequence[float]) -> np.ndarray | None:
    """The time of each sample in bursts with these beginnings, lengths and steps; None if they run on unbroken."""
    begins = [firsts[0]]
    for first, count, step in zip(firsts[1:], counts, steps, strict=False):
        expected = begins[-1] + count * step
        begins.append(expected if np.isnan(first) or abs(first - expected) < step / 2 else first)
    if len(set(steps)) == 1 and abs(begins[-1] - begins[0] - sum(counts[:-1]) * steps[0]) < steps[0] / 2:
        return None
    return np.concatenate([b + s * np.arange(n) for b, n, s in zip(begins, counts, steps, strict=True)])
