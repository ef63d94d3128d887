"""`bayes-shm report`: one page to send on."""

from pathlib import Path
from typing import Annotated, Any

import typer

from bayes_shm._messages import worded
from bayes_shm.cli import _arguments as shared


def report(
    fit: shared.SavedFit,
    table: shared.Table,
    output: Annotated[Path, typer.Option("--output", "-o", help="The HTML file.")] = Path("report.html"),
    title: Annotated[str, typer.Option(help="The heading.")] = "Structural health report",
    severity: Annotated[Path | None, typer.Option(metavar="FIT", help="A saved Severity, to size the damage.")] = None,
    pod: Annotated[Path | None, typer.Option(metavar="FIT", help="A saved POD curve, to include.")] = None,
    false_alarm_rate: shared.FalseAlarmRate = 0.01,
    alarm_probability: shared.AlarmProbability = 0.95,
    min_change: shared.MinChange = None,
    repair: shared.Repair = None,
    sensor: shared.Sensor = None,
    unit: Annotated[
        list[str] | None, typer.Option(metavar="FEATURE=UNIT", help="A unit, as in 'f*=Hz'. May be repeated.")
    ] = None,
    check: Annotated[bool, typer.Option(help="Include the fit's own check, which is made once and kept.")] = True,
    new_group: shared.NewGroup = False,
    time: shared.Time = None,
    where: shared.Where = None,
    since: shared.Since = None,
    until: shared.Until = None,
    last: shared.Last = None,
    rows: shared.Rows = None,
    read: shared.Read = None,
) -> None:
    """Write a self-contained HTML report on some records."""
    from bayes_shm.models._loading import load
    from bayes_shm.monitoring._fit import MonitoredFit
    from bayes_shm.monitoring._verdict import verdict
    from bayes_shm.project._checks import check_beside, checked_once
    from bayes_shm.project._outputs import check_output
    from bayes_shm.project._tables import load_failures, load_for, select_rows, units_of
    from bayes_shm.project._where import members_passing
    from bayes_shm.report._history import History
    from bayes_shm.report._page import Extras, compose

    check_output(output, fit, table, severity, pod)
    declared = shared.parse_declared(min_change, repair, sensor)
    fitted, sizing, curve = load(fit), load(severity) if severity else None, load(pod) if pod else None
    extras = Extras(title, sizing, curve, load_failures(table), new_group, worded)
    data = load_for([sizing, fitted], table, shared.parse_reading(read), time)
    data = select_rows(data, fitted.columns.get("time"), rows=rows, since=since, until=until, last=last, where=where)
    units = units_of(shared.parse_units(unit), fitted, data)
    levels: dict[str, Any] = {"false_alarm_rate": false_alarm_rate, "alarm_probability": alarm_probability}
    found = verdict(
        fitted, data, new_group=new_group, units=units, members=members_passing(fitted, where), **levels, **declared
    )
    checked = (
        checked_once(fitted, check_beside(fit), false_alarm_rate)
        if check and isinstance(fitted, MonitoredFit)
        else None
    )
    history = History(fitted, data, found.scores, found.evidence, units, **levels, repairs=declared["repairs"])
    compose(output, found, history, checked, extras)
    print(worded(found.message))
    shared.say(f"Wrote {output}.")
