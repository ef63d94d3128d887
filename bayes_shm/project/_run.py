"""What `run` does each time: new features, the verdict on the new rows, the table of all scores, and the report."""

import dataclasses
import warnings
from pathlib import Path

import pandas as pd
import xarray as xr

from bayes_shm._columns import column
from bayes_shm._errors import DataWarning, InputError, inform
from bayes_shm._messages import worded
from bayes_shm.io._store import write_bytes
from bayes_shm.io.time._instants import as_time
from bayes_shm.models._loading import load
from bayes_shm.monitoring._fit import MonitoredFit
from bayes_shm.monitoring._verdict import Verdict
from bayes_shm.monitoring.resuming._criteria import Criteria
from bayes_shm.monitoring.resuming._marks import places_of
from bayes_shm.monitoring.resuming._resume import Outcome, along, resume
from bayes_shm.monitoring.resuming._state import OtherFitError, State
from bayes_shm.project._answers import score_table, summary_of
from bayes_shm.project._checks import checked_once
from bayes_shm.project._outputs import json_bytes, write_table
from bayes_shm.project._settings import Keys
from bayes_shm.project._tables import load_failures, load_for, select_rows, units_of
from bayes_shm.project._vocabulary import speaking
from bayes_shm.project._where import filtered
from bayes_shm.project._workspace import Workspace
from bayes_shm.report._history import History
from bayes_shm.report._page import Extras, compose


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


def run(path: str | Path, *, progressbar: bool = False) -> RunResult:
    """Bring a project up to date, as `bayes-shm run` does.

    It takes the features of new recordings, fits the healthy span once, judges the new rows, and writes the scores,
    the verdict and the report. It prints nothing; its steps are logged to the logger `bayes_shm`.

    Parameters
    ----------
    path
        The project's TOML file. The paths in it start from its folder.
    progressbar
        Show the progress of long steps.

    Returns
    -------
    RunResult
        The verdict, with its `status`, and the `paths` that were written.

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
    with speaking(Keys()):
        space = Workspace.open(Path(path), progressbar)
        if space.project.folder is not None:
            space.extract()
        fit = space.fit()
    with speaking(Keys(step="score")):
        if fit is not None and not (data := _monitored(space, fit)).empty:
            return _judge(space, fit, data)
    words, written = "There is nothing to judge yet: no record follows the healthy span.", space.folder / "verdict.json"
    write_bytes(written, json_bytes({"alarm": True, "status": "cannot_tell", "verdict": words}))
    return RunResult(Verdict("cannot_tell", words, (), xr.Dataset(), None, pd.Series()), {"verdict": written})


def _monitored(space: Workspace, fit: MonitoredFit) -> pd.DataFrame:
    """The rows that pass the filter and follow their structure's training rows."""
    if not isinstance(fit, MonitoredFit) or not fit.columns.get("time"):
        raise InputError("fit.file must be a Baseline fitted with a time column, to tell which rows are new.")
    data = load_for([fit], space.table, space.reading, space.time)
    trained, places = places_of(fit, fit.data), places_of(fit, data)
    ends = trained.groupby("structure")["key"].max()
    end = ends.reindex(places["structure"], fill_value=ends.max()).to_numpy()
    times = column(data, fit.columns["time"])
    later = (places["key"] > end) | times.isna()
    for flag, start in {"fit.until": space.project.fit.until, "score.since": space.project.score.since}.items():
        if start and times.dtype.kind != "M":
            raise InputError(f"{flag} needs a column of dates, and {times.name!r} has none. Leave it out.")
        later &= ~(times < as_time(start, flag)) if start else True
    return filtered(data[later], space.project.where)


def _judge(space: Workspace, fit: MonitoredFit, data: pd.DataFrame) -> RunResult:
    own, shown, folder = space.project.score, space.project.report, space.folder
    criteria = own.criteria
    sizing, curve = (name and load(space.path(name)) for name in (shown.severity, shown.pod))
    extras = Extras(shown.title, sizing or None, curve or None, load_failures(space.table), own.new_group, worded)
    units, window = units_of(shown.units, fit, data), select_rows(data, fit.columns["time"], last=shown.last).index
    outcome = resume(fit, data, _state(space, fit), criteria)
    history = _history(fit, data[data.index.isin(window.union(outcome.weighed))], outcome, criteria, folder)
    checked = checked_once(fit, folder / "fit.check.json", own.false_alarm_rate) if shown.check else None
    history = dataclasses.replace(history, units=units, repairs=criteria.repairs).select(
        history.frame.index.isin(window)
    )
    compose(folder / "report.html", outcome.verdict, history, checked, extras)
    write_bytes(folder / "verdict.json", json_bytes(summary_of(outcome.verdict)))
    outcome.state.save(folder / "state.json", fit)  # last, so that a run that fails is simply done again
    inform(f"Judged {len(outcome.fresh):,} new row(s), and wrote {folder / 'report.html'}.")
    found, names = outcome.verdict, ("verdict.json", "report.html", "scores.csv", "state.json")
    found = dataclasses.replace(found, headline=worded(found.headline), details=tuple(map(worded, found.details)))
    return RunResult(found, {Path(name).stem: folder / name for name in names})


def _state(space: Workspace, fit: MonitoredFit) -> State:
    try:
        return State.load(space.folder / "state.json", fit)
    except OtherFitError:
        paths = [space.folder / name for name in ("scores.csv", "state.json")]
        kept = " and ".join(str(space.set_aside(path)) for path in paths if path.exists())
        inform(f"The fit is another than before, so monitoring starts afresh. What went before is kept in {kept}.")
        return State()


def _history(fit: MonitoredFit, data: pd.DataFrame, outcome: Outcome, criteria: Criteria, folder: Path) -> History:
    """Bring the table of all scores up to date with these rows, and give them with their probabilities."""
    evidence, features = along(outcome.evidence, data.index), fit.columns["features"]
    levelled = data.assign(**(data[features] - evidence["offset"].fillna(0).to_numpy()))
    with warnings.catch_warnings():  # each row was announced when it was new
        warnings.simplefilter("ignore", DataWarning)
        scores = fit.score(levelled, false_alarm_rate=criteria.false_alarm_rate, new_group=criteria.new_group)
    table, path = score_table(fit, data, scores, evidence), folder / "scores.csv"
    if path.exists():
        earlier = _earlier_scores(fit, path, table)
        now, before = (_numbered(places_of(fit, one)) for one in (table, earlier))
        kept = earlier["damage_probability"].set_axis(before).reindex(now).to_numpy()
        table["damage_probability"] = table["damage_probability"].where(data.index.isin(outcome.weighed), kept)
        evidence["damage_probability"] = ("record", table["damage_probability"].to_numpy())
        table = pd.concat([earlier[~before.isin(now)], table], ignore_index=True)
    write_table(table.sort_values(fit.columns["time"], kind="stable"), path, "csv")
    return History(fit, data, scores, evidence, {}, criteria.false_alarm_rate, criteria.alarm_probability)


def _earlier_scores(fit: MonitoredFit, path: Path, like: pd.DataFrame) -> pd.DataFrame:
    """The file as it was written: a reader's guesses would turn a structure named 007 into the number 7."""
    time, texts = fit.columns["time"], [fit.columns["group"], "file", "leading_feature"]
    try:
        table = pd.read_csv(path, dtype=dict.fromkeys(texts, object), keep_default_na=False, na_values=[""])
        for name in table.columns.intersection(texts):
            table[name] = table[name].str.replace(r"^'([=+@-])", r"\1", regex=True)
        dates = {time: pd.to_datetime(table[time], format="ISO8601")} if like[time].dtype.kind == "M" else {}
        return table.assign(**dates, damage_probability=table["damage_probability"].astype(float))
    except (ValueError, KeyError) as error:
        raise InputError(
            f"{path} is not as this project wrote it ({error}). Move it away, and edit only copies."
        ) from error


def _numbered(places: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(places.assign(copy=places.groupby(list(places)).cumcount()))
