"""Feature extraction and modal identification over an archive."""

import dataclasses
import functools
import hashlib
import inspect
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._errors import InputError, unknown
from bayes_shm._messages import mention, message_of
from bayes_shm.batch._files import Files, find_files, for_archives
from bayes_shm.batch._run import ArchiveResult, Columns, Job, run_job
from bayes_shm.features._extract import FeatureSetLike, load_feature_set
from bayes_shm.features._extract import extract as extract_records
from bayes_shm.features._feature_set import FeatureSet, FittedFeatureSet
from bayes_shm.features.fatigue._columns import count_columns
from bayes_shm.io._reading import Reading

_NOT_FEATURES = ("time", "file", "segment", "quality")
_OF_EACH_MODE = ("frequency", "frequency_se", "damping", "damping_se", "harmonic")


def extract(
    files: Files,
    feature_set: FeatureSetLike = "standard",
    *,
    pattern: str | None = None,
    reading: Reading | None = None,
    name_format: str | None = None,
    cache: str | Path | None = None,
    workers: int | None = None,
    client: Any = None,
    progressbar: bool = True,
) -> ArchiveResult:
    """Take features from every recording in a folder.

    Files are read one at a time on each worker. One that fails is listed with its reason, and the rest go on.

    Parameters
    ----------
    files
        A folder, searched with its subfolders, or a list of files.
    feature_set
        As for `bayes_shm.features.extract`.
    pattern
        Which files to take, such as `"*.tdms"`. By default, all whose suffix is that of a known format; the others
        are listed in the result's `notes`.
    reading
        The options of `read_recording`. Unless `bridge` or `gaps="nan"` is given, up to 10 missing samples in a row
        are bridged, with a note.
    name_format
        A `strptime` format that gives each start time from the file's name, less its suffix; slashes in it take
        in folders. By default the start is the one the file states, or else the date and time in its path.
    cache
        A file that keeps each result as soon as it is done. With one, a run that was killed resumes, and a later
        run takes only the files that are new or changed, or all of them if the settings have changed.
    workers
        Local processes; by default one for each core.
    client
        A Dask client or a scheduler's address, to run there instead. Its workers must see the same paths.
    progressbar
        Show progress on standard error.

    Returns
    -------
    ArchiveResult
        Its `table` has a row for each record or segment: `time` where known, `file`, the features (listed in
        `attrs["features"]`) and `quality`.

    Examples
    --------
    >>> import tempfile
    >>> import bayes_shm as bs
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for day, record in enumerate(bs.simulate.Blade().ambient(3, n_samples=4096, random_seed=1), 1):
    ...         record.to_pandas().to_csv(f"{folder}/blade_2024-03-0{day}_1200.csv")
    ...     result = bs.batch.extract(folder, workers=1, progressbar=False)
    >>> result.table[["time", "file", "quality"]]
                     time                       file quality
    0 2024-03-01 12:00:00  blade_2024-03-01_1200.csv      ok
    1 2024-03-02 12:00:00  blade_2024-03-02_1200.csv      ok
    2 2024-03-03 12:00:00  blade_2024-03-03_1200.csv      ok
    """
    loaded = load_feature_set(feature_set)
    if isinstance(loaded, FeatureSet) and loaded.needs_fit:
        raise InputError(
            "This feature set is measured against healthy records. Call "
            "fitted = feature_set.fit(bs.batch.recordings(healthy_folder)) first, and use what it returns."
        )
    found = find_files(files, pattern)
    job = Job(
        functools.partial(_features, loaded),
        _feature_settings(loaded),
        found.folder,
        for_archives(reading),
        name_format,
    )
    result = run_job(job, found, cache, workers=workers, client=client, progressbar=progressbar)
    others = {*_NOT_FEATURES, *count_columns(result.table.columns)}
    result.table.attrs["features"] = [name for name in result.table.columns if name not in others]
    return result


def identify(
    files: Files,
    *,
    pattern: str | None = None,
    reading: Reading | None = None,
    name_format: str | None = None,
    cache: str | Path | None = None,
    workers: int | None = None,
    client: Any = None,
    progressbar: bool = True,
    **identification: Any,
) -> ArchiveResult:
    """Identify the modes in every recording in a folder.

    Parameters
    ----------
    files, pattern, reading, name_format, cache, workers, client, progressbar
        As for `extract`.
    **identification
        The options of `bayes_shm.modal.identify`, such as `max_frequency`.

    Returns
    -------
    ArchiveResult
        Its `table`, which `bayes_shm.modal.track` takes, has a row for each mode of each file: `record`, `time`
        where known, `file`, `frequency`, `damping`, their standard errors, `harmonic` and a complex
        `shape_<channel>` for each channel. A file with no modes has one row of missing values. `record` is the
        start time if each file has its own, and otherwise the file's name.

    Examples
    --------
    >>> import tempfile
    >>> import bayes_shm as bs
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for day, record in enumerate(bs.simulate.Blade().ambient(3, n_samples=4096, random_seed=1), 1):
    ...         record.to_pandas().to_csv(f"{folder}/blade_2024-03-0{day}_1200.csv")
    ...     result = bs.batch.identify(folder, min_frequency=5, max_frequency=40, workers=1, progressbar=False)
    >>> bs.modal.track(result.table)[["f1", "f2"]].round()
                           f1    f2
    record
    2024-03-01 12:00:00  11.0  31.0
    2024-03-02 12:00:00  11.0  31.0
    2024-03-03 12:00:00  11.0  31.0
    """
    from bayes_shm.modal._identify import identify as identify_record

    valid = [name for name in inspect.signature(identify_record).parameters if name not in ("signals", "sampling_rate")]
    for name in identification:
        if name not in valid:
            hint = " A sampling rate goes in " + mention("sampling_rate", "reading=Reading(sampling_rate=...)") + "."
            error = unknown("identification option", name, valid)
            raise InputError(message_of(error) + hint) if name == "sampling_rate" else error
    settings = {name: _plain(value) for name, value in identification.items() if value is not None}
    found = find_files(files, pattern)
    compute = functools.partial(_modes, functools.partial(identify_record, **identification))
    job = Job(compute, {"modes": settings}, found.folder, for_archives(reading), name_format)
    result = run_job(job, found, cache, workers=workers, client=client, progressbar=progressbar)
    table = result.table
    dated = "time" in table and table["time"].notna().all() and table["time"].nunique() == table["file"].nunique()
    return dataclasses.replace(
        result, table=pd.concat([table["time" if dated else "file"].rename("record"), table], axis=1)
    )


def _plain(value: Any) -> Any:
    return value.to_plain() if hasattr(value, "to_plain") else np.asarray(value).tolist()


def _feature_settings(feature_set: FeatureSet | FittedFeatureSet) -> dict[str, Any]:
    if isinstance(feature_set, FeatureSet):
        return feature_set.to_plain()
    learnt = hashlib.sha256(feature_set.held_out.index.to_numpy().tobytes() + feature_set.held_out.to_numpy().tobytes())
    for _, arrays in sorted(feature_set.references.items()):
        for _, values in sorted(arrays.items()):
            learnt.update(np.asarray(values).tobytes())
    inputs = [feature_set.sampling_rate, feature_set.channels]
    return feature_set.feature_set.to_plain() | {"inputs": inputs, "learnt": learnt.hexdigest()}


def _features(feature_set: FeatureSet | FittedFeatureSet, recording: xr.DataArray) -> Columns:
    table = extract_records(recording, feature_set)
    wanted = {*table.attrs.pop("features"), *count_columns(table.columns), "quality"}
    kept = table[[name for name in table.columns if name in wanted]]
    numbers = kept.select_dtypes("number")
    columns = dict(zip(numbers.columns, numbers.to_numpy().T, strict=True))
    columns |= {name: kept[name].to_numpy() for name in kept.columns if name not in columns}
    if isinstance(table.index, pd.DatetimeIndex):
        return {"time": table.index.as_unit("ns").to_numpy()} | columns
    return {"segment": np.arange(len(table))} | columns if len(table) > 1 else columns


def _modes(identify_record: functools.partial, recording: xr.DataArray) -> Columns:
    modes = identify_record(recording)
    columns = {name: modes[name].to_numpy() for name in _OF_EACH_MODE}
    shapes = modes["shape"].transpose("channel", "mode").to_numpy().astype(complex)
    columns |= {f"shape_{name}": shape for name, shape in zip(modes.get_index("channel"), shapes, strict=True)}
    if modes.sizes["mode"] == 0:
        columns = {name: np.full(1, name != "harmonic" and np.nan, values.dtype) for name, values in columns.items()}
    if "start_time" in recording.attrs:
        columns["time"] = np.full(len(columns["frequency"]), recording.attrs["start_time"], "datetime64[ns]")
    return columns
