"""One unattended run: new rows are taken in and judged, and all the outputs are replaced together."""

import dataclasses
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bayes_shm._errors import InputError, inform
from bayes_shm._messages import message_of, worded
from bayes_shm.io._store import write_bytes
from bayes_shm.monitoring._fit import MonitoredFit
from bayes_shm.monitoring._verdict import Verdict
from bayes_shm.monitoring.resuming._criteria import Criteria
from bayes_shm.monitoring.resuming._resume import Outcome
from bayes_shm.project import _verdict_file
from bayes_shm.project._intake import take_in
from bayes_shm.project._judging import Judgement, judgement, open_events, release_memory
from bayes_shm.project._limits import with_limits
from bayes_shm.project._outputs import json_bytes, table_bytes
from bayes_shm.project._report import bare_page, write_report
from bayes_shm.project._scores import checksum, updated_scores
from bayes_shm.project._settings import Keys, Project
from bayes_shm.project._training import kept_fit, new_fit
from bayes_shm.project._transaction import Transaction, transaction
from bayes_shm.project._vocabulary import speaking
from bayes_shm.project._workspace import NOTE, Workspace, claimed
from bayes_shm.report._history import History


@dataclasses.dataclass(frozen=True)
class RunResult:
    """What one run of a project found and wrote.

    Attributes
    ----------
    verdict
        The [`Verdict`][bayes_shm.report.Verdict] on the rows that were new.
    paths
        The files that were written, by their names without the suffix: `"verdict"`, `"report"`, `"scores"` and so on.
    """

    verdict: Verdict
    paths: dict[str, Path]

    @property
    def status(self) -> str:
        """The verdict's: `"changed"`, `"unusual"`, `"cannot_tell"` or `"clear"`."""
        return self.verdict.status


def run(path: str | Path, *, notify: Callable[[Verdict], object] | None = None, progressbar: bool = False) -> RunResult:
    """Bring a project up to date, as `bayes-shm run` does.

    It takes the features of new recordings, fits the healthy span once, judges the new rows, and writes the scores,
    the verdict and the report. It prints nothing; its steps are logged to the logger `bayes_shm`.

    Parameters
    ----------
    path
        The project's TOML file. The paths in it start from its folder.
    notify
        Is called with the verdict, to print it or to send it on, even if the outputs cannot be written. If it fails or
        the process is killed first, the next run judges the same rows again, so no alarm goes unreported.
    progressbar
        Show the progress of long steps.

    Returns
    -------
    RunResult
        The verdict, with its `status`, and the `paths` that were written.

    Raises
    ------
    InputError
        If the project or its table has a mistake, or another run of it is under way.
    OSError
        If a file cannot be written. The outputs then stay as they were, but `verdict.json` says that the run failed.

    Examples
    --------
    >>> import tempfile
    >>> from pathlib import Path
    >>> import bayes_shm as bs
    >>> table = bs.simulate.monitoring_table(300, response="linear", damaged_from=260, years=2, random_seed=1)
    >>> project = '''
    ... table = "table.csv"
    ... fit = { model = "baseline-linear-exact", features = "f1", conditions = "temp", rows = "1-200" }
    ... report = { check = false }
    ... '''
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     table.to_csv(f"{folder}/table.csv", index=False)
    ...     _ = Path(folder, "site.toml").write_text(project)
    ...     result = bs.project.run(f"{folder}/site.toml")
    >>> result.status, result.paths["report"].name
    ('changed', 'report.html')
    """
    source, reached = Path(path), None
    with speaking(Keys()), claimed(source) as folder:
        _verdict_file.mark_begun(folder / "verdict.json")
        try:
            space = Workspace(Project.load(source), source, folder, progressbar)
            fit, found = _judged(space)
            reached = _verdict_file.content(found.verdict, found.faults, found.limits)
            return _delivered(space, fit, found, notify or (lambda _: None))
        except BaseException as error:
            _verdict_file.mark_failed(folder / "verdict.json", _reason(error), reached)
            raise


def _judged(space: Workspace) -> tuple[MonitoredFit | None, Judgement]:
    space.check_inputs()
    if space.project.folder is not None:
        space.extract()
    fit, notes = kept_fit(space), list[str]()
    intake = take_in(space, fit)
    if fit is None:
        fit, notes = new_fit(space, intake)
    if fit is not None and intake.weather is not None:
        fit = fit.with_weather(intake.weather)
    with speaking(step="score"):
        found = judgement(space, intake, fit, notes)
        limits = space.project.limits
        if fit is not None and found.outcome is not None and (limits.warning or limits.alarm):
            verdict, found.limits, found.outlook = with_limits(fit, found.data, found.outcome, limits, found.units)
            found.outcome = dataclasses.replace(found.outcome, verdict=verdict)
    return fit, found


def _delivered(
    space: Workspace, fit: MonitoredFit | None, found: Judgement, notify: Callable[[Verdict], object]
) -> RunResult:
    """Replace the outputs and report the verdict. Until that is done they can be put back, and the run made again.

    `verdict.json` is written last and is never put back, since it is what says that a run has failed.
    """
    verdict, is_reported = _in_words(found.verdict), False
    try:
        if space.unwritten:
            raise space.unwritten[0]
        with transaction(space.folder) as change:
            verdict = _in_words(_staged(space, fit, found, change))
            change.apply()
            write_bytes(
                space.folder / "verdict.json", json_bytes(_verdict_file.content(verdict, found.faults, found.limits))
            )
            is_reported = True
            notify(verdict)
    except Exception:
        if not is_reported:
            notify(verdict)
        raise
    names = ["verdict.json", *change.names, *(["features.csv"] if space.project.folder else [])]
    return RunResult(verdict, {Path(name).stem: space.folder / name for name in names if name != NOTE})


def _staged(space: Workspace, fit: MonitoredFit | None, found: Judgement, change: Transaction) -> Verdict:
    """Write the new outputs beside the old, and return the verdict with any notes on the report."""
    folder, shown, criteria, outcome = space.folder, space.project.report, space.project.score.criteria, found.outcome
    verdict, noted = found.verdict, space.noted()
    earlier = noted.get("report") or _verdict_file.read(folder / "verdict.json")
    if (folder / "report.html").exists() and earlier.get("status") != verdict.status:
        made = "".join(filter(str.isalnum, earlier.get("made", _verdict_file.now())[:19]))
        names = (f"reports/{made}Z{'+' * count}-{earlier.get('status', 'earlier')}.html" for count in range(99))
        change.keep("report.html", next(name for name in names if not (folder / name).exists()))
    if len(found.faults) or (folder / "set-aside.csv").exists():
        change.write("set-aside.csv", table_bytes(found.faults, "csv"))
    note: dict[str, Any] = {"report": {"status": verdict.status, "made": _verdict_file.now()}}
    if fit is None or outcome is None:
        if (folder / "report.html").exists():
            change.write("report.html", bare_page(shown.title, verdict))
    else:
        for name in found.superseded:
            inform(f"The earlier {name} is kept as {change.keep(name)}.")
        history, note["scores"] = _staged_scores(fit, found, outcome, criteria, change)
        release_memory()
        with change.file("report.html") as path:
            verdict = write_report(path, space, fit, verdict, history, found.failures, found.outlook)
        with change.file("state.json") as path:
            outcome.state.save(path, fit)
        events = json.loads(json_bytes({"events": verdict.events.to_dict("records")}))
        note["open_events"] = open_events(events)
        inform(f"Judged {len(outcome.fresh):,} new row(s), for {folder / 'report.html'}.")
    change.write(NOTE, space.note_with(**note))
    return verdict


def _staged_scores(
    fit: MonitoredFit, found: Judgement, outcome: Outcome, criteria: Criteria, change: Transaction
) -> tuple[History, str]:
    """Write the new `scores.csv`, and return the rows to draw and the file's checksum."""
    needed = found.data.index.isin(found.drawn) | found.data.index.isin(outcome.weighed)
    data = found.data[needed].sort_values(fit.columns["time"], kind="stable")
    table, scores, evidence = updated_scores(fit, data, outcome, criteria, found.earlier_scores)
    change.write("scores.csv", content := table_bytes(table, "csv"))
    levels = criteria.false_alarm_rate, criteria.alarm_probability
    history = History(fit, data, scores, evidence, found.units, *levels, criteria.repairs)
    return history.select(data.index.isin(found.drawn)), checksum(content)


def _in_words(found: Verdict) -> Verdict:
    """The verdict with its advice in the keys of a project."""
    return dataclasses.replace(found, headline=worded(found.headline), details=tuple(map(worded, found.details)))


def _reason(error: BaseException) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    return worded(message_of(error)) if isinstance(error, InputError | OSError) else f"{error!r}"
