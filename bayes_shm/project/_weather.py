"""A project's conditions in a table of their own, which may be finer than the records and may hold only new rows."""

import dataclasses

import pandas as pd

from bayes_shm._errors import InputError, warn
from bayes_shm.io._cleaning import time_column
from bayes_shm.io._notices import leniently
from bayes_shm.io._tables import respell
from bayes_shm.io.time._instants import read_time
from bayes_shm.models.baseline.design._rows import Columns
from bayes_shm.models.baseline.design._weather import Weather
from bayes_shm.monitoring.resuming._screening import Roles, sound_cells
from bayes_shm.project._records import Records
from bayes_shm.project._tables import load_table
from bayes_shm.project._vocabulary import speaking
from bayes_shm.project._workspace import Workspace


def with_new_weather(space: Workspace, earlier: Records, roles: Roles, names: list[str]) -> Records:
    """The weather so far with that of the file, its columns spelt as `names` and its time named as the records' is."""
    path, reading, time = space.path(str(space.project.weather)), space.project.weather_reading, roles["time"]
    with speaking(reading="read_weather"), leniently():
        table = load_table(path, reading, [*names, *filter(None, [roles["group"]])])
    if (own := time_column(table, reading) or (time if time in table else None)) is None:
        raise InputError(f"{path} has no column of dates. Name it in read_weather.time.")
    table = table.drop(columns=[time] if own != time else [], errors="ignore").rename(columns={own: time})
    roles = {"time": time, "group": roles["group"] if roles["group"] in table else None}
    rows = respell(earlier.rows.rename(columns={earlier.time: time}), list(table.columns))
    earlier = dataclasses.replace(earlier, rows=rows, time=time)
    numbers = earlier.numbers_in(table, roles)
    table, faults = sound_cells(table[[*filter(None, roles.values()), *numbers]], roles, numbers, reading.decimal)
    if len(faults):
        warn(f"{path}: {len(faults):,} cell(s) hold no usable number, and are taken as missing.")
    return earlier.merged(table.dropna(subset=time), roles, [])[0]


def filled(rows: pd.DataFrame, weather: pd.DataFrame, roles: Roles) -> pd.DataFrame:
    """The records with each condition that they lack taken from the weather, by the rule that the fit follows."""
    names = [name for name in weather if name not in (roles["time"], roles["group"]) and weather[name].notna().any()]
    columns = Columns([], names, roles["time"], roles["group"], {})
    return Weather.of_table(weather, columns, read_time(rows, roles["time"])[1]).filled(rows, columns)
