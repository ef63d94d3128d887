"""A project's output folder, with what is made once and kept there: the learnt features and the fit."""

import dataclasses
import functools
import itertools
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from bayes_shm._errors import InputError, inform, listing
from bayes_shm._options import read_toml
from bayes_shm.io._cleaning import time_column
from bayes_shm.io._reading import Reading
from bayes_shm.io._store import atomic_path
from bayes_shm.io.time._instants import as_time
from bayes_shm.models._loading import load, load_spec
from bayes_shm.monitoring._fit import MonitoredFit
from bayes_shm.project._settings import Project
from bayes_shm.project._tables import load_table, match_columns, moments, select_rows, with_time

if TYPE_CHECKING:
    from bayes_shm.models.baseline import BaselineFit

_RECORD = "made-with.json"  # the settings of what is made once
_SAMPLING = ("draws", "tune", "chains", "target_accept", "random_seed")  # the keys of [fit] for the sampler
# The files that a run may replace.
_OUTPUTS = ("features.csv", "learnt.nc", "fit.nc", "state.json", "scores.csv", "verdict.json", "report.html")


@dataclasses.dataclass(frozen=True)
class Workspace:
    """`source` is the project's file, and `folder` that of the outputs."""

    project: Project
    source: Path
    folder: Path
    progressbar: bool

    @classmethod
    def open(cls, source: Path, progressbar: bool) -> Self:
        """Read the project, and make its folder. Files of the same names that something else left there are refused."""
        project = Project.load(source)
        folder = source.parent / Path(project.output or f"{source.stem}-results").expanduser()
        space = cls(project, source, folder, progressbar)
        inputs = [space.path(name) for name in (project.folder, project.table, project.fit.file) if name]
        if absent := [path for path in inputs if not path.exists()]:
            raise InputError(f"{source}: there is no {absent[0]}. Paths start from the folder of this file.")
        taken = [name for name in _OUTPUTS if (folder / name).exists()]
        if taken and not (folder / _RECORD).exists():
            raise InputError(
                f"{folder} holds {listing(taken)}, which this project did not make. Choose another 'output'."
            )
        folder.mkdir(parents=True, exist_ok=True)
        if space._record().get("project", source.name) != source.name:
            raise InputError(
                f"{folder} holds the results of {space._record()['project']}. Choose another 'output', or if the file "
                f"was renamed, correct the name in {folder / _RECORD}."
            )
        space._note("project", source.name)
        return space

    def path(self, name: str) -> Path:
        return self.source.parent / Path(name).expanduser()

    @property
    def table(self) -> Path:
        return self.folder / "features.csv" if self.project.table is None else self.path(self.project.table)

    @property
    def reading(self) -> Reading:
        """How to read the table. The project's own options are for the recordings, if it has those."""
        return Reading() if self.project.table is None else self.project.reading

    @property
    def time(self) -> str | None:
        return None if self.project.table is None else self.project.time

    def extract(self) -> None:
        """Take the features of the folder's new recordings. What is learnt is kept, and outlives the healthy files."""
        from bayes_shm.project._archive import needs_learning
        from bayes_shm.project._extraction import Extraction

        project, learnt = self.project, self.folder / "learnt.nc"
        own, feature_set = project.features, self._file_or_name(project.features.set)
        until = own.learn_until or project.fit.until
        learns = needs_learning(feature_set)
        if learns and until is None:
            raise InputError(f"The set {own.set!r} learns from healthy records. Say when they end in fit.until.")
        settings = self._feature_settings | {"until": until}
        reuse = learns and learnt.exists() and self._record().get("learnt") == settings
        Extraction(
            files=[self.path(str(project.folder))],
            feature_set=str(learnt) if reuse else feature_set,
            identification=dict(own.identify),
            learn_until=until if learns and not reuse else None,
            save_set=learnt if learns and not reuse else None,
            logs=[self.path(name) for name in own.conditions],
            log_reading=project.log_reading,
            tolerance=own.tolerance,
            pattern=own.pattern,
            name_format=own.name_format,
            reading=with_time(project.reading, project.time),
            cache=None,
            workers=own.workers,
            scheduler=own.scheduler,
            others=self._own_files(),
        ).write(self.table, announce=False, progressbar=self.progressbar)
        if learns and not reuse:
            self._note("learnt", settings if _has_ended(load_table(self.table, Reading()), "time", until) else None)

    def fit(self) -> MonitoredFit | None:
        """The fit that was kept, or a new one if its settings have changed; None until the healthy span is over."""
        own, saved = self.project.fit, self.folder / "fit.nc"
        if own.file is not None:
            return load(self.path(own.file))
        model = own.model and self._file_or_name(own.model)
        settings = self._feature_settings | {
            "fit": own.to_plain(),
            "model": _text_of(model),
            "where": [*self.project.where],
        }
        if saved.exists() and self._record().get("fit") == settings:
            return load(saved)
        if (fitted := self._train(model)) is not None:
            if saved.exists():
                inform(f"The settings of the fit have changed. The earlier one is kept as {self.set_aside(saved)}.")
            fitted.save(saved)
            self._note("fit", settings)
            inform(f"Saved {saved}: {len(fitted.data):,} rows, {fitted.diagnostics}")
        return fitted

    def set_aside(self, path: Path) -> Path:
        """Rename a file to the first free name such as `fit.1.nc`."""
        names = (path.with_name(f"{path.stem}.{number}{path.suffix}") for number in itertools.count(1))
        return path.rename(next(name for name in names if not name.exists()))

    def _train(self, model: str | None) -> "BaselineFit | None":
        from bayes_shm.models.baseline import Baseline

        own, spec = self.project.fit, Baseline() if model is None else load_spec(model)
        if not isinstance(spec, Baseline):
            raise InputError(f"A project needs a Baseline in fit.model, not a {type(spec).__name__}.")
        data = load_table(self.table, self.reading, time=self.time)
        if (time := time_column(data, with_time(self.reading, self.time))) is None:
            cure = "features.name_format" if self.project.table is None else "time"
            raise InputError(f"{self.table} has no column of dates, by which to tell new rows from old. Give {cure}.")
        if own.until and not _has_ended(data, time, own.until):
            return None
        group = own.group and match_columns([own.group], data)[0]
        conditions = match_columns(own.conditions, data, [time, group or ""])
        features = match_columns(own.features, data, [time, group or "", *conditions])
        errors = {name: match_columns([f"{name}_se"], data)[0] for name in features} if own.standard_errors else None
        data = select_rows(data, time, rows=own.rows, since=own.since, until=own.until, where=self.project.where)
        sampling: Any = {name: value for name in _SAMPLING if (value := getattr(own, name)) is not None}
        interventions = moments(own.interventions, "fit.interventions")
        return spec.fit(
            data, features, conditions, time, group, errors, interventions, progressbar=self.progressbar, **sampling
        )

    @functools.cached_property
    def _feature_settings(self) -> dict[str, Any]:
        """Whatever changes the meaning of the table's columns."""
        own = self.project.features
        settings = [own.set, _text_of(self._file_or_name(own.set)), dict(own.identify), own.learn_until]
        return {"features": settings, "time": self.project.time, "read": dict(self.project.read)}

    def _file_or_name(self, name: str) -> str:
        return str(self.path(name)) if self.path(name).is_file() or Path(name).suffix else name

    def _own_files(self) -> list[Path]:
        """Those that may lie among the recordings. A folder that holds the recordings too gives only the outputs."""
        project, stems = self.project, {name.partition(".")[0] for name in (*_OUTPUTS, _RECORD)}
        named = (project.fit.model, project.fit.file, project.report.severity, project.report.pod, project.features.set)
        outputs = [path for path in self.folder.iterdir() if path.name.partition(".")[0] in stems]
        return [self.source, *outputs, *(self.path(name) for name in named if name)]

    def _record(self) -> dict[str, Any]:
        path = self.folder / _RECORD
        try:
            return dict(json.loads(path.read_bytes())) if path.exists() else {}
        except (ValueError, TypeError) as error:
            raise InputError(f"{path} is damaged. Restore it, or choose another 'output' to start afresh.") from error

    def _note(self, key: str, value: Any) -> None:
        if (record := self._record()).get(key) != value:
            with atomic_path(self.folder / _RECORD) as scratch:
                scratch.write_text(json.dumps(record | {key: value}, indent=1), encoding="utf-8")


def _has_ended(table: pd.DataFrame, time: str, until: str | None) -> bool:
    """Whether there is a row from `until` on. Without dates, that is for whoever chooses the rows to refuse."""
    dated = time in table and table[time].dtype.kind == "M"
    return not dated or until is None or table[time].max() >= as_time(until, "fit.until")


def _text_of(name: str | None) -> Any:
    """The settings in a TOML file, which a changed comment leaves as they were."""
    return read_toml(name) if name and name.lower().endswith(".toml") else None
