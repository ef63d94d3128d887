"""What `run` does each time: new features, the verdict on the new rows, the table of all scores, and the report."""

import dataclasses
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_shm._columns import column
from bayes_shm._errors import DataWarning, InputError
from bayes_shm.cli._arguments import say
from bayes_shm.cli._check import checked_once
from bayes_shm.cli._wording import reword, speaking
from bayes_shm.io.time._times import as_time
from bayes_shm.models._loading import load
from bayes_shm.monitoring._marks import places_of
from bayes_shm.monitoring._resume import Outcome, resume
from bayes_shm.monitoring._state import OtherFitError, State
from bayes_shm.project._answers import Question, along, score_table, summary_of
from bayes_shm.project._settings import keys_of_flags
from bayes_shm.project._tables import load_failures, load_for, select_rows, units_of, write_summary, write_table
from bayes_shm.project._where import filtered
from bayes_shm.project._workspace import Workspace
from bayes_shm.report._history import History
from bayes_shm.report._page import Extras, compose


def bring_up_to_date(source: Path) -> str:
    """Do every step, and give the verdict's status."""
    with speaking(keys=keys_of_flags("fit")):
        space = Workspace.open(source)
    if space.project.folder is not None:
        with speaking(keys=keys_of_flags("features"), settings="--set"):
            space.extract()
    with speaking(keys=keys_of_flags("fit")):
        fit = space.fit()
    with speaking(keys=keys_of_flags("score")):
        data = None if fit is None else _monitored(space, fit)
        if data is None or data.empty:
            words = "There is nothing to judge yet: no record follows the healthy span."
            write_summary({"alarm": True, "status": "cannot_tell", "verdict": words}, space.folder / "verdict.json")
            say(words)
            return "cannot_tell"
        return _judge(space, fit, data)


def _monitored(space: Workspace, fit: Any) -> pd.DataFrame:
    """The rows that pass the filter and follow their structure's training rows."""
    if not hasattr(fit, "monitor") or not fit.columns.get("time"):
        raise InputError("fit.file must be a Baseline fitted with a time column, to tell which rows are new.")
    data = load_for([fit], space.table, space.reading, space.time)
    trained, places = places_of(fit, fit.data), places_of(fit, data)
    ends = trained.groupby("structure")["key"].max()
    end = ends.reindex(places["structure"], fill_value=ends.max()).to_numpy()
    times = column(data, fit.columns["time"])
    later = (places["key"] > end) | times.isna()
    for flag, start in {"--until": space.project.fit.until, "--since": space.project.score.since}.items():
        if start and times.dtype.kind != "M":
            raise InputError(f"{flag} needs a column of dates, and {times.name!r} has none. Leave it out.")
        later &= ~(times < as_time(start, flag)) if start else True
    return filtered(data[later], space.project.where)


def _judge(space: Workspace, fit: Any, data: pd.DataFrame) -> str:
    own, shown, folder = space.project.score, space.project.report, space.folder
    question = Question(own.false_alarm_rate, own.alarm_probability, 0.9, None, own.new_group, own.limits)
    sizing, curve = (name and load(space.path(name)) for name in (shown.severity, shown.pod))
    extras = Extras(shown.title, sizing or None, curve or None, load_failures(space.table), own.new_group, reword)
    units, window = units_of(shown.units, fit, data), select_rows(data, fit.columns["time"], last=shown.last).index
    outcome = resume(fit, data, _state(space, fit), question)
    history = _history(fit, data[data.index.isin(window.union(outcome.weighed))], outcome, question, folder)
    checked = checked_once(fit, folder / "fit.check.json", own.false_alarm_rate) if shown.check else None
    history = dataclasses.replace(history, units=units, repairs=question.limits.repairs).select(
        history.frame.index.isin(window)
    )
    compose(folder / "report.html", outcome.verdict, history, checked, extras)
    write_summary(summary_of(outcome.verdict), folder / "verdict.json")
    outcome.state.save(folder / "state.json", fit)  # last, so that a run that fails is simply done again
    say(f"Judged {len(outcome.fresh):,} new row(s), and wrote {folder / 'report.html'}.")
    print(reword(outcome.verdict))
    return outcome.verdict.status


def _state(space: Workspace, fit: Any) -> State:
    try:
        return State.load(space.folder / "state.json", fit)
    except OtherFitError:
        paths = [space.folder / name for name in ("scores.csv", "state.json")]
        kept = " and ".join(str(space.set_aside(path)) for path in paths if path.exists())
        say(f"The fit is another than before, so monitoring starts afresh. What went before is kept in {kept}.")
        return State()


def _history(fit: Any, data: pd.DataFrame, outcome: Outcome, question: Question, folder: Path) -> History:
    """Bring the table of all scores up to date with these rows, and give them with their probabilities."""
    evidence, features = along(outcome.evidence, data.index), fit.columns["features"]
    levelled = data.assign(**(data[features] - evidence["offset"].fillna(0).to_numpy()))
    with warnings.catch_warnings():  # each row was announced when it was new
        warnings.simplefilter("ignore", DataWarning)
        scores = fit.score(levelled, false_alarm_rate=question.false_alarm_rate, new_group=question.new_group)
    table, path = score_table(fit, data, scores, evidence), folder / "scores.csv"
    if path.exists():
        earlier = _earlier_scores(fit, path, table)
        now, before = (_numbered(places_of(fit, one)) for one in (table, earlier))
        kept = earlier["damage_probability"].set_axis(before).reindex(now).to_numpy()
        table["damage_probability"] = table["damage_probability"].where(data.index.isin(outcome.weighed), kept)
        evidence["damage_probability"] = ("record", table["damage_probability"].to_numpy())
        table = pd.concat([earlier[~before.isin(now)], table], ignore_index=True)
    write_table(table.sort_values(fit.columns["time"], kind="stable"), path, "csv")
    return History(fit, data, scores, evidence, {}, question.false_alarm_rate, question.alarm_probability)


def _earlier_scores(fit: Any, path: Path, like: pd.DataFrame) -> pd.DataFrame:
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
