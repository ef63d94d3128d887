"""A table checked, and the layout of a baseline fixed on its usable rows."""

import dataclasses

import numpy as np
import pandas as pd

from bayes_shm._columns import Table, as_frame, check_varies, column, holds_labels, labels, numeric, sequences
from bayes_shm._errors import InputError, listing, warn
from bayes_shm.io.time._instants import read_time
from bayes_shm.models.baseline._options import _BaselineOptions
from bayes_shm.models.baseline.design._found_terms import found_axes, least_rate, with_found_scatter
from bayes_shm.models.baseline.design._knots import records_per_knot
from bayes_shm.models.baseline.design._layout import BaselineLayout
from bayes_shm.models.baseline.design._pilot import visible_factors, white_floor
from bayes_shm.models.baseline.design._rows import Columns, read_features
from bayes_shm.models.baseline.design._structure import check_options, learn_axes, with_terms
from bayes_shm.models.baseline.design._training import Training
from bayes_shm.monitoring._interventions import Intervention, resolved

_SPARE_ROWS = 6  # beyond the coefficients, so that the noise's variance has a posterior with a finite variance
_MOST_IN_FULL = 20  # features; a sweep with full covariances costs as their cube


def prepare(spec: _BaselineOptions, data: Table, columns: Columns) -> Training:
    """Check the table, leave out and report the rows that cannot be used, and fix the layout on the rest."""
    frame = as_frame(data)
    frame = pd.DataFrame({name: column(frame, name).array for name in columns.used}, index=frame.index)
    categorical = [name for name in columns.conditions if name in spec.categorical or holds_labels(frame[name])]
    check_options(spec, columns, categorical)
    frame = _usable_rows(frame, columns, categorical)
    values, _ = read_features(frame, columns)
    _check_row_count(values, columns, 0)
    check_varies(values, columns.features)
    time, kind = read_time(frame, columns.time) if columns.time else (np.arange(len(frame), dtype=float), None)
    group = labels(frame, columns.group) if columns.group else np.full(len(frame), "")
    gaps = np.concatenate([np.diff(time[rows]) for rows in sequences(time, group).values()])
    shortest, typical = np.quantile(gaps[gaps > 0], [0.1, 0.5]).tolist() if (gaps > 0).any() else (1.0, 1.0)
    layout = BaselineLayout(
        axes=learn_axes(spec, frame, columns, categorical),
        time_kind=kind,
        centre=np.nanmean(values, axis=0).tolist(),
        scale=np.nanstd(values, axis=0).tolist(),
        rank=_rank(spec, *values.shape),
        typical_step=typical,
        shortest_step=shortest,
        interventions=_interventions(frame, columns, time, group, ~np.isnan(values)),
    )

    def applied(layout: BaselineLayout) -> Training:
        situation = layout.situation(frame, columns)
        layout = with_terms(layout, spec, columns, situation.inputs, (values - layout.centre) / layout.scale)
        layout = dataclasses.replace(layout, lag_memory=situation.memory)
        return Training.of(frame, columns, layout)

    training = applied(layout)
    n_slopes = sum(term.size for term in training.layout.slopes)
    _check_row_count(values, columns, n_slopes + (0 if layout.rank else values.shape[1] - 1))
    _check_independent(training, n_slopes)
    if spec.serial or (spec.serial is None and len(values) > values.shape[1]):
        sharing = records_per_knot(np.where(training.observed, training.pilot.residual, np.nan)[training.order])
        layout = dataclasses.replace(layout, records_per_knot=sharing)
        training = Training.of(frame, columns, dataclasses.replace(training.layout, records_per_knot=sharing))
    if found := found_axes(spec, training):
        training = applied(dataclasses.replace(layout, axes=layout.axes | found))
    training = Training.of(frame, columns, with_found_scatter(training))
    pilot, varying = training.pilot, bool(training.layout.scatter) or training.is_serial
    if layout.rank and spec.rank is None and len(values) > 2 * values.shape[1]:  # idle factors stall the sampler
        rank = visible_factors(pilot.correlation, len(values), layout.rank)
        training = dataclasses.replace(training, layout=dataclasses.replace(training.layout, rank=rank))
    floor = white_floor(training.values, training.observed, training.order, pilot, varying=varying)
    floor *= spec.tails == "student" or varying  # plain normal noise has no use for one
    layout = dataclasses.replace(
        training.layout, floor=floor.tolist(), unit=pilot.sigma.tolist(), least_rate=least_rate(training)
    )
    return dataclasses.replace(training, layout=layout)


def _interventions(
    frame: pd.DataFrame, columns: Columns, time: np.ndarray, group: np.ndarray, observed: np.ndarray
) -> list[Intervention]:
    """The declared interventions, each with the features that were recorded on both sides of it."""
    times, kept = column(frame, columns.time) if columns.time else None, {}
    for one in resolved(columns.interventions, "interventions", times, columns.features, fleet=bool(columns.group)):
        after, own = one.applies(time, group), (one.group is None or group == one.group) & np.full(len(time), True)
        both = dict(
            zip(columns.features, observed[after].any(axis=0) & observed[own & ~after].any(axis=0), strict=True)
        )
        if lacking := [name for name in one.features if not both[name]]:
            warn(
                f"The intervention at {one.label} gets no offset in {listing(lacking)}, for want of training rows on "
                "both sides of it. Check its time and group. After a later one, fit again."
            )
        if one.label in kept:
            raise InputError(f"interventions name {one.label} twice. Give it once, with all its features.")
        kept[one.label] = dataclasses.replace(one, features=[name for name in one.features if both[name]])
    return [one for one in kept.values() if one.features]


def _usable_rows(frame: pd.DataFrame, columns: Columns, categorical: list[str]) -> pd.DataFrame:
    lacking = {"any feature": np.isnan(read_features(frame, columns)[0]).all(axis=1)}
    for name in [*columns.conditions, *filter(None, [columns.group])]:
        if name in categorical or name == columns.group:
            lacking[repr(name)] = labels(frame, name, allow_missing=True) == ""
        else:
            lacking[repr(name)] = np.isnan(numeric(frame, [name], allow_missing=True)[:, 0])
    if columns.time is not None:
        lacking[repr(columns.time)] = np.isnan(read_time(frame, columns.time)[0])
    unusable = np.any(list(lacking.values()), axis=0)
    reasons = ", ".join(f"{rows.sum()} without {what}" for what, rows in lacking.items() if rows.any())
    if unusable.all():
        raise InputError(f"None of the {len(frame)} rows can be used: {reasons}. Fill in or leave out those columns.")
    if unusable.any():
        warn(f"Left out {unusable.sum()} of {len(frame)} training rows: {reasons}.")
    return frame[~unusable]


def _check_row_count(values: np.ndarray, columns: Columns, n_coefficients: int) -> None:
    needed = n_coefficients + _SPARE_ROWS
    if len(values) < needed:
        raise InputError(
            f"Too few rows: {len(values)} are usable and this structure needs at least {needed}. "
            "Give more healthy records, or fewer features and conditions, or choose covariance='low_rank'."
        )
    present = (~np.isnan(values)).sum(axis=0)
    if scarce := [name for name, count in zip(columns.features, present, strict=True) if count < _SPARE_ROWS]:
        raise InputError(f"Too few rows (under {_SPARE_ROWS}) have a value of {listing(scarce)}. Leave it out.")


def _rank(spec: _BaselineOptions, n_rows: int, size: int) -> int:
    crowded = size > _MOST_IN_FULL or (size > 5 and n_rows < 5 * size)
    if spec.covariance == "full" and spec.rank is not None:
        raise InputError("rank has no meaning with covariance='full'. Leave one of them out.")
    if spec.covariance == "full" or (spec.covariance == "auto" and not crowded and spec.rank is None):
        return 0
    rank = spec.rank or max(1, min(16, size // 3, n_rows // 3))
    if rank >= size:
        raise InputError(f"A covariance of rank {rank} needs more than {size} feature(s). Use covariance='full'.")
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
