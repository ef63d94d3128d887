"""What `features` does with a folder: the choice between feature sets and modes, and what each must learn first."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayes_shm._errors import FileFormatError, InputError, listing, warn
from bayes_shm._messages import mention, option
from bayes_shm.batch._files import Listing, find_files, recordings
from bayes_shm.batch._jobs import extract, identify
from bayes_shm.batch._run import ArchiveResult
from bayes_shm.features._extract import load_feature_set
from bayes_shm.features._feature_set import FeatureSet
from bayes_shm.features._join import as_duration
from bayes_shm.io._cleaning import time_column
from bayes_shm.io._reading import Reading
from bayes_shm.io.time._instants import as_time
from bayes_shm.io.time._order import with_time_of_day
from bayes_shm.project._tables import load_table
from bayes_shm.project._vocabulary import speaking

if TYPE_CHECKING:
    from bayes_shm.modal import Tracker

_LEARNING = mention("learn_until") + " and " + mention("save_set")  # the options of a set that learns


def list_files(files: list[Path], pattern: str | None, others: list[Path]) -> Listing:
    """The recordings, less the command's other inputs and its outputs, should those lie in the same folder."""
    folder, names, passed_over = find_files(files[0] if len(files) == 1 else files, pattern)
    excluded = {path.resolve() for path in others}
    suspects = {path.name for path in others}

    def is_other(name: str) -> bool:
        return Path(name).name in suspects and (folder / name).resolve() in excluded

    kept = [name for name in names if not is_other(name)]
    if not kept:
        raise InputError(f"There are no recordings in {folder}. Check the folder, or give " + mention("pattern") + ".")
    return Listing(folder, kept, tuple(name for name in passed_over if not is_other(name)))


def load_conditions(paths: list[Path], reading: Reading, tolerance: str) -> list[pd.DataFrame]:
    """The logs, indexed by time, once it is sure that they can be joined to whatever the recordings give."""
    logs: list[pd.DataFrame] = []
    taken = ["time", "file", "quality"]
    for path in paths:
        with speaking(reading="read_conditions"):
            log = load_table(path, reading)
            time = time_column(log, reading)
            if time is None or log[time := with_time_of_day(log, time)].dtype.kind != "M":
                raise InputError(
                    f"{path}: cannot tell the times of these conditions, whose columns are {listing(log.columns, 8)}. "
                    "Give " + option("time", "COLUMN") + ", and " + option("date_format", "FORMAT") + " if need be."
                )
        days = [name for name in log if name != time and with_time_of_day(log, name) == time]
        logs.append(log.drop(columns=days).set_index(time))
        if shared := [name for name in logs[-1] if name in taken]:
            raise InputError(
                f"{path} and the records or an earlier log both have {listing(shared)}. Rename it, or choose the "
                "columns in " + mention("read_conditions") + "."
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
    progressbar: bool

    def table(
        self, feature_set: str, identification: dict[str, Any], learn_until: str | None, save_set: Path | None
    ) -> tuple[pd.DataFrame, ArchiveResult]:
        """A row for each record, and what became of each file."""
        tracker = _saved_tracker(Path(feature_set))
        if feature_set == "modes" or tracker is not None:
            if tracker is not None and (learn_until or save_set):
                raise InputError(f"{feature_set} has learnt its modes already. Leave out " + _LEARNING + ".")
            result = identify(**vars(self), **identification)
            tracker = tracker or _learn_tracker(result.table, learn_until, save_set, self.progressbar)
            return _tracked(result.table, tracker, self.progressbar), result
        if identification:
            raise InputError(mention("identify") + " goes with " + option("set", "modes") + ".")
        loaded = load_feature_set(feature_set)
        if isinstance(loaded, FeatureSet) and loaded.needs_fit:
            if learn_until is None and save_set is None:
                raise InputError(
                    f"{feature_set} is measured against healthy records. Say when those end with "
                    + mention("learn_until")
                    + ", or learn from a folder of them alone with "
                    + mention("save_set")
                    + "."
                )
            healthy = recordings(
                self.files._replace(passed_over=()),
                reading=self.reading,
                name_format=self.name_format,
                until=learn_until,
            )
            loaded = loaded.fit(healthy, progressbar=self.progressbar)
            if save_set is not None:
                loaded.save(save_set)
        elif learn_until or save_set:
            raise InputError(f"The set {feature_set} has nothing to learn. Leave out " + _LEARNING + ".")
        result = extract(feature_set=loaded, **vars(self))
        return result.table, result


def needs_learning(feature_set: str) -> bool:
    """Whether the set has modes or references still to learn from healthy records."""
    if feature_set == "modes" or _saved_tracker(Path(feature_set)) is not None:
        return feature_set == "modes"
    loaded = load_feature_set(feature_set)
    return isinstance(loaded, FeatureSet) and loaded.needs_fit


def _saved_tracker(path: Path) -> "Tracker | None":
    """The tracker in a file, or None if the file holds none; `load_feature_set` then says what is wrong with it."""
    if not path.is_file() or path.suffix.lower() == ".toml":
        return None
    from bayes_shm.modal import Tracker

    try:
        return Tracker.load(path)
    except FileFormatError:
        return None


def _learn_tracker(poles: pd.DataFrame, until: str | None, save_set: Path | None, progressbar: bool) -> "Tracker":
    from bayes_shm.modal import Tracker

    if until is not None:
        if "time" not in poles:
            raise InputError(
                "The files give no start times by which to choose the healthy ones. Give "
                + mention("name_format")
                + "."
            )
        poles = poles[poles["time"] < as_time(until, mention("learn_until"))]
        if poles.empty:
            raise InputError(f"No record starts before {until}. Give a later " + mention("learn_until") + ".")
    elif save_set is None:
        warn(
            "The modes are learnt from all the records, so new ones may change their numbering. Give "
            + mention("learn_until")
            + "."
        )
    tracker = Tracker.learn(poles, progressbar=progressbar)
    if save_set is not None:
        tracker.save(save_set)
    return tracker


def _tracked(poles: pd.DataFrame, tracker: "Tracker", progressbar: bool) -> pd.DataFrame:
    records = poles.drop_duplicates("record").set_index("record").filter(items=["time", "file"])
    return records.join(tracker.track(poles, progressbar=progressbar)).reset_index(drop=True)
