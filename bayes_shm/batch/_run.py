"""One job over every file of an archive: only what is new, with failures listed and the rest going on."""

import contextlib
import dataclasses
import hashlib
import json
from collections import Counter, defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._errors import InputError, listing, warn
from bayes_shm._messages import joined, mention, message_of
from bayes_shm._parallel import WorkerLostError, progress, run_tasks
from bayes_shm._version import __version__
from bayes_shm.batch._cache import Cache, Outcome, open_cache
from bayes_shm.batch._files import PASSED_OVER, Listing, read_dated, without_path
from bayes_shm.batch._names import dates_in
from bayes_shm.io._reading import Reading

type Columns = dict[str, np.ndarray]


@dataclasses.dataclass(frozen=True, eq=False)
class ArchiveResult:
    """What `extract` or `identify` made of an archive.

    Attributes
    ----------
    table
        The rows of all the files that could be used, in order of time, or of name where there are no times.
    failures
        The `file` and `reason` of each that could not.
    notes
        The `file` and `note` of each warning about a file that was used, and of each file passed over for its format.
    processed, reused
        How many files this run worked on, and how many it took from the cache.

    Examples
    --------
    With a cache, a second run has nothing to do.

    >>> import tempfile
    >>> import bayes_shm as bs
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for day, record in enumerate(bs.simulate.Blade().ambient(3, n_samples=4096, random_seed=1), 1):
    ...         record.to_pandas().to_csv(f"{folder}/blade_2024-03-0{day}_1200.csv")
    ...     for run in range(2):
    ...         print(bs.batch.extract(folder, pattern="*.csv", cache=f"{folder}/cache", workers=1, progressbar=False))
    <ArchiveResult of 3 rows: 3 files processed, 0 reused, 0 failed>
    <ArchiveResult of 3 rows: 0 files processed, 3 reused, 0 failed>
    """

    table: pd.DataFrame
    failures: pd.DataFrame
    notes: pd.DataFrame
    processed: int
    reused: int

    def __repr__(self) -> str:
        return (
            f"<ArchiveResult of {len(self.table)} rows: {self.processed} files processed, {self.reused} reused, "
            f"{len(self.failures)} failed>"
        )


@dataclasses.dataclass(frozen=True)
class Job:
    """What to do with each file; it is sent to the workers. `settings` holds all that `compute` depends on."""

    compute: Callable[[xr.DataArray], Columns]
    settings: Any
    folder: Path
    reading: Reading
    name_format: str | None

    def digest(self) -> str:
        everything = [__version__, self.settings, self.reading.to_plain(), self.name_format]
        return hashlib.sha256(json.dumps(everything, sort_keys=True).encode()).hexdigest()

    def __call__(self, task: tuple[str, str]) -> Outcome | None:
        """The outcome for a file, or None if its content still has the known digest."""
        name, known = task
        digest = ""
        try:
            with (self.folder / name).open("rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest() + dates_in(self.folder.as_posix())
            if digest == known:
                return None
            recording = read_dated(self.folder, name, self.reading, self.name_format)
            rows = _structured(self.compute(recording))
        except InputError as error:
            return Outcome(digest, failure=without_path(message_of(error), self.folder, name))
        except ImportError:
            raise
        except Exception as error:  # whatever one file does, the rest go on
            return Outcome(failure=f"{type(error).__name__}: {error}")
        return Outcome(digest, rows.tobytes(), json.dumps(rows.dtype.descr), recording.attrs["sampling_rate"])


def _structured(columns: Columns) -> np.ndarray:
    arrays = {name: values.astype(str) if values.dtype.kind == "O" else values for name, values in columns.items()}
    return np.rec.fromarrays(list(arrays.values()), dtype=[(name, values.dtype) for name, values in arrays.items()])


def run_job(
    job: Job, files: Listing, cache: str | Path | None, *, workers: int | None, client: Any, progressbar: bool
) -> ArchiveResult:
    """Bring the cache up to date with the files, and gather their rows from it."""
    names = files.names
    files.warn_of_others()
    with open_cache(cache, job.digest()) as store:
        if store.has_only_other_settings():
            warn(f"The settings or the release differ from those in the cache {cache}, so every file is done afresh.")
        # Stamps are taken before the files are read, so one that is still growing is seen as changed next time.
        stamps, tasks = [], []
        for name in names:
            stamp, (known_stamp, known_digest) = _stamp(job.folder / name), store.known(name)
            if stamp != known_stamp or not known_digest:
                stamps.append(stamp)
                tasks.append((name, known_digest))
        processed = 0
        outcomes = run_tasks(job, tasks, workers=workers, client=client)
        with contextlib.closing(outcomes), progress(len(tasks), "Files", shown=progressbar) as advance:
            for index, outcome, notes in outcomes:
                name = tasks[index][0]
                if outcome is None:
                    store.restamp(name, stamps[index])
                else:
                    outcome = Outcome(failure=str(outcome)) if isinstance(outcome, WorkerLostError) else outcome
                    said = tuple(dict.fromkeys(without_path(message, job.folder, name) for message, _ in notes))
                    store.put(name, stamps[index], dataclasses.replace(outcome, notes=said))
                    processed += 1
                advance()
        return ArchiveResult(*_gather(store, names, files.passed_over), processed, len(names) - processed)


def _stamp(path: Path) -> str:
    """What the file system says of a file, which changes whenever its content does."""
    try:
        status = path.stat()
    except OSError:
        return "absent"
    return f"{path.parent} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


def _gather(
    store: Cache, names: list[str], passed_over: tuple[str, ...]
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    rows: dict[str, bytearray] = defaultdict(bytearray)
    sources: dict[str, list[tuple[int, int]]] = defaultdict(list)
    rates: dict[str, list[str]] = defaultdict(list)
    distinct: dict[str, str] = {}  # so that a note which every file has is held once
    failures, notes = [], []
    keys, names = names, [_printable(name) for name in names]
    for position, name in enumerate(names):
        outcome = store.get(keys[position])
        if outcome.failure is not None:
            failures.append((name, outcome.failure))
            continue
        rows[outcome.layout] += outcome.rows
        sources[outcome.layout].append((position, len(outcome.rows)))
        rates[f"{float(f'{outcome.sampling_rate:.3g}'):g} Hz"].append(name)
        notes += [(name, distinct.setdefault(note, note)) for note in outcome.notes]
    if not rows:
        raise InputError(f"None of the {len(names)} file(s) could be used. " + joined(": ", failures[0]))
    parts = [_frame(layout, rows.pop(layout), files) for layout, files in sources.items()]
    _warn_of_unlike_files(parts, rates, names)
    if failures:
        warn(
            f"{len(failures)} of {len(names)} files failed and are left out; the first is " + joined(": ", failures[0])
        )
    if notes:
        warn(f"{len({name for name, _ in notes})} file(s) drew warnings; the first is " + joined(": ", notes[0]))
    table = pd.concat(sorted(parts, key=len, reverse=True)).sort_index(kind="stable")
    table.insert(0, "file", np.array(names, dtype=object)[table.index])
    if "time" in table:
        table.insert(0, "time", table.pop("time"))
        table = table.sort_values("time", kind="stable")
    notes += [(_printable(name), PASSED_OVER) for name in passed_over]
    listed = (
        pd.DataFrame(items, columns=["file", what], dtype=object)
        for items, what in ((failures, "reason"), (notes, "note"))
    )
    return table.reset_index(drop=True), *listed


def _printable(name: str) -> str:
    """A file's name with any bytes that are not UTF-8 as escapes, so that a table which holds it can be written."""
    return name.encode(errors="surrogateescape").decode(errors="backslashreplace")


def _frame(layout: str, rows: bytearray, files: list[tuple[int, int]]) -> pd.DataFrame:
    """Rows of one layout, indexed by the position of their file."""
    array = np.frombuffer(rows, [tuple(field) for field in json.loads(layout)])
    positions, sizes = np.transpose(files)
    return pd.DataFrame(array, index=np.repeat(positions, sizes // array.itemsize)).copy()


def _warn_of_unlike_files(parts: list[pd.DataFrame], rates: dict[str, list[str]], names: list[str]) -> None:
    if len(rates) > 1:
        found = "; ".join(f"{len(files)} at {rate}, first {files[0]}" for rate, files in rates.items())
        warn(
            f"The files have mixed sampling rates ({found}), so their features may not be comparable. Choose "
            "files with a pattern, or resample them with "
            + mention("conditioning.resample_to", "Conditioning(resample_to=...)")
            + "."
        )
    counts: Counter[frozenset[str]] = Counter()
    for part in parts:
        counts[frozenset(part.columns)] += len(part)
    usual = counts.most_common(1)[0][0]
    if odd := [part for part in parts if set(part.columns) != usual]:
        warn(
            f"{sum(part.index.nunique() for part in odd)} file(s), first {names[odd[0].index[0]]}, differ from the "
            f"rest in the columns {listing(sorted(usual ^ set(odd[0].columns)), 4)}, which are missing where a file "
            "lacks them. Name the channels to read, or choose files with a pattern."
        )
