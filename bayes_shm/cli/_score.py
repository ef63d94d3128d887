"""`bayes-shm score`: new records against a saved fit, for a scheduled job."""

from pathlib import Path
from typing import Annotated

import typer

from bayes_shm.cli import _arguments as shared


def score(
    fit: shared.SavedFit,
    table: shared.Table,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A .csv, .json or .parquet file; by default it is printed.")
    ] = None,
    output_format: Annotated[
        str | None, typer.Option("--format", help="csv or json; by default the output's suffix, or csv.")
    ] = None,
    false_alarm_rate: shared.FalseAlarmRate = 0.01,
    alarm_probability: shared.AlarmProbability = 0.95,
    ci_prob: Annotated[float, typer.Option(help="For severity, POD and surrogates: the interval's level.")] = 0.9,
    limit: Annotated[
        float | None, typer.Option(help="For severity: raise the alarm if it is probably above this.")
    ] = None,
    state: Annotated[
        Path | None, typer.Option(help="A file that carries the evidence from run to run; only newer rows are judged.")
    ] = None,
    new_group: shared.NewGroup = False,
    since: shared.Since = None,
    until: shared.Until = None,
    last: shared.Last = None,
    rows: shared.Rows = None,
    read: shared.Read = None,
) -> None:
    """Judge records against a fit: exit status 0 is clear, 3 is an alarm."""
    from bayes_shm.cli import _answers, _tables
    from bayes_shm.cli._state import State
    from bayes_shm.models._loading import load

    kind = _tables.output_format(output, output_format)
    if output is not None:
        shared.check_output(output, fit, table, state)
    fitted = load(fit)
    data = _tables.load_table(table, read, _answers.columns_of(fitted))
    data = _tables.select_rows(data, fitted.columns.get("time"), rows=rows, since=since, until=until, last=last)
    earlier = State() if state is None else State.load(state, fitted)
    data = earlier.newer_rows(fitted, data)
    question = _answers.Question(false_alarm_rate, alarm_probability, ci_prob, limit, new_group, earlier.evidence)
    answer = _answers.answer(fitted, data, question)
    summary = {"alarm": answer.alarm, "status": answer.status, "verdict": answer.words}
    _tables.write_table(answer.table, output, kind, summary)
    if state is not None:  # last, so that a run that fails is simply done again
        earlier.after(fitted, data[answer.table["scored"].to_numpy()], answer.state).save(state)
    shared.say(answer.words)
    if answer.alarm:
        raise typer.Exit(shared.ALARM)
