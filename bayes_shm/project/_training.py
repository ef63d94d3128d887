"""A project's fit: the one that it names or has kept, or a new one from the healthy span."""

import warnings
from typing import Any

import pandas as pd

from bayes_shm._errors import DamagedFileError, DataWarning, InputError, inform, warn
from bayes_shm.io.time._instants import as_time
from bayes_shm.io.time._order import in_time_order
from bayes_shm.models._loading import load, load_spec
from bayes_shm.models.baseline import Baseline, BaselineFit
from bayes_shm.monitoring.resuming._screening import screen
from bayes_shm.monitoring.resuming._state import State
from bayes_shm.project._intake import Intake
from bayes_shm.project._records import LISTED, WITHDRAWN
from bayes_shm.project._tables import match_columns, moments, select_rows
from bayes_shm.project._transaction import transaction
from bayes_shm.project._workspace import NOTE, Workspace, settings_in

_SAMPLING = ("draws", "tune", "chains", "target_accept", "random_seed")  # the keys of [fit] for the sampler


def kept_fit(space: Workspace) -> BaselineFit | None:
    """The fit that the project names, or the one that it made with its present settings."""
    named, saved = space.project.fit.file, space.folder / "fit.nc"
    if named is None and not (saved.exists() and space.noted().get("fit") == _settings(space)):
        return None
    try:
        fit = load(saved if named is None else space.path(named))
    except DamagedFileError as error:
        if named is not None:
            raise
        raise DamagedFileError(
            f"{saved} is damaged. Restore it from a copy, or delete it to have the healthy span fitted again."
        ) from error
    if not isinstance(fit, BaselineFit) or not fit.columns.get("time"):
        raise InputError("fit.file must be a Baseline fitted with a time column, to tell which rows are new.")
    return fit


def new_fit(space: Workspace, intake: Intake) -> tuple[BaselineFit | None, list[str]]:
    """Fit the healthy span and save the fit, or give None if the span is not over. The notes say what a refit lost."""
    own, time, group = space.project.fit, intake.roles["time"], intake.roles["group"]
    spec = Baseline() if own.model is None else load_spec(space.file_or_name(own.model))
    if not isinstance(spec, Baseline):
        raise InputError(f"A project needs a Baseline in fit.model, not a {type(spec).__name__}.")
    records = intake.records
    rows = screen(records.rows[records.standing != WITHDRAWN], intake.roles, None, State(), new_group=False).rows
    if own.until and rows[time].dtype.kind == "M" and not rows[time].max() >= as_time(own.until, "fit.until"):
        return None, []
    conditions = match_columns(own.conditions, rows, [time, group or ""])
    features = match_columns(own.features, rows, [time, group or "", *conditions])
    errors = {name: match_columns([f"{name}_se"], rows)[0] for name in features} if own.standard_errors else {}
    healthy = _healthy_rows(space, rows.assign(_listed=records.standing == LISTED), time)
    healthy = healthy.assign(**{name: healthy[name].where(healthy[error] >= 0) for name, error in errors.items()})
    notes = _losses(space, healthy, rows, time)
    sampling: Any = {name: value for name in _SAMPLING if (value := getattr(own, name)) is not None}
    interventions = moments(own.interventions, "fit.interventions")
    fit = spec.fit(
        healthy,
        features,
        conditions,
        time,
        group,
        errors or None,
        interventions,
        intake.weather,
        progressbar=space.progressbar,
        **sampling,
    )
    with space.saving(), transaction(space.folder) as change:
        earlier = change.keep("fit.nc") if (space.folder / "fit.nc").exists() else None
        with change.file("fit.nc") as path:
            fit.save(path)
        change.write(NOTE, space.note_with(fit=_settings(space)))
        change.apply()
        if earlier is not None:
            inform(f"The settings of the fit have changed. The earlier one is kept as {earlier}.")
        inform(f"Saved {space.folder / 'fit.nc'}: {len(fit.data):,} rows, {fit.diagnostics}")
    return fit, notes


def _settings(space: Workspace) -> dict[str, Any]:
    """All that the fit depends on, but for the rows."""
    own = space.project.fit
    model = settings_in(own.model and space.file_or_name(own.model))
    weather = {} if space.project.weather is None else {"weather": dict(space.project.read_weather)}
    return space.feature_settings | weather | {"fit": own.to_plain(), "model": model, "where": [*space.project.where]}


def _healthy_rows(space: Workspace, rows: pd.DataFrame, time: str) -> pd.DataFrame:
    """The rows of the healthy span that pass the filter. `_listed` marks those that the table holds.

    A table that has the first of them and most of the others is taken to lack the rest on purpose.
    """
    own = space.project.fit
    if not space.reading.keep_order:
        with warnings.catch_warnings():  # the order of arrival is no fault of the table
            warnings.simplefilter("ignore", DataWarning)
            rows = in_time_order(rows, time)
    rows = rows.set_axis(pd.RangeIndex(1, len(rows) + 1, name="row"))
    rows = select_rows(rows, time, rows=own.rows, since=own.since, until=own.until, where=space.project.where)
    listed = rows.pop("_listed")
    if not listed.all() and listed.iloc[0] and listed.mean() > 0.5:
        inform(f"{(~listed).sum():,} row(s) of the healthy span have been deleted from the table, and are left out.")
        return rows[listed]
    if not listed.all():
        warn(f"{(~listed).sum():,} of the {len(rows):,} healthy rows have left the table. The project's copy is used.")
    return rows


def _losses(space: Workspace, healthy: pd.DataFrame, rows: pd.DataFrame, time: str) -> list[str]:
    """Say so if a refit has fewer rows than the earlier fit. Refuse it if most of those are no longer to be had."""
    saved = space.folder / "fit.nc"
    try:
        earlier = load(saved)
    except (FileNotFoundError, DamagedFileError):
        return []
    times = earlier.data[earlier.columns["time"]]
    if len(healthy) >= len(times):
        return []
    said = f"The new fit has {len(healthy):,} rows, where the earlier one had {len(times):,}."
    if 2 * len(healthy) < len(times) and times.isin(rows[time]).mean() < 0.5:
        raise InputError(
            f"{said.replace('has', 'would have')} Most of those have left {space.table}. Put them back, or undo the "
            f"change to {space.source}; or move {saved} away to accept so few."
        )
    warn(said)
    return [said]
