"""One structure's forecast from its latest records, which a project's verdict and the report share."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm.models.baseline import BaselineFit

type Sides = Mapping[str, tuple[float, float]]
"""The lowest and the highest acceptable reading of some features, which are infinite where there is no limit."""

_MOST_DATES = 400  # in a forecast with limits, which then takes about a second: every day of a year
_DRAWN_DATES = 60  # in one without, where no crossing is counted and the band need only look smooth


@dataclasses.dataclass(frozen=True, eq=False)
class Outlook:
    """The `limits` of each level, the gravest first, and the `forecasts` already made for each structure and level."""

    limits: Mapping[str, Sides] = dataclasses.field(default_factory=dict)
    forecasts: dict[str, dict[str, xr.Dataset]] = dataclasses.field(default_factory=dict)


def forecast_after(fit: BaselineFit, rows: pd.DataFrame, offset: pd.DataFrame, span: Any, limits: Sides) -> xr.Dataset:
    """The forecast over the `span` that follows one structure's rows, which are in time order.

    After a repair the structure reads higher than the fit by the level that the monitor has learnt. That is `offset`,
    for each row and feature. The forecast and its limits are of what will be read, so they include it.
    """
    time, group, features = fit.columns["time"], fit.columns["group"], list(fit.columns["features"])
    step = pd.concat([fit.data[time], rows[time]]).drop_duplicates().sort_values().diff().median()
    if group:  # the members of a fleet need not be read at the same times
        step = rows[time].diff().median() if len(rows) > 1 else step
    count = int(np.clip(span // step, 1, _MOST_DATES if limits else _DRAWN_DATES))
    future = pd.DataFrame({time: [rows[time].iloc[-1] + span * (k + 1) / count for k in range(count)]})
    offset = offset[features].ffill().fillna(0)
    forecast = fit.forecast(
        future.assign(**{group: rows[group].iloc[-1]}) if group else future,
        limits={name: tuple(np.subtract(sides, offset[name].iloc[-1])) for name, sides in limits.items()},
        recent=rows.assign(**(rows[features] - offset.to_numpy())),
        new_group=True,
    )
    level = offset.iloc[-1].to_numpy()
    return forecast.assign({name: forecast[name] + level for name in ("mean", "lower", "upper")}).assign_coords(
        {side: ("feature", forecast[side].to_numpy() + level) for side in ("lower_limit", "upper_limit")}
    )
