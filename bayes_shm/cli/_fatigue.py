"""`bayes-shm fatigue`: the damage, the remaining life and the probability of failure from counted cycles."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayes_shm._errors import InputError
from bayes_shm._messages import worded
from bayes_shm.cli import _arguments as shared

if TYPE_CHECKING:
    from bayes_shm.models.sn_curve import DesignCurve, SNCurveFit


def fatigue(
    curve: Annotated[str, typer.Argument(help="A saved SNCurve, or a design curve by its name or TOML file.")],
    table: Annotated[Path, typer.Argument(help="What `features` wrote with a set that has rainflow.")],
    since: Annotated[str, typer.Option(metavar="DATE", help="When the structure went into service.")],
    by: Annotated[list[str] | None, typer.Option(metavar="DATE", help="A date to answer for. May be repeated.")] = None,
    channel: Annotated[list[str] | None, typer.Option(help="A gauge; by default all. May be repeated.")] = None,
    detail: Annotated[str | None, typer.Option(help="Another category or class of the design curve.")] = None,
    group: Annotated[str | None, typer.Option(help="The detail's batch, for a curve fitted to batches.")] = None,
    stress_factor: Annotated[float, typer.Option(help="The median stress at the detail over the gauge's.")] = 1.0,
    stress_factor_sd: Annotated[float | None, typer.Option(help="The deviation of its log; by default 0.1.")] = None,
    conditions: Annotated[
        list[str] | None, typer.Option(metavar="COLUMNS", help="Those that drive the load, for filling in.")
    ] = None,
    long_term: Annotated[Path | None, typer.Option(help="A table of those conditions over whole years.")] = None,
    max_risk: Annotated[
        float | None, typer.Option(help="End with status 3 if failure by the last date is more probable.")
    ] = None,
    ci_prob: Annotated[float, typer.Option(help="The intervals' level.")] = 0.9,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A .csv, .json or .parquet file; by default it is printed.")
    ] = None,
    report: Annotated[Path | None, typer.Option(help="Also write this HTML page.")] = None,
    time: shared.Time = None,
    read: shared.Read = None,
) -> None:
    """Give each gauge's fatigue damage, remaining life and probability of failure."""
    import pandas as pd

    from bayes_shm._columns import check_probability
    from bayes_shm._priors import Prior
    from bayes_shm.features.fatigue._columns import gauges_in
    from bayes_shm.io._cleaning import time_column
    from bayes_shm.models.sn_curve._curve import STRESS_FACTOR
    from bayes_shm.project._outputs import check_output, output_format, table_bytes
    from bayes_shm.project._tables import load_table, split_names
    from bayes_shm.report._fatigue import answers
    from bayes_shm.report._fatigue_page import write_page

    kind, strength, reading = output_format(output), _curve(curve, detail), shared.parse_reading(read)
    for path in filter(None, (output, report)):
        check_output(path, Path(curve), table, long_term)
    limit = 0.5 if max_risk is None else check_probability(max_risk, "max_risk")
    sd = STRESS_FACTOR.parameters["sigma"] if stress_factor_sd is None else stress_factor_sd
    if not (stress_factor > 0 and sd >= 0):
        raise InputError("--stress-factor must be positive, and --stress-factor-sd zero or more.")
    asked: dict[str, Any] = {"since": since, "time": time, "group": group, "ci_prob": ci_prob}
    asked["stress_factor"] = Prior("LogNormal", mu=math.log(stress_factor), sigma=sd) if sd else stress_factor
    asked["conditions"] = driving = split_names(conditions)
    if long_term is not None:
        usual = load_table(long_term, reading, driving)
        asked["long_term"] = usual.set_index(name) if (name := time_column(usual, reading)) else usual
    counts = load_table(table, reading, driving, time)
    names: list[Any] = split_names(channel) or [gauge.name for gauge in gauges_in(counts.columns)] or [None]
    lives = [strength.life(counts, channel=name, **asked) for name in names]
    tables = {life.channel: answers(life, by or ()).assign(reliable=life.reliable) for life in lives}
    for life in lives:
        remaining = {f"life_{name}": float(years) for name, years in life.remaining_life().items()}
        tables[life.channel] = tables[life.channel].assign(**remaining)
    judged = {name: rows.loc[rows["time"].idxmax() if max_risk else 0] for name, rows in tables.items()}
    lives.sort(key=lambda life: tables[life.channel]["life_lower"].iloc[0])
    over = [
        f"{name} has failed by {row['time']:%Y-%m-%d} with probability {row['probability']:.2g}, above {limit:g}."
        for name, row in judged.items()
        if row["probability"] > limit
    ]
    unsure = [f"The answer for {life.channel} cannot be relied on." for life in lives if not life.reliable]
    status, sentences = "changed" if over else "cannot_tell" if unsure else "forecast", [*over, *unsure]
    for life in lives:
        last = tables[life.channel].sort_values("time").iloc[-1]
        sentences.append(
            f"{life._headline()} The probability of failure by {last['time']:%Y-%m-%d} is {last['probability']:.2g}."
        )
    problems = {life.channel: [worded(problem) for problem in life.problems] for life in lives}
    result = pd.concat(tables, names=["channel"]).reset_index(level=0)
    shared.emit(table_bytes(result, kind, {"status": status, "verdict": sentences[0], "problems": problems}), output)
    if report is not None:
        write_page(report, strength, lives, by or (), (status, sentences), worded)
    shared.say("\n".join(sentences))
    shared.exit_with(status)


def _curve(source: str, detail: str | None) -> "SNCurveFit | DesignCurve":
    from bayes_shm.models._loading import load, load_spec
    from bayes_shm.models.sn_curve import DesignCurve, SNCurveFit

    is_saved = Path(source).suffix == ".nc" or (Path(source).is_file() and Path(source).suffix.lower() != ".toml")
    curve = load(source) if is_saved else load_spec(source)
    if not isinstance(curve, SNCurveFit | DesignCurve):
        raise InputError(f"{source} is neither a fitted SNCurve nor a design curve. `bayes-shm models` lists those.")
    if detail is None:
        return curve
    if not isinstance(curve, DesignCurve):
        raise InputError("--detail goes with a design curve. Leave it out.")
    return curve.replace(detail=detail)
