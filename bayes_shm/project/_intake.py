"""The first step of a run: its table is read, cleaned of bad cells, and merged into the project's records."""

import dataclasses

import pandas as pd

from bayes_shm._columns import column
from bayes_shm._errors import DamagedFileError, InputError
from bayes_shm._messages import message_of, worded
from bayes_shm.io._cleaning import time_column
from bayes_shm.io._notices import leniently
from bayes_shm.io._tables import respell
from bayes_shm.io.time._instants import read_time
from bayes_shm.monitoring._fit import MonitoredFit
from bayes_shm.monitoring.resuming._marks import digests, numbers_of, places_in, places_of
from bayes_shm.monitoring.resuming._screening import Roles, sound_cells, with_both_passes
from bayes_shm.project._records import Records
from bayes_shm.project._tables import in_order_written, load_for, load_table, match_columns, with_time
from bayes_shm.project._transaction import transaction
from bayes_shm.project._weather import filled, with_new_weather
from bayes_shm.project._where import columns_in
from bayes_shm.project._workspace import Workspace


@dataclasses.dataclass(frozen=True, eq=False)
class Intake:
    """The `records` with the table's rows, the `roles` of the time and group columns, and the `units` that it states.

    `added` has the numbers of the rows that no earlier table held, and is None if there was no earlier table.
    `faults` lists the table's bad cells, and `notes` has sentences for the verdict. If there is a table of
    `weather`, the records have taken from it the conditions that they lack.
    """

    records: Records
    roles: Roles
    units: dict[str, str]
    added: pd.Index | None
    faults: pd.DataFrame
    notes: list[str]
    weather: pd.DataFrame | None


def take_in(space: Workspace, fit: MonitoredFit | None) -> Intake:
    """The records are saved at once, since the table may have been replaced by the time that a failed run is redone."""
    earlier, notes = _earlier_records(space, "records.nc", space.feature_settings)
    with leniently():
        table, roles = _table(space, fit)
    units, time = table.attrs.get("units", {}), roles["time"]
    weather = None if space.project.weather is None else _weather(space, fit, roles, notes)
    for name in () if fit is None else fit.data.columns:
        if weather is None or name not in weather:
            column(table, name)
    rows = respell(earlier.rows.rename(columns={earlier.time: time}), list(table.columns))
    earlier = dataclasses.replace(earlier, rows=rows, time=time)
    numbers = table.columns.intersection([*(numbers_of(fit) if fit else ()), *earlier.numbers_in(table, roles)])
    table, faults = sound_cells(table, roles, numbers, space.reading.decimal)
    if len(rows):
        values = [name for name in (fit.columns["features"] if fit else numbers) if name in rows]
        table = with_both_passes(table, rows, roles, values, space.reading.timezone)
        if space.reading.names_from:
            table = _completed(table, rows, roles)
    records, added = earlier.merged(table, roles, columns_in(space.project.where, table, labels_only=True))
    if not (records.rows.equals(rows) and records.standing.equals(earlier.standing)):
        with space.saving():
            records.save(space.folder / "records.nc")
    if weather is not None:
        records = dataclasses.replace(records, rows=filled(records.rows, weather, roles))
    return Intake(records, roles, units, added if len(rows) else None, faults, notes, weather)


def _weather(space: Workspace, fit: MonitoredFit | None, roles: Roles, notes: list[str]) -> pd.DataFrame:
    """All the weather so far. If its file cannot be read, the rows that the earlier weather covers are still judged."""
    earlier, said = _earlier_records(space, "records-weather.nc", dict(space.project.read_weather))
    notes += said
    try:
        weather = with_new_weather(space, earlier, roles, [] if fit is None else fit.columns["conditions"])
    except (InputError, OSError) as error:
        if earlier.rows.empty:
            raise
        notes.append(worded("There is no new weather. " + message_of(error)))
        return earlier.rows
    if not weather.rows.equals(earlier.rows):
        with space.saving():
            weather.save(space.folder / "records-weather.nc")
    return weather.rows


def _earlier_records(space: Workspace, name: str, settings: object) -> tuple[Records, list[str]]:
    """Those of earlier runs; or none, with the reason if their file cannot be used."""
    path, none = space.folder / name, Records(pd.DataFrame(), pd.Series(dtype=int), "", settings)
    if not path.exists():
        return none, []
    try:
        if (records := Records.load(path)).settings == settings:
            return records, []
        cause = "The table is now read or made with other settings"
    except DamagedFileError:
        cause = f"{path} is damaged"
    with transaction(space.folder) as change:
        kept = change.keep(name)
        change.apply()
    return none, [f"{cause}, so the project has only the rows of the present table. The earlier file is {kept}."]


def _table(space: Workspace, fit: MonitoredFit | None) -> tuple[pd.DataFrame, Roles]:
    """The table with its rows in the order in which they were written, and each only once."""
    reading = space.reading.replace(keep_order=True)
    if fit is not None:
        table, roles = load_for([fit], space.table, reading, space.time), dict(fit.columns)
        places_of(fit, table)  # refuses times of another kind than the fit's
    else:
        table = load_table(space.table, reading, time=space.time)
        if (time := time_column(table, with_time(reading, space.time))) is None:
            cure = "features.name_format" if space.project.table is None else "time"
            raise InputError(f"{space.table} has no column of dates, by which to tell new rows from old. Give {cure}.")
        read_time(table, time)  # refuses text
        group = space.project.fit.group
        roles = {"time": time, "group": group and match_columns([group], table)[0]}
    return in_order_written(table, roles["time"], keep=space.reading.keep_order), roles


def _completed(table: pd.DataFrame, earlier: pd.DataFrame, roles: Roles) -> pd.DataFrame:
    """Rows spread from a long table, with the values that other sensors sent for the same time in an earlier one."""
    known = earlier.set_axis(digests(places_in(earlier, roles)))
    known = known[~known.index.duplicated(keep="last")].reindex(digests(places_in(table, roles)))
    values = known.set_axis(table.index).select_dtypes(float)
    return table.assign(**{name: table[name].fillna(own) if name in table else own for name, own in values.items()})
