"""`bayes-shm score`: new records against a saved fit, for a scheduled job."""

import contextlib
from pathlib import Path
from typing import Annotated, Any

import typer

from bayes_shm._errors import InputError
from bayes_shm._messages import worded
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
        Path | None, typer.Option(help="A file that carries the evidence from run to run; only unseen rows are judged.")
    ] = None,
    min_change: shared.MinChange = None,
    repair: shared.Repair = None,
    sensor: shared.Sensor = None,
    new_group: shared.NewGroup = False,
    time: shared.Time = None,
    where: shared.Where = None,
    since: shared.Since = None,
    until: shared.Until = None,
    last: shared.Last = None,
    rows: shared.Rows = None,
    read: shared.Read = None,
) -> None:
    """Judge records against a fit: exit status 0 is clear, 3 is an alarm, and 4 is that it cannot tell."""
    from bayes_shm.models._loading import load
    from bayes_shm.monitoring._fit import MonitoredFit
    from bayes_shm.monitoring.resuming._criteria import Criteria
    from bayes_shm.project import _answers, _outputs, _tables
    from bayes_shm.project._carrying_on import carried_on

    kind = _outputs.output_format(output, output_format)
    if output is not None:
        _outputs.check_output(output, fit, table, state)
    levels: dict[str, Any] = {"false_alarm_rate": false_alarm_rate, "alarm_probability": alarm_probability}
    criteria = Criteria(**shared.parse_declared(min_change, repair, sensor), **levels, new_group=new_group)
    fitted = load(fit)
    name, is_baseline = type(fitted.spec).__name__, isinstance(fitted, MonitoredFit)
    if name == "Degradation":
        raise InputError("The fit of a Degradation is asked with `bayes-shm life`.")
    if limit is not None and name != "Severity":
        raise InputError(f"--limit goes with the fit of a Severity, and this is a {name}.")
    if criteria.declared and not is_baseline:
        raise InputError(f"--min-change, --repair and --sensor go with the fit of a Baseline, and this is a {name}.")
    if state is not None and not (is_baseline and fitted.columns["time"]):
        raise InputError("--state needs a Baseline fitted with a time column, to tell which rows are new.")
    reading, span = shared.parse_reading(read), {"rows": rows, "since": since, "until": until, "last": last}
    with contextlib.ExitStack() as stack:
        if state is None:
            whole = _tables.load_for([fitted], table, reading, time)
            data = _tables.select_rows(whole, fitted.columns.get("time"), **span, where=where)
            answer = _answers.answer(fitted, data, criteria, ci_prob, limit, where)
        else:
            answer = stack.enter_context(carried_on(fitted, table, reading, time, state, criteria, span, where))
        summary = {"alarm": answer.alarm, "status": answer.status, "verdict": worded(answer.words), **answer.more}
        try:
            shared.emit(_outputs.table_bytes(answer.table, kind, summary), output)
        finally:
            shared.say(answer.words)
    shared.exit_with(answer.status)
