"""`bayes-shm report`: one page to send on."""

from pathlib import Path
from typing import Annotated

import typer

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
    new_group: shared.NewGroup = False,
    since: shared.Since = None,
    until: shared.Until = None,
    last: shared.Last = None,
    rows: shared.Rows = None,
    read: shared.Read = None,
) -> None:
    """Write a self-contained HTML report on some records."""
    from bayes_shm.cli._answers import columns_of
    from bayes_shm.cli._tables import load_failures, load_table, select_rows
    from bayes_shm.models._loading import load
    from bayes_shm.report._page import write

    shared.check_output(output, fit, table, severity, pod)
    fitted, sizing, curve = load(fit), severity and load(severity), pod and load(pod)
    data = load_table(table, read, columns_of(sizing, fitted))
    verdict = write(
        output,
        fitted,
        select_rows(data, fitted.columns.get("time"), rows=rows, since=since, until=until, last=last),
        title=title,
        severity=sizing,
        pod=curve,
        failures=load_failures(table),
        false_alarm_rate=false_alarm_rate,
        alarm_probability=alarm_probability,
        new_group=new_group,
    )
    print(verdict)
    shared.say(f"Wrote {output}.")
