"""`bayes-shm life`: how long is left, and when to inspect."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayes_shm._errors import InputError
from bayes_shm._messages import worded
from bayes_shm.cli import _arguments as shared

if TYPE_CHECKING:
    from bayes_shm.models._fit import Fit


def _times(meaning: str) -> Any:
    return typer.Option(metavar="TIME", help=f"{meaning} May be repeated.")


def life(
    fit: shared.SavedFit,
    limit: Annotated[float, typer.Option(help="The size at which a specimen fails.")],
    table: Annotated[Path | None, typer.Argument(help="Readings; by default those of the fit.")] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A .csv, .json or .parquet file; by default it is printed.")
    ] = None,
    report: Annotated[Path | None, typer.Option(help="Also write this HTML page.")] = None,
    limit_sd: Annotated[float | None, typer.Option(help="Make the limit lognormal, with this deviation.")] = None,
    ci_prob: Annotated[float, typer.Option(help="The interval's level.")] = 0.9,
    by: Annotated[list[str] | None, _times("Also give the probability of failure by this time.")] = None,
    future: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN=VALUE", help="The future load or a condition. May be repeated.")
    ] = None,
    error: Annotated[str | None, typer.Option(metavar="COLUMN", help="The readings' standard errors.")] = None,
    severity: Annotated[Path | None, typer.Option(metavar="FIT", help="A saved Severity, to size features.")] = None,
    pod: Annotated[Path | None, typer.Option(metavar="FIT", help="A saved POD curve, to plan inspections.")] = None,
    horizon: Annotated[str | None, typer.Option(metavar="TIME", help="When the plan ends.")] = None,
    max_risk: Annotated[float | None, typer.Option(help="The greatest risk between two inspections.")] = None,
    missed: Annotated[list[str] | None, _times("An inspection that found nothing.")] = None,
    cost: Annotated[
        list[str] | None, typer.Option(metavar="EVENT=AMOUNT", help="Of each of inspection, repair and failure.")
    ] = None,
    where: shared.Where = None,
    read: shared.Read = None,
) -> None:
    """Give each specimen's remaining life, and plan its inspections."""
    import numpy as np

    from bayes_shm.analysis._inspection_plan import plan_inspections
    from bayes_shm.models._loading import load
    from bayes_shm.models.degradation import DegradationFit
    from bayes_shm.project._outputs import check_output, output_format, table_bytes
    from bayes_shm.report._life import summary
    from bayes_shm.report._life_page import write_page

    kind, growth = output_format(output), load(fit)
    for path in filter(None, (output, report)):
        check_output(path, fit, table, severity, pod)
    if not isinstance(growth, DegradationFit):
        raise InputError(f"life needs the fit of a Degradation, and this is a {type(growth.spec).__name__}.")
    if (pod is None) != (horizon is None) or (pod is None and (max_risk or missed or cost)):
        raise InputError(
            "A plan needs --pod and --horizon, with --max-risk or --cost. Give them, or none of its flags."
        )
    if table is None and (where or severity or read):
        raise InputError("--where, --read and --severity apply to a table of readings. Name one after the fit.")

    def times(values: list[str] | None) -> list[Any]:
        is_dated = growth.data[growth.columns["time"]].dtype.kind in "mM"
        return [value if is_dated else shared.parse_value(value) for value in values or ()]

    readings = table and _readings(growth, load(severity) if severity else None, table, where, read)
    loads = {name: shared.parse_value(value) for name, _, value in (pair.rpartition("=") for pair in future or ())}
    asked: dict[str, Any] = {
        "readings": readings,
        "limit": _limit(limit, limit_sd),
        "future": loads or None,
        "error": error,
    }
    found, plan = growth.remaining_life(**asked, ci_prob=ci_prob), None
    result = found.drop_dims("draw").to_dataframe()
    if by:
        chances = growth.failure_probability(**asked, by=times(by))
        for k, time in enumerate(by):
            result[f"failed_by_{time}"], result[f"mcse_by_{time}"] = chances["probability"][:, k], chances["mcse"][:, k]
    status, words = summary(found)
    facts: dict[str, Any] = {"status": status, "verdict": worded(words), "unit": found.attrs["unit"]}
    if pod is not None and horizon is not None:
        aims: Any = {"max_risk": max_risk, "costs": shared.parse_pairs(cost, "--cost") or None, "missed": times(missed)}
        plan = plan_inspections(
            growth, load(pod), **asked, until=times([horizon])[0], **aims, progressbar=shared.is_watched()
        )
        facts |= {
            "inspections": list(np.asarray(plan.times, object)),
            "repair_by": plan.repair_by,
            "action": plan.action,
        }
        facts |= {"failure_probability": plan.failure_probability, "intervals": plan.intervals.to_dict("records")}
    shared.emit(table_bytes(result.reset_index(), kind, facts), output)
    if report is not None:
        write_page(report, growth, found, plan, asked | {"ci_prob": ci_prob}, worded)
    shared.say(words if plan is None else words + f"\n{plan}")
    shared.exit_with(status)


def _limit(median: float, sd: float | None) -> Any:
    from bayes_shm._priors import Prior

    if sd is None:
        return median
    if not (sd > 0 and median > 0):
        raise InputError("--limit-sd and --limit must both be positive.")
    return Prior("LogNormal", mu=math.log(median), sigma=math.sqrt(math.log((1 + math.hypot(1, 2 * sd / median)) / 2)))


def _readings(growth: "Fit", sizing: "Fit | None", table: Path, where: list[str] | None, read: list[str] | None) -> Any:
    """The table, or the severities of its features with its other columns."""
    from bayes_shm.models.severity import SeverityFit
    from bayes_shm.project._tables import load_for, select_rows

    if sizing is not None and not isinstance(sizing, SeverityFit):
        raise InputError(f"--severity needs the fit of a Severity, and this is a {type(sizing.spec).__name__}.")
    data = select_rows(
        load_for([sizing, growth], table, shared.parse_reading(read)), growth.columns["time"], where=where
    )
    if sizing is None:
        return data
    return sizing.estimate(data).assign({name: ("record", data[name]) for name in growth.data if name in data})
