"""The columns of a recording that could be its clock, and the choice among them."""

import dataclasses

import numpy as np
import pandas as pd

from bayes_shm._errors import InputError, listing
from bayes_shm._messages import mention, option
from bayes_shm.io._found import Found
from bayes_shm.io._notices import advice, refusal, warn
from bayes_shm.io._reading import Reading, find_name
from bayes_shm.io.time import _stamps
from bayes_shm.io.time._order import with_time_of_day
from bayes_shm.io.time._rates import agree, expected_rate
from bayes_shm.io.time._sampling import are_coarse
from bayes_shm.io.time._time_names import (
    is_only_time_name,
    is_time_name,
    mentions_time,
    seconds_in,
    unit_in_name,
)
from bayes_shm.io.time._times import COUNTS, DAY, count_format, from_counts
from bayes_shm.io.time._zones import zone_in

_NO_DATE = np.datetime64("1900-01-01")  # what a date_format of a clock time alone gives
_SCALES = (1.0, 1e-3, 1e-6, 1e-9)  # the units, in seconds, that loggers count in
_ROUGHLY = 0.05  # relative; well above a clock's jitter, and far below a wrong unit
_LOGGING_STEPS = (10, 15, 20, 30, 60, 120, 300, 600, 900, 1200, 1800)  # seconds, and whole hours besides
_FINEST_SECONDS = 1e-4  # numbers in the range of serial dates that step by less are no seconds


@dataclasses.dataclass(frozen=True, eq=False)
class Clock:
    """The time of each sample in seconds, from `origin` if there is a date; `caveat` tells of a guessed unit."""

    name: str
    seconds: np.ndarray
    origin: pd.Timestamp | None = None
    caveat: str = ""

    @property
    def step(self) -> float:
        return _usual_step(self.seconds)


def is_clock_vector(name: str, values: np.ndarray, unit: str = "") -> bool:
    """Whether numbers are times: by a name that means nothing else, or by one that suggests it if they also rise."""
    if is_only_time_name(name):
        return True
    is_timed = mentions_time(name) if _is_no_unit(unit) else seconds_in(unit) is not None
    if not is_timed or values.dtype.kind not in "iuf" or len(values) < 2:
        return False
    with np.errstate(invalid="ignore"):
        steps = np.diff(values.astype(float))
    return bool((steps > 0).mean() > 0.5 and (steps < 0).mean() < 0.01)


def _is_no_unit(unit: str) -> bool:
    return unit in ("", "-", "TS") or zone_in(unit) is not None


def find_clocks(found: Found, evident: str | None, reading: Reading) -> list[str]:
    """The columns of times, with the likeliest first. `evident` is the column that orders the rows, if one does."""
    frame = found.frame
    names = [str(name) for name in frame.columns if name not in found.time_parts]
    kinds = dict(zip(frame.columns, frame.dtypes, strict=True))
    dated = [name for name in names if kinds[name].kind in "mM"]
    possible = [name for name in names if name not in dated and (mentions_time(name) or name in found.units)]
    others = [name for name in possible if _is_clock(frame[name], found.units.get(name, ""))]
    first = [] if evident is None else [with_time_of_day(frame, evident)]
    others.sort(key=lambda name: not is_time_name(name))
    if clocks := list(dict.fromkeys([*first, *dated, *others])):
        return clocks
    if find_name("frequency", names[:1]) or (
        names and found.units.get(names[0]) == "Hz" and _rises_evenly(frame[names[0]])
    ):
        raise not_a_recording("a spectrum against frequency")
    if len(names) > 1 and len(frame) > 9 and names[0].endswith("_1") and _rises_evenly(frame[names[0]]):
        if expected_rate(found.rates, reading) is None and not _counts_samples(frame[names[0]]):
            cure = "Confirm with " + option("time", names[0]) + "."
            warn("its first column rises evenly, and is taken as seconds. " + cure)
        return names[:1]
    return []


def not_a_recording(content: str) -> InputError:
    return InputError(f"It holds {content}, not a recording in time. Use " + mention("read_table") + ".")


def _is_clock(values: pd.Series, unit: str) -> bool:
    name = str(values.name)
    if values.dtype.kind == "O":
        return is_time_name(name) or (mentions_time(name) and _is_clock_text(values))
    return is_clock_vector(name, values.to_numpy(), unit)


def _is_clock_text(values: pd.Series) -> bool:
    return any(_stamps.is_clock(str(cell)) for cell in _stamps.leading(values)[:1])


def _rises_evenly(values: pd.Series) -> bool:
    if values.dtype.kind not in "iuf":
        return False
    steps = values.astype(float).diff()[1:].to_numpy()
    return bool(steps.min() > 0.5 * np.median(steps) > 0)


def _counts_samples(values: pd.Series) -> bool:
    return values.dtype.kind in "iuf" and bool((values.diff()[1:] == 1).all())


def read_clock(found: Found, names: list[str], reading: Reading) -> Clock | None:
    """The times from the best of these columns, checked against the others, which may also supply the date."""
    frame, expected = found.frame, expected_rate(found.rates, reading)
    if not names or (reading.time is None and not mentions_time(names[0]) and _is_bare_count(names[0], found)):
        return None
    clocks, refusals = [], []
    for name in names:
        try:
            clocks.append(_clock(frame[name], found.units.get(name, ""), expected, reading))
        except InputError as error:
            if name == names[0] and (reading.time or len(names) == 1):
                raise
            refusals.append(error)
    if not clocks:
        raise refusals[0]
    fine = [clock for clock in clocks if len(names) == 1 or (np.isfinite(clock.step) and not are_coarse(clock.seconds))]
    if refusals and not fine:
        raise refusals[0]
    best = clocks[0] if reading.time or not fine else min(fine, key=lambda one: (one.origin is None, bool(one.caveat)))
    _check_agreement(best, [clock for clock in fine if clock is not best], reading)
    dated = next((one for one in clocks if one.origin is not None and one.origin != one.origin.normalize()), None)
    if best.origin is None and dated and np.isfinite(lead := dated.seconds[0] - best.seconds[0]):
        return Clock(best.name, best.seconds + lead, dated.origin, best.caveat)
    if best.caveat and best.origin is None and expected is None and best.step >= 1 and mentions_time(best.name):
        _question_slow_clock(best)
    return best


def _is_bare_count(name: str, found: Found) -> bool:
    """Whether an unnamed column is 0, 1, 2 and so on, which says nothing of the rate."""
    return name not in found.units and _counts_samples(found.frame[name])


def _question_slow_clock(clock: Clock) -> None:
    steps = f"{clock.name!r} names no unit and steps by {clock.step:g}, which "
    cure = advice(" Write its unit in the heading, or give sampling_rate=.")
    if clock.step > DAY:
        raise InputError(f"Column {steps}can hardly be seconds." + cure)
    warn(f"column {steps}is taken as seconds." + cure)


def _check_agreement(best: Clock, others: list[Clock], reading: Reading) -> None:
    def agrees(other: Clock) -> bool:
        scales = [10.0**power for power in range(-9, 10, 3)] if other.caveat or best.caveat else [1.0]
        is_count = bool(other.caveat) and other.step == 1
        spans = [np.nanmax(clock.seconds) - np.nanmin(clock.seconds) for clock in (other, best)]
        return is_count or any(agree(scale * spans[0], spans[1], _ROUGHLY) for scale in scales)

    contrary = [clock.name for clock in others if np.isfinite(best.step) and not agrees(clock)]
    if not contrary:
        return
    fault = f"{best.name!r} and {listing(contrary, 5)} run at different rates"
    if reading.time is None:
        raise refusal(f"Its clocks {fault}.", "Name one with time=, and the channels that go by it with channels=.")
    if reading.channels is None:
        warn(f"{fault}, and all channels are read by the first.", "Choose those that go by it with channels=.")


def _usual_step(values: np.ndarray) -> float:
    with np.errstate(invalid="ignore"):
        steps = np.abs(np.diff(values[:10_000]))
    steps = steps[(steps > 0) & np.isfinite(steps)]
    return float(np.median(steps)) if len(steps) else np.nan


def _clock(times: pd.Series, unit: str, expected: float | None, reading: Reading) -> Clock:
    name = str(times.name)
    if times.dtype.kind == "M":
        return _dated(times)
    if times.dtype.kind == "m":
        return Clock(name, times.dt.total_seconds().to_numpy())
    if times.dtype.kind == "O" and _is_clock_text(times):
        seconds = _stamps.clock_seconds(times)[0].to_numpy()
        return Clock(name, np.unwrap(seconds, period=DAY) if np.isfinite(seconds).all() else seconds)
    unit = unit_in_name(name) if _is_no_unit(unit) else unit
    scale = seconds_in(unit)
    if times.dtype.kind not in "iuf" or (unit and scale is None):
        raise refusal(
            f"Column {name!r} holds neither dates nor seconds ({times.iloc[0]} {unit}).",
            "Give date_format=, or name another column with time=.",
        )
    numbers = times.to_numpy(dtype=float, na_value=np.nan)
    if kind := _kind_of_dates(times, scale, expected):
        dates = from_counts(times, kind, reading.timezone)
        return dataclasses.replace(_dated(dates), caveat="" if scale else "its numbers are taken as dates")
    if scale:
        return Clock(name, numbers * scale)
    if expected and not are_coarse(numbers):  # the unit that fits the rate; a step of 1 may count the samples
        step, scales = _usual_step(numbers), (*_SCALES, 1 / expected)
        scale = next((scale for scale in scales if agree(step * scale * expected, 1, 4 * _ROUGHLY)), None)
    return Clock(name, numbers * (scale or 1.0), caveat="it names no unit")


def _dated(times: pd.Series) -> Clock:
    stamps = times.to_numpy()
    origin = np.fmin.reduce(stamps)
    is_undated = np.isnat(origin) or origin.astype("datetime64[D]") == _NO_DATE
    seconds = (stamps - origin) / np.timedelta64(1, "s")
    return Clock(str(times.name), seconds, None if is_undated else pd.Timestamp(origin))


def _kind_of_dates(times: pd.Series, scale: float | None, expected: float | None) -> str | None:
    """How numbers count dates, if they do. Where they could as well be seconds, that is an error."""
    kind = count_format(times)
    if kind is None or (scale is not None and (kind not in COUNTS or scale != COUNTS[kind].seconds)):
        return None
    step = _usual_step(times.to_numpy(dtype=float, na_value=np.nan))
    if kind in COUNTS:
        unit = COUNTS[kind].seconds
        if scale is not None or (expected and agree(step * unit * expected, 1, _ROUGHLY)):
            return kind
        if expected and any(agree(step * other * expected, 1, _ROUGHLY) for other in _SCALES):
            return None  # a time since the logger was switched on
        if unit <= 1:
            return kind
        if kind == "excel" and not _steps_as_a_log(step):  # the seconds since midnight pass through this range
            return None
    cure = option("date_format", kind) + advice(", or if they are seconds, sampling_rate=.")
    raise InputError(f"Column {times.name!r} looks like serial dates. Give " + cure)


def _steps_as_a_log(days: float) -> bool:
    """Whether a step, taken as days, is an interval that loggers are set to."""
    seconds = days * DAY
    usual = (*_LOGGING_STEPS, 3600 * max(np.rint(seconds / 3600), 1))
    return days < _FINEST_SECONDS or any(agree(seconds, step, 1e-3) for step in usual)
