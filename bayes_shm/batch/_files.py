"""Which files make up an archive, and when each was recorded."""

import datetime
import fnmatch
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import xarray as xr

from bayes_shm._errors import InputError, warn
from bayes_shm.io._reading import Reading
from bayes_shm.io._recordings import recording_from
from bayes_shm.io._times import as_time, to_utc

__all__ = ["Reading"]

type Files = str | Path | Iterable[str | Path] | Listing

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".asc")
SUFFIXES = (*_TEXT_SUFFIXES, ".tdms", ".uff", ".unv", ".mat", ".nc", ".npy", ".npz", ".parquet", ".xlsx", ".zip", ".gz")
_TIME_IN_NAME = re.compile(
    r"(?<!\d)((?:19|20)\d\d)([-_./]?)(\d\d)\2(\d\d)"
    r"(?:[-_T /]*(\d\d)[-_:.h]?(\d\d)(?:[-_:.m]?(\d\d))?|[_T](\d\d))?(?!\d)"
)


class Listing(NamedTuple):
    """A folder, and the names of the recordings below it."""

    folder: Path
    names: list[str]


def find_files(files: Files, pattern: str | None) -> Listing:
    """The recordings in natural order, with `2` before `10`."""
    if isinstance(files, Listing):
        return files
    if isinstance(files, str | Path) and Path(files).expanduser().is_dir():
        folder = Path(files).expanduser().absolute()
        names = [name for name in _walk(folder) if pattern or Path(name).suffix.lower() in SUFFIXES]
    else:
        paths = [Path(file).expanduser().absolute() for file in ([files] if isinstance(files, str | Path) else files)]
        if absent := [path for path in paths if not path.is_file()]:
            raise FileNotFoundError(f"There is no folder or file {absent[0]}. Check the path.")
        folder = Path(os.path.commonpath([path.parent for path in paths] or [Path.cwd()]))
        names = list({path.relative_to(folder).as_posix() for path in paths})
    if pattern is not None:
        names = [name for name in names if _matches(name, pattern)]
    if not names:
        wanted = f"matches {pattern!r}" if pattern else f"ends in {', '.join(SUFFIXES)}"
        raise InputError(f"No file in {folder} {wanted}. Check the folder, or give another pattern.")
    names.sort(key=lambda name: (re.sub(r"\d+", lambda digits: digits[0].zfill(20), name), name))
    return Listing(folder, names)


def _walk(folder: Path) -> Iterator[str]:
    def unreadable(error: OSError) -> None:
        warn(f"The folder {error.filename} is passed over: {error.strerror}.")

    for parent, folders, files in folder.walk(on_error=unreadable, follow_symlinks=True):
        ancestors = {path.resolve() for path in (parent, *parent.parents)}
        folders[:] = [name for name in folders if name[0] != "." and (parent / name).resolve() not in ancestors]
        prefix = "".join(f"{part}/" for part in parent.relative_to(folder).parts)
        yield from (prefix + name for name in files if not name.startswith((".", "~$")))


def _matches(name: str, pattern: str) -> bool:
    return any(fnmatch.fnmatch(part.lower(), pattern.lower()) for part in (name, name.rpartition("/")[2]))


def read_dated(folder: Path, name: str, reading: Reading, name_format: str | None) -> xr.DataArray:
    """One recording, with its start taken from its name if `name_format` is given or the file states none."""
    recording = recording_from(folder / name, reading)
    if name_format is not None or "start_time" not in recording.attrs:
        start = _time_in_name(name, name_format)
        if start is not None:
            recording.attrs["start_time"] = to_utc(pd.Series([start]), reading.timezone, name)[0].isoformat()
    return recording


def _time_in_name(name: str, name_format: str | None) -> datetime.datetime | None:
    if name_format is not None:
        try:
            return datetime.datetime.strptime(Path(name).stem, name_format)
        except ValueError as error:
            raise InputError(f"The name {Path(name).stem!r} does not fit name_format={name_format!r}.") from error
    for found in reversed(list(_TIME_IN_NAME.finditer(name))):
        year, _, month, day, hour, minute, second, bare_hour = found.groups("0")
        try:
            clock = datetime.time(int(hour) + int(bare_hour), int(minute), int(second))
            return datetime.datetime.combine(datetime.date(int(year), int(month), int(day)), clock)
        except ValueError:  # digits that only looked like a date
            continue
    return None


def recordings(
    files: Files,
    *,
    pattern: str | None = None,
    reading: Reading | None = None,
    name_format: str | None = None,
    until: str | datetime.datetime | None = None,
) -> Iterator[xr.DataArray]:
    """The recordings of an archive one at a time, as `FeatureSet.fit` takes them.

    A file that cannot be read is passed over with a warning.

    Parameters
    ----------
    files, pattern, reading, name_format
        As for `extract`.
    until
        Take only the recordings that start before this time.
    """
    folder, names = find_files(files, pattern)
    end = None if until is None else as_time(until, "until")
    for name in names:
        try:
            recording = read_dated(folder, name, reading or Reading(), name_format)
        except (InputError, OSError) as error:
            warn(f"A file is passed over. {error}")
            continue
        if end is not None and "start_time" not in recording.attrs:
            raise InputError(f"{name} has no start time to compare with {end}. Give name_format, or a pattern instead.")
        if end is None or pd.Timestamp(recording.attrs["start_time"]) < end:
            yield recording
