"""Which files make up an archive, and when each was recorded."""

import contextlib
import datetime
import fnmatch
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import xarray as xr

from bayes_shm._errors import InputError, listing, warn
from bayes_shm._messages import Message, mention, message_of
from bayes_shm.batch._cache import is_cache
from bayes_shm.batch._names import start_in_name
from bayes_shm.io._reading import Reading
from bayes_shm.io._recordings import recording_from
from bayes_shm.io._sources import binary_kind
from bayes_shm.io.time._instants import as_time

__all__ = ["Reading"]

type Files = str | Path | Iterable[str | Path] | Listing

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".asc")
_LOGGER_SUFFIXES = (".tdms", ".lvm", ".uff", ".unv", ".wav", ".mseed", ".miniseed", ".at2", ".vt2", ".dt2")
_ARRAY_SUFFIXES = (".mat", ".nc", ".h5", ".hdf5", ".npy", ".npz", ".parquet", ".xlsx")
SUFFIXES = (*_TEXT_SUFFIXES, *_LOGGER_SUFFIXES, *_ARRAY_SUFFIXES, ".zip", ".gz")
_SIGNED_BYTES = 100  # the length of SQLite's header, the longest signature looked for
_BRIDGE = 10  # missing samples in a row
PASSED_OVER = "It is passed over, as of no known format. Give a pattern that takes it, or one that leaves it out."


class Listing(NamedTuple):
    """A folder, the names of the recordings below it, and those of its other files."""

    folder: Path
    names: list[str]
    passed_over: tuple[str, ...] = ()

    def warn_of_others(self) -> None:
        if self.passed_over:
            warn(
                f"{len(self.passed_over)} file(s) of no known format are passed over: {listing(self.passed_over)}. "
                "Choose files with a pattern."
            )


def find_files(files: Files, pattern: str | None) -> Listing:
    """The recordings in natural order, with `2` before `10`."""
    if isinstance(files, Listing):
        return files
    others: list[str] = []
    if isinstance(files, str | Path) and Path(files).expanduser().is_dir():
        folder = Path(files).expanduser().absolute()
        kinds = {name: bool(pattern) or _is_recording(folder / name) for name in _walk(folder)}
        names = [name for name, is_recording in kinds.items() if is_recording]
        others = sorted(name for name, is_recording in kinds.items() if is_recording is False)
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
    return Listing(folder, names, tuple(others))


def _is_recording(path: Path) -> bool | None:
    """By its suffix, or else its signature; None for what holds no data, such as a TDMS index or a cache."""
    if path.suffix.lower() in SUFFIXES:
        return True
    if path.suffix.lower() == ".tdms_index":
        return None
    start = b""
    with contextlib.suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                start = file.read(_SIGNED_BYTES)
    # A seismic archive ends its names in the day of the year.
    return None if is_cache(path, start) else binary_kind(start) == "miniseed"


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


def for_archives(reading: Reading | None) -> Reading:
    """The options, with short gaps bridged unless they say otherwise."""
    reading = reading if isinstance(reading, Reading) else Reading.from_plain({} if reading is None else reading)
    return reading.replace(bridge=_BRIDGE) if reading.bridge is None and reading.gaps != "nan" else reading


def without_path(message: str, folder: Path, name: str) -> str:
    """A message about a file without the path at its start, and with only the file's name elsewhere."""
    path, parts = str(folder / name), Message(message).parts
    first, *rest = (part.replace(path, name) if isinstance(part, str) else part for part in parts)
    return Message(first.removeprefix(f"{name}: ") if isinstance(first, str) else first, *rest)


def read_dated(folder: Path, name: str, reading: Reading, name_format: str | None) -> xr.DataArray:
    """One recording, with its start taken from its name if `name_format` is given or the file states none."""
    recording = recording_from(folder / name, reading)
    if name_format is not None or "start_time" not in recording.attrs:
        start = start_in_name(name, folder.as_posix(), reading, name_format)
        if start is not None:
            recording.attrs["start_time"] = start.isoformat()
    return recording


def recordings(
    files: Files,
    *,
    pattern: str | None = None,
    reading: Reading | None = None,
    name_format: str | None = None,
    until: str | datetime.datetime | None = None,
) -> Iterator[xr.DataArray]:
    """The recordings of an archive one at a time, as `FeatureSet.fit` takes them.

    A file that cannot be read, or is of no known format, is passed over with a warning.

    Parameters
    ----------
    files, pattern, reading, name_format
        As for `extract`.
    until
        Take only the recordings that start before this time.

    Yields
    ------
    xarray.DataArray
        Each recording (time, channel), as from `read_recording`, in the natural order of the files' names.
        `attrs["start_time"]` is there if the file or its name gives one.

    Examples
    --------
    >>> import tempfile
    >>> import bayes_shm as bs
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for day, record in enumerate(bs.simulate.Blade().ambient(3, n_samples=4096, random_seed=1), 1):
    ...         record.to_pandas().to_csv(f"{folder}/blade_2024-03-0{day}_1200.csv")
    ...     [recording.attrs["start_time"] for recording in bs.batch.recordings(folder, until="2024-03-03")]
    ['2024-03-01T12:00:00', '2024-03-02T12:00:00']
    """
    folder, names, _ = found = find_files(files, pattern)
    found.warn_of_others()
    reading = for_archives(reading)
    end = None if until is None else as_time(until, "until")
    for name in names:
        try:
            recording = read_dated(folder, name, reading, name_format)
        except (InputError, OSError) as error:
            warn(f"{name} is passed over. " + without_path(message_of(error), folder, name))
            continue
        if end is not None and "start_time" not in recording.attrs:
            raise InputError(
                f"{name} has no start time to compare with {end}. Give "
                + mention("name_format")
                + ", or a pattern instead."
            )
        if end is None or pd.Timestamp(recording.attrs["start_time"]) < end:
            yield recording
