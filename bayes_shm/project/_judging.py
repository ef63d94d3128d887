"""From a project's records and fit to the verdict, with all that the verdict must say of the run itself."""

import contextlib
import ctypes
import dataclasses
from typing import Any

import pandas as pd
import xarray as xr

from bayes_shm._columns import column
from bayes_shm._errors import DamagedFileError, InputError, inform, warn
from bayes_shm.io.time._instants import as_time
from bayes_shm.monitoring._fit import MonitoredFit
from bayes_shm.monitoring._verdict import Verdict
from bayes_shm.monitoring._wording import moment
from bayes_shm.monitoring.resuming._clock_faults import FEW
from bayes_shm.monitoring.resuming._marks import digests, key_of, places_of
from bayes_shm.monitoring.resuming._resume import Outcome, resume
from bayes_shm.monitoring.resuming._screening import remarks, screen, together
from bayes_shm.monitoring.resuming._state import OtherFitError, State
from bayes_shm.project import _verdict_file
from bayes_shm.project._intake import Intake
from bayes_shm.project._records import LISTED, WITHDRAWN
from bayes_shm.project._report import drawn_rows, optional
from bayes_shm.project._scores import read_scores
from bayes_shm.project._tables import failures_beside, load_failures, units_of
from bayes_shm.project._where import columns_in, filtered, members_passing
from bayes_shm.project._workspace import Workspace
from bayes_shm.report._outlook import Outlook


@dataclasses.dataclass(eq=False)
class Judgement:
    """What a run has found, and has yet to write.

    Attributes
    ----------
    notes, blind
        Sentences for the verdict. Any in `blind` forbids a clear one.
    faults, failures
        The rows and cells that were set aside, and the recordings that could not be used.
    superseded
        The files whose present versions are to be kept under other names.
    data, drawn, units, earlier_scores, outcome
        The monitored rows, those to draw, their units, the lines of `scores.csv` that still hold, and the result.
    limits, outlook
        What was found of each warning and alarm limit, and the limits and forecasts for the report to draw.
    """

    notes: list[str]
    faults: pd.DataFrame
    blind: list[str] = dataclasses.field(default_factory=list)
    failures: pd.DataFrame | None = None
    superseded: list[str] = dataclasses.field(default_factory=list)
    data: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    drawn: pd.Index | None = None
    units: dict[str, str] = dataclasses.field(default_factory=dict)
    earlier_scores: pd.DataFrame | None = None
    outcome: Outcome | None = None
    limits: list[dict[str, Any]] = dataclasses.field(default_factory=list)
    outlook: Outlook = dataclasses.field(default_factory=Outlook)

    @property
    def verdict(self) -> Verdict:
        if self.outcome is not None:
            return self.outcome.verdict
        headline = "There is nothing to judge yet: no record follows the healthy span."
        return Verdict("cannot_tell", headline, (*self.blind, *self.notes), xr.Dataset(), None, pd.Series())


def judgement(space: Workspace, intake: Intake, fit: MonitoredFit | None, notes: list[str]) -> Judgement:
    """Judge the records that earlier runs have not. `fit` is None while the healthy span lasts."""
    records, criteria = intake.records, space.project.score.criteria
    found = Judgement([*intake.notes, *notes], together([]))
    state, replay = (State(), False) if fit is None else _memory(space, fit, found)
    present = records.rows[records.standing != WITHDRAWN]
    screened = screen(present, intake.roles if fit is None else fit.columns, fit, state, new_group=criteria.new_group)
    used = list(records.rows) if fit is None else [*fit.data.columns, *columns_in(space.project.where, present)]
    rows, cells = screened.faults, intake.faults
    found.faults = together([rows[records.standing[rows.index] == LISTED], cells[cells["column"].isin(used)]])
    said, blind, state = remarks(found.faults, screened.state)
    found.notes, found.blind = found.notes + said, found.blind + blind
    state = _with_failures(space, intake, state, found)
    if fit is None:
        return found
    later = _follows_training(space, fit, screened.rows)
    state = _with_early_rows(fit, screened.rows, later, state, found)
    found.data = filtered(screened.rows[later], space.project.where)
    if found.data.empty:
        return found
    # A row that was judged and no longer counts must leave the evidence and the scores.
    others = places_of(fit, records.rows)
    others = others[~digests(others).isin(digests(places_of(fit, found.data)))]
    state = state.without(fit, others)
    if (scores := found.earlier_scores) is not None:
        found.earlier_scores = scores[~digests(places_of(fit, scores)).isin(digests(others))]
    found.data.attrs["units"] = found.units = intake.units
    with optional("the units of report.units", found.notes):
        found.units = units_of(space.project.report.units, fit, found.data)
    told: dict[str, Any] = {"members": members_passing(fit, space.project.where), "units": found.units}
    found.drawn = told["shown"] = drawn_rows(fit, found.data, space.project.report.last)
    release_memory()
    found.outcome = resume(
        fit, found.data, state, criteria, replay=replay, notes=found.notes, blind=found.blind, **told
    )
    return found


def _follows_training(space: Workspace, fit: MonitoredFit, data: pd.DataFrame) -> pd.Series:
    """Which rows are later than their structure's training rows and than the start of monitoring, or have no time."""
    trained, places = places_of(fit, fit.data), places_of(fit, data)
    ends = trained.groupby("structure")["key"].max()
    end = ends.reindex(places["structure"], fill_value=ends.max()).to_numpy()
    times = column(data, fit.columns["time"])
    later = (places["key"] > end) | times.isna()
    for key, start in {"fit.until": space.project.fit.until, "score.since": space.project.score.since}.items():
        if start and times.dtype.kind != "M":
            raise InputError(f"{key} needs a column of dates, and {times.name!r} has none. Leave it out.")
        later &= ~(times < as_time(start, key)) if start else True
    return later


def _with_early_rows(fit: MonitoredFit, rows: pd.DataFrame, later: pd.Series, state: State, found: Judgement) -> State:
    """Mention the rows that have arrived since monitoring began but are dated before, as after a clock was put back."""
    places = places_of(fit, rows)
    early = places[~later & later.groupby(places["structure"]).cummax()]
    is_new, after = state.mentioning(early)
    if is_new.any() and state.options is not None:  # a first table may be in any order
        first = moment(rows[fit.columns["time"]][early.index[is_new][0]])
        (found.blind if is_new.sum() >= FEW else found.notes).append(
            f"{is_new.sum():,} new row(s), the first at {first}, are dated before monitoring began, and are not judged."
        )
    return after


def _memory(space: Workspace, fit: MonitoredFit, found: Judgement) -> tuple[State, bool]:
    """The state of the last run, and whether all rows must be weighed again because their scores are lost.

    A state that is damaged or missing is no reason to stop, since the project has the rows from which it was made.
    """
    path, scores = space.folder / "state.json", space.folder / "scores.csv"
    try:
        state = State.load(path, fit)
        if not path.exists() and scores.exists():
            raise DamagedFileError(f"{path} is missing.")
    except (OtherFitError, DamagedFileError) as error:
        found.superseded = [one.name for one in (scores, path) if one.exists()]
        if isinstance(error, OtherFitError):
            inform("The fit is another than before, so monitoring starts afresh.")
            _note_lost_events(space, fit, found)
        else:
            cause = "damaged or has been edited" if path.exists() else "missing"
            found.notes.append(f"{path} is {cause}, so all the rows that the project holds are judged afresh.")
            warn(found.notes[-1])
        return State(), False
    if not scores.exists():
        return state, True
    try:
        found.earlier_scores = read_scores(fit, scores, space.noted().get("scores"))
    except DamagedFileError as error:
        found.superseded = [scores.name]
        warn(f"{error} It is made again; edit only copies.")
    return state, found.earlier_scores is None


def _note_lost_events(space: Workspace, fit: MonitoredFit, found: Judgement) -> None:
    """Say which open events of the earlier fit began within the new fit's training rows, and now count as healthy."""
    ends = places_of(fit, fit.data).groupby("structure")["key"].max()
    declared = fit.columns.get("interventions")
    earlier = space.noted().get("open_events")
    for event in open_events(_verdict_file.read(space.folder / "verdict.json")) if earlier is None else earlier:
        try:
            is_held = key_of(fit, event["onset"], "an event") <= ends.get(event["group"], ends.max())
        except InputError:  # the new fit has another kind of time
            continue
        if is_held:
            of = f" in {event['group']!r}" if event["group"] else ""
            said = (
                f"The training rows now hold the open event of {event['feature']!r}{of} that began near "
                f"{event['onset']}, so the new fit takes it for healthy."
            )
            cure = " If it is no damage, declare it in fit.interventions; otherwise end the healthy span before it."
            (found.notes if declared else found.blind).append(said if declared else said + cure)
            warn(said)


def open_events(summary: dict[str, Any]) -> list[dict[str, Any]]:
    """Of the content of `verdict.json`, what a later refit needs to know."""
    events = [one for one in summary.get("events", ()) if one["outcome"] == "open" and one["kind"] != "new level"]
    return [{name: one[name] for name in ("group", "feature", "onset")} for one in events if one["onset"] is not None]


def _with_failures(space: Workspace, intake: Intake, state: State, found: Judgement) -> State:
    """Mention the recordings that have failed since the last run. They forbid `clear` if they are most, or the last."""
    with optional("the list of failed files", found.notes):
        found.failures = load_failures(space.table)
    if found.failures is None or "file" not in found.failures:
        return state
    files, rows = found.failures[["file"]].astype(str), intake.records.rows
    is_new, state = state.mentioning(files)
    if is_new.any():
        used = rows["file"].dropna().astype(str) if "file" in rows else pd.Series("", rows.index)
        good = (used if intake.added is None else used[used.index.isin(intake.added)]).nunique()
        are_last = (files["file"] > used.max()).sum() >= FEW
        said = f"{is_new.sum():,} of {is_new.sum() + good:,} new recordings could not be used"
        (found.blind if is_new.sum() > good or are_last else found.notes).append(
            f"{said}, the first {files['file'][is_new].iloc[0]!r}; {failures_beside(space.table)} gives the reasons."
        )
    return state


def release_memory() -> None:
    """Hand back what a step has freed. On Linux it would otherwise add 50 MB to the peak with 100,000 rows."""
    with contextlib.suppress(OSError, AttributeError):
        ctypes.CDLL("libc.so.6").malloc_trim(0)
