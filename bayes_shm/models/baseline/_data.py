"""A table checked, and the layout of a baseline fixed on its usable rows."""

import dataclasses

import numpy as np
import pandas as pd

from bayes_shm._columns import Table, as_frame, check_varies, column, labels, numeric, sequences
from bayes_shm._errors import InputError, listing, warn
from bayes_shm._messages import mention, option
from bayes_shm.io.time._instants import read_time
from bayes_shm.models.baseline._options import _BaselineOptions
from bayes_shm.models.baseline.design._assembly import condition_axes, with_terms
from bayes_shm.models.baseline.design._found_terms import found_terms, least_rate, with_found_scatter
from bayes_shm.models.baseline.design._knots import least_sharing, records_per_knot
from bayes_shm.models.baseline.design._layout import BaselineLayout
from bayes_shm.models.baseline.design._pilot import visible_factors, white_floor
from bayes_shm.models.baseline.design._rows import Columns, read_features
from bayes_shm.models.baseline.design._structure import categorical_conditions, chosen_terms, with_conditions
from bayes_shm.models.baseline.design._training import Training
from bayes_shm.models.baseline.design._weather import Weather
from bayes_shm.terms import Lagged

_SPARE_ROWS = 6  # beyond the coefficients, so that the noise's variance has a posterior with a finite variance
_MOST_IN_FULL = 20  # features; a sweep with full covariances costs as their cube


def prepare(spec: _BaselineOptions, data: Table, columns: Columns, weather: Table | Weather | None = None) -> Training:
    """Check the table, leave out and report the rows that cannot be used, and fix the layout on the rest."""
    frame, columns, history = _with_weather(spec, as_frame(data), columns, weather)
    categorical = categorical_conditions(spec, frame, columns)
    terms = chosen_terms(spec, frame, columns, categorical)
    frame = frame.astype(
        {name: "category" for term in spec.terms or () for name in term._labelled if name in categorical}
    )
    if columns.time is not None:
        numbers = [name for name in columns.conditions if name not in {*categorical, *history.separate}]
        history = history.with_rows(frame, columns, numbers)
    frame = _usable_rows(frame, columns, categorical, lagged=any(isinstance(term, Lagged) for term in terms))
    values, _ = read_features(frame, columns)
    _check_row_count(values, columns, 0)
    check_varies(values, columns.features)
    time, kind = read_time(frame, columns.time) if columns.time else (np.arange(len(frame), dtype=float), None)
    group = labels(frame, columns.group) if columns.group else np.full(len(frame), "")
    gaps = np.concatenate([np.diff(time[rows]) for rows in sequences(time, group).values()])
    shortest, typical = np.quantile(gaps[gaps > 0], [0.1, 0.5]).tolist() if (gaps > 0).any() else (1.0, 1.0)
    layout = BaselineLayout(
        axes=condition_axes(spec, terms, frame, columns, categorical),
        time_kind=kind,
        centre=np.nanmean(values, axis=0).tolist(),
        scale=np.nanstd(values, axis=0).tolist(),
        rank=_rank(spec, *values.shape),
        typical_step=typical,
        shortest_step=shortest,
        weather=history,
    )
    training = Training.of(frame, columns, with_terms(layout, spec, terms, frame, columns))
    n_slopes = len(training.layout.places(training.layout.with_prior("slope")))
    _check_row_count(values, columns, n_slopes + (0 if layout.rank else values.shape[1] - 1))
    _check_independent(training, n_slopes)
    if spec.serial or (spec.serial is None and len(values) > values.shape[1]):
        sharing = records_per_knot(np.where(training.observed, training.pilot.residual, np.nan)[training.order])
        if training.layout.parameters:  # each of their moves solves for the whole state again
            sharing = max(sharing, least_sharing(len(values)))
        layout = dataclasses.replace(layout, records_per_knot=sharing)
        training = Training.of(frame, columns, dataclasses.replace(training.layout, records_per_knot=sharing))
    if found := found_terms(spec, training):
        training = Training.of(
            frame, columns, with_terms(layout, spec, [*training.layout.terms, *found], frame, columns)
        )
    training = Training.of(frame, columns, with_found_scatter(training))
    pilot, varying = training.pilot, bool(training.layout.scatter) or training.is_serial
    if layout.rank and spec.rank is None and len(values) > 2 * values.shape[1]:  # idle factors stall the sampler
        rank = visible_factors(pilot.correlation, len(values), layout.rank)
        training = dataclasses.replace(training, layout=dataclasses.replace(training.layout, rank=rank))
    floor = white_floor(training.values, training.observed, training.order, pilot, varying=varying)
    floor *= spec.tails == "student" or varying  # plain normal noise has no use for one
    layout = dataclasses.replace(
        training.layout,
        floor=floor.tolist(),
        unit=pilot.sigma.tolist(),
        least_rate=least_rate(training),
        weather=history.only([axis.column for axis in training.layout.axes.values() if axis.lag]),
    )
    return dataclasses.replace(training, layout=layout)


def _with_weather(
    spec: _BaselineOptions, frame: pd.DataFrame, columns: Columns, weather: Table | Weather | None
) -> tuple[pd.DataFrame, Columns, Weather]:
    """The columns that are used, with the conditions that the terms name, and those of a separate table joined."""
    given = weather or Weather() if isinstance(weather, Weather | None) else as_frame(weather, mention("weather"))
    further = given.separate if isinstance(given, Weather) else list(given.columns)
    columns = with_conditions(spec, columns, [*frame.columns, *frame.index.names, *further])
    if not isinstance(given, Weather):
        given = Weather.of_table(given, columns, read_time(frame, columns.time)[1] if columns.time else None)
    frame = given.filled(frame, columns)
    return pd.DataFrame({name: column(frame, name).array for name in columns.used}, index=frame.index), columns, given


def _usable_rows(frame: pd.DataFrame, columns: Columns, categorical: list[str], *, lagged: bool) -> pd.DataFrame:
    """Rows without features are not lost where they feed the running means of a `lagged` condition."""
    lacking = {"any feature": np.isnan(read_features(frame, columns)[0]).all(axis=1)}
    for name in [*columns.conditions, *filter(None, [columns.group])]:
        if name in categorical or name == columns.group:
            lacking[repr(name)] = labels(frame, name, allow_missing=True) == ""
        else:
            lacking[repr(name)] = np.isnan(numeric(frame, [name], allow_missing=True)[:, 0])
    if columns.time is not None:
        lacking[repr(columns.time)] = np.isnan(read_time(frame, columns.time)[0])
    unusable = np.any(list(lacking.values()), axis=0)
    idle = lacking["any feature"] & lagged & ~unusable.all()
    lacking = {what: rows & ~idle for what, rows in lacking.items()}
    reasons = ", ".join(f"{rows.sum()} without {what}" for what, rows in lacking.items() if rows.any())
    if unusable.all():
        raise InputError(f"None of the {len(frame)} rows can be used: {reasons}. Fill in or leave out those columns.")
    if (unusable & ~idle).any():
        warn(f"Left out {(unusable & ~idle).sum()} of {(~idle).sum()} training rows: {reasons}.")
    return frame[~unusable]


def _check_row_count(values: np.ndarray, columns: Columns, n_coefficients: int) -> None:
    needed = n_coefficients + _SPARE_ROWS
    if len(values) < needed:
        raise InputError(
            f"Too few rows: {len(values)} are usable and this structure needs at least {needed}. "
            "Give more healthy records, or fewer features and conditions, or choose "
            + option("covariance", "low_rank")
            + "."
        )
    present = (~np.isnan(values)).sum(axis=0)
    if scarce := [name for name, count in zip(columns.features, present, strict=True) if count < _SPARE_ROWS]:
        raise InputError(f"Too few rows (under {_SPARE_ROWS}) have a value of {listing(scarce)}. Leave it out.")


def _rank(spec: _BaselineOptions, n_rows: int, size: int) -> int:
    crowded = size > _MOST_IN_FULL or (size > 5 and n_rows < 5 * size)
    if spec.covariance == "full" and spec.rank is not None:
        raise InputError(
            mention("rank") + " has no meaning with " + option("covariance", "full") + ". Leave one of them out."
        )
    if spec.covariance == "full" or (spec.covariance == "auto" and not crowded and spec.rank is None):
        return 0
    rank = spec.rank or max(1, min(16, size // 3, n_rows // 3))
    if rank >= size:
        raise InputError(
            f"A covariance of rank {rank} needs more than {size} feature(s). Use " + option("covariance", "full") + "."
        )
    return rank


def _check_independent(training: Training, n_slopes: int) -> None:
    """Refuse features that other columns determine exactly, since their covariance would be singular."""
    complete = training.observed.all(axis=1)
    values, known = training.values[complete], training.trend[complete, : 1 + n_slopes]
    if training.layout.rank or len(values) < known.shape[1] + values.shape[1] + 2:
        return
    residual = values - known @ np.linalg.lstsq(known, values)[0]
    left = np.abs(np.diag(np.linalg.qr(residual, mode="r"))) / np.sqrt(len(values))
    if (left < 1e-7).any():
        raise InputError(
            f"Feature {training.columns.features[int(np.argmax(left < 1e-7))]!r} is a copy or an exact linear function "
            "of the conditions and the features before it. Leave it out."
        )
