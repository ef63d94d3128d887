"""The report's sections on remaining life and inspections."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

from bayes_shm import plots
from bayes_shm.report._parts import Picture, Section, listing, picture


def sections(life: xr.Dataset | None, plan: Any, reword: Callable[[str], str] = str, *more: Picture) -> list[Section]:
    """From the results of `remaining_life` and `plan_inspections`, either of which may be None."""
    found = []
    if life is not None:
        figure = picture(partial(plots.life_distribution, life), "The distribution of the remaining life")
        found.append(_life(life if "group" in life.dims else life.expand_dims("group"), [*more, figure]))
    if plan is not None:
        figure = picture(partial(plots.inspection_risk, plan), "The probability of failure, given no find so far", 3.6)
        rows = [
            [_time(row.start), _time(row.end), f"{row.risk:.2g} ± {row.mcse:.1g}", f"{row.reached:.2g}"]
            for row in plan.intervals.itertuples()
        ]
        table = listing(["From", "To", "Risk", "Chance of being still in service"], rows)
        found.append(Section("Inspection plan", [reword(line) for line in str(plan).splitlines()], [figure], [table]))
    return found


def summary(life: xr.Dataset) -> tuple[str, str]:
    """A status, as a verdict has, and a sentence on the specimen that has the least time."""
    first = life.sortby("lower").isel(group=0)
    name, limit = first["group"].item(), life.attrs["limit"]
    if (life["exceeded"] >= 0.5).any():
        return (
            "changed",
            f"{life['exceeded'].to_series().idxmax()} has probably reached the limit of {limit:g} already.",
        )
    words = (
        f"{name} reaches {limit:g} about {first['median']:,.5g} {life.attrs['unit']} after its last reading, and with "
        f"{100 * life.attrs['ci_prob']:g} % probability after {first['lower']:,.5g} to {first['upper']:,.5g}."
    )
    if not life["reliable"].all():
        return "cannot_tell", f"The life of {int((~life['reliable']).sum())} specimen(s) cannot be relied on. {words}"
    return "forecast", words


def _life(life: xr.Dataset, pictures: list[Picture]) -> Section:
    rows = [
        [
            row.Index,
            _time(row.last_time),
            f"{row.median:,.5g}",
            f"{row.lower:,.5g} to {row.upper:,.5g}",
            ", ".join(["not reliable"] * (not row.reliable) + ["extrapolated"] * row.extrapolated),
        ]
        for row in life.drop_dims("draw").sortby("lower").to_dataframe().itertuples()
    ]
    header = [
        "Specimen",
        "Last reading",
        f"Life ({life.attrs['unit']})",
        f"{100 * life.attrs['ci_prob']:g} % interval",
        "Note",
    ]
    return Section("Remaining life", [summary(life)[1]], pictures, [listing(header, rows)])


def _time(time: Any) -> str:
    return (
        f"{time:%Y-%m-%d}"
        if isinstance(time, pd.Timestamp)
        else f"{time:,.6g}"
        if isinstance(time, float)
        else str(time)
    )
