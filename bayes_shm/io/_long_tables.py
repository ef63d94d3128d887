"""Long tables, which have a row for each time and sensor, spread into a column for each sensor."""

import dataclasses

import numpy as np
import pandas as pd

from bayes_shm._columns import labels
from bayes_shm._errors import InputError, listing
from bayes_shm._messages import option
from bayes_shm.io._cleaning import time_column
from bayes_shm.io._codes import mask_declared, mask_suspects
from bayes_shm.io._found import Found
from bayes_shm.io._notices import advice, refusal, warn
from bayes_shm.io._reading import Reading, fold, make_distinct, match_name, split_unit
from bayes_shm.io._sources import check_size
from bayes_shm.io.text._labels import is_label_name
from bayes_shm.io.text._numbers import to_numbers
from bayes_shm.io.time._time_names import is_counter_name, is_time_name, mentions_time

_VALUE_NAMES = ("value", "_value", "val", "reading", "measurement", "wert", "messwert", "valeur", "valor")
_UNIT_NAMES = ("unit", "units", "uom", "einheit", "unité")
_MOSTLY = 0.9  # of the rows; a logger drops a reading now and then


def spread(found: Found, reading: Reading, *, as_recording: bool) -> Found:
    """The table with a row for each time, in order, and a column for each label in the columns `names_from`."""
    frame, present = found.frame, list(found.frame.columns)
    naming = [match_name(name, present, "column") for name in reading.names_from or ()]
    time = _time_of(frame, reading)
    if time in naming:
        raise refusal(f"Column {time!r} holds the times.", "Give the column of sensors as names_from=.")
    others = [name for name in present if name not in (time, *naming, *found.time_parts)]
    measured = [match_name(name, present, "column") for name in reading.values_from or ()] or _values(frame[others])
    if time is not None and frame[time].dtype.kind not in "iufmM":
        raise refusal(f"Column {time!r} holds neither dates nor numbers.", "Give date_format=, or another time=.")
    if (blank := frame[[*filter(None, [time]), *naming]].isna().any(axis=1)).any():
        warn(f"{blank.sum()} row(s) lack a time or a name and are left out, first data row {blank.argmax() + 1}.")
        frame = frame[~blank]
    if frame.empty:
        raise InputError(f"No row has both a time and a name in {listing(naming)}. Check the columns.")
    first, *rest = (pd.Series(labels(frame, name), frame.index) for name in naming)
    sensor = first.str.cat(rest, sep="_") if rest else first
    # Without times, the n-th reading of each sensor makes the n-th row.
    stamps = sensor.groupby(sensor).cumcount() if time is None else frame[time]
    if (
        copies := pd.concat(
            [stamps, frame.drop(columns=[c for c in others if is_counter_name(c)])], axis=1, ignore_index=True
        ).duplicated()
    ).any():
        warn(f"{copies.sum()} row(s) repeat an earlier row exactly, time included, and are left out.")
        frame, sensor, stamps = frame[~copies], sensor[~copies], stamps[~copies]
    others = [name for name in others if name not in measured]
    row = _rows(stamps, sensor, frame[[] if as_recording else others], reading.stagger)
    codes, names = pd.factorize(sensor)
    _check_filled(stamps, sensor, row, reading, as_recording)
    columns = {} if time is None else {time: stamps.groupby(row).min()}
    units = {name: unit for name, unit in found.units.items() if name == time or name in others}
    stated = _carry_over(frame[others], row, sensor, columns, as_recording)
    check_size(8.0 * (row.max() + 1) * len(names) * len(measured))
    for value in measured:
        wide = pd.Series(frame[value].array, pd.MultiIndex.from_arrays([row, codes])).unstack()
        for j, name in enumerate(names):
            label = make_distinct([*columns, name if len(measured) == 1 else f"{split_unit(value)[0]}_{name}"])[-1]
            values = wide[j].rename(label)
            values = to_numbers(values, reading.decimal) if values.dtype.kind == "O" else values
            if values.dtype.kind in "iuf" and reading.missing != ():
                values = mask_suspects(mask_declared(values, reading.missing or ()), found.format_codes)
            columns[label] = values
            units[label] = stated.get(name) or found.units.get(value) or split_unit(name)[1]
    table = pd.DataFrame(columns).reset_index(drop=True)
    return dataclasses.replace(found, frame=table, units={k: unit for k, unit in units.items() if unit}, time_parts=())


def _time_of(frame: pd.DataFrame, reading: Reading) -> str | None:
    timed = (name for name in frame.columns if is_time_name(name) or is_time_name(name.strip("_")))
    return time_column(frame, reading) or next(timed, None)


def _values(others: pd.DataFrame) -> list[str]:
    """The column of readings: the one that is named so, or else the only one of numbers."""
    named = [name for name in others.columns if fold(split_unit(name)[0]) in _VALUE_NAMES]
    numbers = [name for name, kind in others.dtypes.items() if kind.kind in "iuf" and not is_counter_name(str(name))]
    candidates = named or numbers or list(others.columns)
    if not candidates:
        raise InputError("It has no column of readings beside its times and names. Export it again.")
    if len(candidates) > 1:
        raise refusal(f"The readings could be in any of {listing(candidates)}.", "Name them with values_from=.")
    return [str(candidates[0])]


def _rows(stamps: pd.Series, sensor: pd.Series, others: pd.DataFrame, stagger: float | None) -> np.ndarray:
    """The new row of each reading. Where sensors' names recur on several structures, each keeps rows of its own."""
    row = _scans(stamps, stagger)
    if not (clash := pd.MultiIndex.from_arrays([row, sensor]).duplicated()).any():
        return row
    for name, kind in others.dtypes.items():
        is_label = kind.kind == "O" or (kind.kind in "iu" and is_label_name(str(name)))
        if (
            is_label
            and not others[name].hasnans
            and others[name].value_counts().min() > len(others) / 2 / others[name].nunique() >= 1
        ):
            structure = pd.Series(pd.factorize(others[name])[0], stamps.index)
            own = stamps.groupby(structure).transform(lambda part: _scans(part, stagger)).astype(int)
            starts = stamps.groupby([structure, own]).transform("min")
            if not pd.MultiIndex.from_arrays([starts, structure, sensor]).duplicated().any():
                return stamps.groupby([starts, structure]).ngroup().to_numpy()
    fault = f"{sensor[clash].iloc[0]!r} has two readings for one row, at {stamps[clash].iloc[0]}."
    cure = advice(" Give a smaller stagger=.") if stagger else advice(" If the clocks went back, give timezone=.")
    raise refusal(fault + cure, "If another column tells them apart, add it to names_from=.")


def _scans(stamps: pd.Series, stagger: float | None) -> np.ndarray:
    """Number the scans in time order. One begins at the earliest stamp left, and takes all within `stagger` of it."""
    codes, distinct = pd.factorize(stamps, sort=True)
    if not stagger:
        return codes
    seconds = _seconds(pd.Series(distinct))
    following = np.searchsorted(seconds, seconds + stagger * (1 + 1e-6), side="right").tolist()  # allows for rounding
    begins, position = np.zeros(len(seconds), int), 0
    while position < len(seconds):
        begins[position], position = 1, following[position]
    return begins.cumsum()[codes] - 1


def _seconds(stamps: pd.Series) -> np.ndarray:
    since = stamps - stamps.min()
    return since.to_numpy(float) if stamps.dtype.kind in "iuf" else (since / pd.Timedelta(1, "s")).to_numpy()


def _check_filled(stamps: pd.Series, sensor: pd.Series, row: np.ndarray, reading: Reading, as_recording: bool) -> None:
    """Point out staggered stamps, which leave far more rows than any sensor has readings."""
    if reading.stagger is not None or row.max() + 1 <= 1.5 * sensor.value_counts().max():
        return
    if (
        stamps.nunique() < row.max() + 1
        or (steps := pd.Series(_seconds(stamps), stamps.index).sort_values().groupby(sensor).diff()).count() == 0
    ):
        return
    count = sensor.nunique()
    # Between the most that evenly staggered stamps span, and the step from one scan to the next.
    widest = float(steps.median()) * (1 - 0.5 / count)
    scans = pd.Series(_seconds(stamps)).groupby(_scans(stamps, widest))
    suggested = float(f"{min(widest, 1.25 * (scans.max() - scans.min()).max()):.3g}")  # with a margin for later files
    fault = f"sensors' stamps differ, so that most of the {row.max() + 1} rows lack most of them. "
    cure = "Give the longest delay within one scan, as in " + option("stagger", suggested) + ", or 0 to keep all apart."
    if as_recording:
        raise InputError(f"Its {fault}" + cure)
    warn(f"its {fault}" + cure)


def _carry_over(
    others: pd.DataFrame, row: np.ndarray, sensor: pd.Series, columns: dict[str, pd.Series], as_recording: bool
) -> dict[str, str]:
    """Add to `columns` those of `others` that have one value in each new row, and return each sensor's unit."""
    units, left = {}, []
    for name in others.columns:
        values = others[name]
        if fold(name) in _UNIT_NAMES:
            if (mixed := values.groupby(sensor).nunique() > 1).any():
                warn(f"the unit of {listing(mixed.index[mixed], 5)} changes, and the values are not converted.")
            units = values.groupby(sensor).first().dropna().astype(str).to_dict()
        elif not as_recording and values.notna().any() and values.groupby(row).nunique().max() <= 1:
            columns[name] = values.groupby(row).first()
        elif values.notna().any():
            left.append(name)
    if left:
        warn(
            f"{listing(left)} left out, for having no single value in a row.",
            "Choose with values_from= or names_from=.",
        )
    return units


def refuse_if_long(found: Found, reading: Reading) -> None:
    """Refuse a recording whose rows belong to several sensors, which would pass for one signal."""
    frame = found.frame
    for name, kind in frame.dtypes.items():
        is_text, is_named = kind.kind == "O", is_label_name(str(name))
        # Between a time and one column of readings, whole numbers may name the sensors under any heading.
        is_between = frame.shape[1] == 3 and name == frame.columns[1] and kind.kind in "iu"
        is_between = is_between and not (is_counter_name(str(name)) or mentions_time(str(name)))
        if not (is_text or (kind.kind in "iuf" and is_named) or is_between) or name in found.time_parts:
            continue
        if name != (time := _time_of(frame, reading)) and _tells_sensors_apart(
            frame[name], time and frame[time], is_text and is_named
        ):
            cure = "Give " + option("names_from", name) + advice(" for a channel of each, or names_from=[] if not.")
            raise InputError(f"Its rows belong to several sensors, named in {name!r}, as in a long table. " + cure)


def _tells_sensors_apart(names: pd.Series, times: pd.Series | None, is_likely: bool) -> bool:
    """Whether a few labels take turns, share their times, or each run through the same times one after another."""
    codes, distinct = pd.factorize(names)
    count = len(distinct)
    if not 2 <= count <= len(codes) / 2 or (codes < 0).mean() > 1 - _MOSTLY:
        return False
    readings = np.bincount(codes[codes >= 0])
    if names.dtype.kind != "O" and np.median(readings) < _MOSTLY * readings.max():
        return False  # the levels of a measured signal are not all as common, as sensors' numbers are
    changes = np.diff(codes) != 0
    if ((codes[count:] == codes[:-count]).mean() > _MOSTLY and changes.mean() > 0.5) or (
        is_likely and changes.mean() > 0.5
    ):
        return True
    if times is None or times.dtype.kind not in "iufmM":
        return False
    goes_back = np.diff(_seconds(times)) <= 0
    is_unique = pd.MultiIndex.from_arrays([codes, times]).duplicated().mean() < 1 - _MOSTLY
    return bool(
        is_unique and goes_back[changes].mean() >= 0.4 and goes_back[~changes].sum() <= (1 - _MOSTLY) * len(codes)
    )
