"""The owner's warning and alarm limits: whether a new reading has crossed one, and the chance that one will."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._errors import unknown
from bayes_shm.models.baseline import BaselineFit
from bayes_shm.monitoring._verdict import Verdict
from bayes_shm.monitoring._wording import moment, percent
from bayes_shm.monitoring.resuming._marks import places_of
from bayes_shm.monitoring.resuming._resume import Outcome
from bayes_shm.project._report import optional
from bayes_shm.project._settings import Limit, Limits
from bayes_shm.project._tables import as_span
from bayes_shm.report._outlook import Outlook, Sides, forecast_after

_WORTH_SAYING = 0.05  # a smaller chance is in verdict.json, and not named by itself in the words


def with_limits(
    fit: BaselineFit, data: pd.DataFrame, outcome: Outcome, limits: Limits, units: Mapping[str, str]
) -> tuple[Verdict, list[dict[str, Any]], Outlook]:
    """The verdict with what the limits add to it, an entry for each structure, level and feature, and what to draw.

    A crossing of an alarm limit makes the records `"unusual"` at least, whether or not the conditions explain it.
    """
    found, notes, entries = outcome.verdict, list[str](), []
    for name in {*limits.warning, *limits.alarm} - set(fit.columns["features"]):
        raise unknown("feature in [limits]:", name, fit.columns["features"])
    rows = data[data.index.isin(outcome.evidence.indexes["record"])].sort_values(fit.columns["time"], kind="stable")
    changed = found.structures.index[found.structures["status"] == "changed"]
    levels = {"alarm": limits.alarm, "warning": limits.warning}
    drawn = Outlook({level: {name: one.sides for name, one in own.items()} for level, own in levels.items()})
    for group, own in rows.groupby(places_of(fit, rows)["structure"]):
        if fit.columns["group"] and not group:
            continue
        for level, declared in levels.items():
            chances: Mapping[str, Any] = {}
            if declared and limits.horizon is not None and group not in changed:
                with optional("the forecast of limits.horizon", notes):
                    forecast = _forecast(fit, own, outcome, drawn.limits[level], limits.horizon)
                    drawn.forecasts.setdefault(str(group), {})[level] = forecast
                    chances = forecast["crossed"][-1].to_series().dropna().to_dict()
            fresh = own[own.index.isin(outcome.fresh)]
            entries += [
                {"group": group, "level": level, "feature": name, "low": limit.low, "high": limit.high}
                | _crossing(fresh[name], fresh[fit.columns["time"]], limit)
                | {"chance": chances.get(name)}
                for name, limit in declared.items()
            ]
    crossings = [_of_crossing(one, units) for one in entries if one["crossed"]]
    outlook = [*_of_chances(entries, limits.horizon), *dict.fromkeys(notes)]
    alarmed = {one["group"] for one in entries if one["crossed"] and one["level"] == "alarm"} - set(changed)
    if not alarmed:
        return dataclasses.replace(found, details=(*crossings, *found.details, *outlook)), entries, drawn
    statuses = found.structures["status"].mask(found.structures.index.isin(alarmed), "unusual")
    structures = found.structures.assign(status=statuses)
    structures = structures.iloc[np.argsort(~statuses.isin(["changed", "unusual"]).to_numpy(), kind="stable")]
    if found.status not in ("changed", "unusual"):
        found = dataclasses.replace(found, status="unusual", headline="A reading has crossed an alarm limit.")
    found = dataclasses.replace(found, details=(*crossings, *found.details, *outlook), structures=structures)
    return found, entries, drawn


def _crossing(values: pd.Series, times: pd.Series, limit: Limit) -> dict[str, Any]:
    """How many readings lie beyond a limit, when the first did, and the one that lies farthest."""
    low, high = limit.sides
    excess = np.maximum(low - values, values - high)
    if not (beyond := excess > 0).any():
        return {"crossed": 0, "first": None, "extreme": None}
    return {"crossed": int(beyond.sum()), "first": times[beyond].iloc[0], "extreme": values[excess.idxmax()]}


def _forecast(fit: BaselineFit, rows: pd.DataFrame, outcome: Outcome, sides: Sides, horizon: str | float) -> xr.Dataset:
    """One structure's forecast over the horizon, with the chance of crossing each of those limits."""
    rows = rows.dropna(subset=fit.columns["time"])
    span = as_span(horizon, "limits.horizon") if isinstance(horizon, str) else horizon
    offset = pd.DataFrame(outcome.evidence["offset"].sel(record=rows.index.to_numpy()).to_pandas())
    return forecast_after(fit, rows, offset, span, sides)


def _of_crossing(entry: Mapping[str, Any], units: Mapping[str, str]) -> str:
    side = "low" if entry["low"] is not None and entry["extreme"] < entry["low"] else "high"
    unit = f" {units.get(entry['feature'], '')}".rstrip()
    return (
        f"{_named(entry)} was {'below' if side == 'low' else 'above'} its {entry['level']} limit of "
        f"{entry[side]:g}{unit} in {entry['crossed']:,} new record(s), first at {moment(entry['first'])}, and reached "
        f"{entry['extreme']:.6g}{unit}."
    )


def _of_chances(entries: list[dict[str, Any]], horizon: str | float | None) -> Iterator[str]:
    known = [one for one in entries if one["chance"] is not None]
    for level in ("alarm", "warning"):
        if own := sorted((one for one in known if one["level"] == level), key=lambda one: -one["chance"]):
            named = [one for one in own[:3] if one["chance"] >= _WORTH_SAYING] or own[:1]
            listed = ", ".join(f"{percent(one['chance'])} for {_named(one)}" for one in named)
            rest = ", and no higher for the rest" * (len(named) < len(own))
            yield f"If nothing changes, the chance of crossing the {level} limit within {horizon} is {listed}{rest}."


def _named(entry: Mapping[str, Any]) -> str:
    return f"{entry['feature']} of {entry['group']}" if entry["group"] else entry["feature"]
