"""What `features` does with a folder: the choice between feature sets and modes, and what each must learn first."""

import dataclasses
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_shm._errors import FileFormatError, InputError, listing, warn
from bayes_shm.batch._files import Listing, find_files, recordings
from bayes_shm.batch._jobs import extract, identify
from bayes_shm.batch._run import ArchiveResult
from bayes_shm.cli._arguments import is_watched
from bayes_shm.cli._wording import speaking
from bayes_shm.features._extract import load_feature_set
from bayes_shm.features._feature_set import FeatureSet
from bayes_shm.features._join import as_duration
from bayes_shm.io._cleaning import time_column
from bayes_shm.io._reading import Reading
from bayes_shm.io.time._order import with_time_of_day
from bayes_shm.io.time._times import as_time
from bayes_shm.project._tables import load_table


def list_files(files: list[Path], pattern: str | None, others: list[Path]) -> Listing:
    """The recordings, less the command's other inputs and its outputs, should those lie in the same folder."""
    folder, names, passed_over = find_files(files[0] if len(files) == 1 else files, pattern)
    excluded = {path.resolve() for path in others}
    suspects = {path.name for path in others}

    def is_other(name: str) -> bool:
        return Path(name).name in suspects and (folder / name).resolve() in excluded

    kept = [name for name in names if not is_other(name)]
    if not kept:
        raise InputError(f"There are no recordings in {folder}. Check the folder, or give --pattern.")
    return Listing(folder, kept, tuple(name for name in passed_over if not is_other(name)))


def load_conditions(paths: list[Path], reading: Reading, tolerance: str) -> list[pd.DataFrame]:
    """The logs, indexed by time, once it is sure that they can be joined to whatever the recordings give."""
    logs: list[pd.DataFrame] = []
    taken = ["time", "file", "quality"]
    for path in paths:
        with speaking(read="--read-conditions"):
            log = load_table(path, reading)
        time = time_column(log, reading)
        if time is None or log[time := with_time_of_day(log, time)].dtype.kind != "M":
            raise InputError(
                f"{path}: cannot tell the times of these conditions, whose columns are {listing(log.columns, 8)}. "
                "Give --read-conditions time=COLUMN, and --read-conditions date_format=FORMAT if need be."
            )
        days = [name for name in log if name != time and with_time_of_day(log, name) == time]
        logs.append(log.drop(columns=days).set_index(time))
        if shared := [name for name in logs[-1] if name in taken]:
            raise InputError(
                f"{path} and the records or an earlier log both have {listing(shared)}. Rename it, or choose the "
                "columns with --read-conditions columns=NAMES."
            )
        taken += list(logs[-1])
        as_duration(tolerance)
    return logs


@dataclasses.dataclass(frozen=True)
class Archive:
    """The arguments that `batch.extract` and `batch.identify` share."""

    files: Listing
    reading: Reading
    name_format: str | None
    cache: Path
    workers: int | None
    client: str | None

    def table(
        self, feature_set: str, identification: dict[str, Any], learn_until: str | None, save_set: Path | None
    ) -> tuple[pd.DataFrame, ArchiveResult]:
        """A row for each record, and the account of the run."""
        tracker = _saved_tracker(Path(feature_set))
        if feature_set == "modes" or tracker is not None:
            if tracker is not None and (learn_until or save_set):
                raise InputError(f"{feature_set} has learnt its modes already. Leave out --learn-until and --save-set.")
            result = identify(**vars(self), progressbar=is_watched(), **identification)
            return _tracked(result.table, tracker or _learn_tracker(result.table, learn_until, save_set)), result
        if identification:
            raise InputError("--identify goes with --set modes.")
        loaded = load_feature_set(feature_set)
        if isinstance(loaded, FeatureSet) and loaded.needs_fit:
            if learn_until is None and save_set is None:
                raise InputError(
                    f"{feature_set} is measured against healthy records. Say when those end with --learn-until, or "
                    "learn from a folder of them alone with --save-set."
                )
            healthy = recordings(
                self.files._replace(passed_over=()),
                reading=self.reading,
                name_format=self.name_format,
                until=learn_until,
            )
            loaded = loaded.fit(healthy, progressbar=is_watched())
            if save_set is not None:
                loaded.save(save_set)
        elif learn_until or save_set:
            raise InputError(f"The set {feature_set} has nothing to learn. Leave out --learn-until and --save-set.")
        result = extract(feature_set=loaded, **vars(self), progressbar=is_watched())
        return result.table, result


def needs_learning(feature_set: str) -> bool:
    """Whether the set has modes or references still to learn from healthy records."""
    if feature_set == "modes" or _saved_tracker(Path(feature_set)) is not None:
        return feature_set == "modes"
    loaded = load_feature_set(feature_set)
    return isinstance(loaded, FeatureSet) and loaded.needs_fit


def _saved_tracker(path: Path) -> Any:
    """The tracker in a file, or None if the file holds none; `load_feature_set` then says what is wrong with it."""
    if not path.is_file() or path.suffix.lower() == ".toml":
        return None
    from bayes_shm.modal._tracker import Tracker

    try:
        return Tracker.load(path)
    except FileFormatError:
        return None


def _learn_tracker(poles: pd.DataFrame, until: str | None, save_set: Path | None) -> Any:
    from bayes_shm.modal._tracker import Tracker

    if until is not None:
        if "time" not in poles:
            raise InputError("--learn-until needs start times, and the files give none. Give --name-format.")
        poles = poles[poles["time"] < as_time(until, "--learn-until")]
        if poles.empty:
            raise InputError(f"No record starts before {until}. Give a later --learn-until.")
    elif save_set is None:
        warn("The modes are learnt from all the records, so new ones may change their numbering. Give --learn-until.")
    tracker = Tracker.learn(poles, progressbar=is_watched())
    if save_set is not None:
        tracker.save(save_set)
    return tracker


def _tracked(poles: pd.DataFrame, tracker: Any) -> pd.DataFrame:
    records = poles.drop_duplicates("record").set_index("record").filter(items=["time", "file"])
    return records.join(tracker.track(poles, progressbar=is_watched())).reset_index(drop=True)
