"""A project's output folder: its lock, the note of how its files were made, and the learnt features."""

import contextlib
import dataclasses
import functools
import json
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bayes_shm._errors import InputError, listing
from bayes_shm._options import read_toml
from bayes_shm.io._reading import Reading
from bayes_shm.io._store import locked, write_bytes
from bayes_shm.io.time._instants import as_time
from bayes_shm.monitoring.resuming._screening import screen
from bayes_shm.monitoring.resuming._state import State
from bayes_shm.project import _verdict_file
from bayes_shm.project._settings import Project
from bayes_shm.project._tables import load_table, with_time
from bayes_shm.project._transaction import Transaction

NOTE = "made-with.json"  # the settings of what is made once, and what the last run wrote
# The files that a run may replace.
_OUTPUTS = (
    *("features.csv", "learnt.nc", "records.nc", "records-weather.nc", "fit.nc", "state.json"),
    *("scores.csv", "set-aside.csv", "verdict.json", "report.html"),
)


@dataclasses.dataclass(frozen=True)
class Workspace:
    """`source` is the project's file, and `folder` that of the outputs.

    `unwritten` collects the errors of files that could not be written, since the run still goes on to its verdict.
    """

    project: Project
    source: Path
    folder: Path
    progressbar: bool
    unwritten: list[OSError] = dataclasses.field(default_factory=list)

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

    def check_inputs(self) -> None:
        names = (self.project.folder, self.project.table, self.project.fit.file)
        if absent := [path for path in map(self.path, filter(None, names)) if not path.exists()]:
            raise InputError(f"{self.source}: there is no {absent[0]}. Paths start from the folder of this file.")

    @contextlib.contextmanager
    def saving(self) -> Iterator[None]:
        """Put off the error of a file that cannot be written until the verdict has been given."""
        try:
            yield
        except OSError as error:
            self.unwritten.append(error)

    def extract(self) -> None:
        """Take the features of the folder's new recordings. What is learnt is kept, and outlives the healthy files."""
        from bayes_shm.project._extraction import Extraction
        from bayes_shm.project._recordings import needs_learning

        project, learnt = self.project, self.folder / "learnt.nc"
        own, feature_set = project.features, self.file_or_name(project.features.set)
        until = own.learn_until or project.fit.until
        learns = needs_learning(feature_set)
        if learns and until is None:
            raise InputError(f"The set {own.set!r} learns from healthy records. Say when they end in fit.until.")
        settings = self.feature_settings | {"until": until}
        reuse = learns and learnt.exists() and self.noted().get("learnt") == settings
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
            table = load_table(self.table, Reading())
            times = screen(table, {"time": "time", "group": None}, None, State(), new_group=False).rows["time"]
            ended = times.max() >= as_time(until, "fit.until")
            write_bytes(self.folder / NOTE, self.note_with(learnt=settings if ended else None))

    @functools.cached_property
    def feature_settings(self) -> dict[str, Any]:
        """Whatever changes the meaning of the table's columns."""
        own = self.project.features
        settings = [own.set, settings_in(self.file_or_name(own.set)), dict(own.identify), own.learn_until]
        return {"features": settings, "time": self.project.time, "read": dict(self.project.read)}

    def file_or_name(self, name: str) -> str:
        return str(self.path(name)) if self.path(name).is_file() or Path(name).suffix else name

    def noted(self) -> dict[str, Any]:
        return _noted(self.folder)

    def note_with(self, **entries: Any) -> bytes:
        """The content of the note with these entries changed."""
        return json.dumps(self.noted() | entries, indent=1).encode()

    def _own_files(self) -> list[Path]:
        """Those that may lie among the recordings. A folder that holds the recordings too gives only the outputs."""
        project, stems = self.project, {name.partition(".")[0] for name in (*_OUTPUTS, NOTE, "run.lock")}
        named: tuple[str | None, ...] = (
            project.fit.model,
            project.fit.file,
            project.report.severity,
            project.report.pod,
            project.features.set,
        )
        outputs = [path for path in self.folder.iterdir() if path.name.partition(".")[0] in stems]
        named += (project.weather,)
        outputs += self.folder.glob("reports/*.html")
        return [self.source, *outputs, *(self.path(name) for name in named if name)]


@contextlib.contextmanager
def claimed(source: Path) -> Iterator[Path]:
    """Hold the lock of a project's output folder, with whatever a killed run left half done put back.

    The folder is found even if the project's file has a mistake, so that the failure can be recorded there.
    """
    folder = source.parent / Path(_output_of(source) or f"{source.stem}-results").expanduser()
    if not (folder / NOTE).exists():
        Project.load(source)  # no folder is made for a file that is not a project
        if taken := [name for name in _OUTPUTS if (folder / name).exists()]:
            raise InputError(
                f"{folder} holds {listing(taken)}, which this project did not make. Choose another 'output'."
            )
        folder.mkdir(parents=True, exist_ok=True)
    with locked(folder / "run.lock", f"Another run of {source} is under way"):
        if not (folder / NOTE).exists():
            write_bytes(folder / NOTE, json.dumps({"project": source.name}).encode())
        try:
            Transaction(folder).undo()
            owner = _noted(folder).get("project", source.name)
        except (OSError, InputError) as error:
            _verdict_file.mark_failed(folder / "verdict.json", str(error), None)
            raise
        if owner != source.name:
            raise InputError(
                f"{folder} holds the results of {owner}. Choose another 'output', or if the file was renamed, correct "
                f"the name in {folder / NOTE}."
            )
        for scratch in folder.glob(".*.part.*"):
            if scratch.name.split(".")[1] in {name.partition(".")[0] for name in (*_OUTPUTS, NOTE)}:
                scratch.unlink()
        yield folder


def settings_in(name: str | None) -> Any:
    """The settings in a TOML file, which a changed comment leaves as they were."""
    return read_toml(name) if name and name.lower().endswith(".toml") else None


def _output_of(source: Path) -> str | None:
    """The key `output`, from its own line if the file as a whole cannot be read."""
    with contextlib.suppress(InputError, OSError):
        return str(read_toml(source).get("output") or "")
    with contextlib.suppress(OSError, ValueError, StopIteration):
        lines = source.read_text(encoding="utf-8-sig", errors="replace").splitlines()
        return str(tomllib.loads(next(one for one in lines if one.partition("=")[0].strip() == "output"))["output"])
    return None


def _noted(folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((folder / NOTE).read_bytes()))
    except (ValueError, TypeError) as error:
        raise InputError(
            f"{folder / NOTE} is damaged. Restore it, or replace its text by {{}} to have the fit made again."
        ) from error
