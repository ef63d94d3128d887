"""The training rows, checked and turned into the arrays that the likelihood takes."""

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_shm._columns import Table, as_frame, check_varies, column, labels, numeric
from bayes_shm._errors import InputError, listing, warn
from bayes_shm.models.baseline._layout import Layout, Situation
from bayes_shm.models.baseline._likelihood import Records, describe_records
from bayes_shm.models.baseline._rows import Columns, holds_labels, read_features, read_time, sequences
from bayes_shm.models.baseline._structure import check_options, learn_axes, with_terms
from bayes_shm.models.baseline._terms import design

if TYPE_CHECKING:
    from bayes_shm.models.baseline._spec import Baseline

_SPARE_ROWS = 6


@dataclass(frozen=True)
class Training:
    """`values` are the standardised features, zero where missing; `trend` and `scatter` are design matrices."""

    frame: pd.DataFrame
    columns: Columns
    layout: Layout
    situation: Situation
    values: np.ndarray
    records: Records
    trend: np.ndarray
    scatter: np.ndarray

    @classmethod
    def of(cls, frame: pd.DataFrame, columns: Columns, layout: Layout, *, serial: bool | None) -> "Training":
        """Apply a finished layout to its own training rows."""
        situation = layout.situation(frame, columns, memory={})
        values, errors = read_features(frame, columns)
        previous, gaps = _predecessors(situation)
        error_variance = (errors / layout.scale) ** 2 if columns.errors else None
        order = (previous, layout.steps(gaps)) if serial or (serial is None and not layout.rank) else None
        records = describe_records(~np.isnan(values), error_variance, layout.rank, order)
        return cls(
            frame,
            columns,
            layout,
            situation,
            np.nan_to_num((values - layout.centre) / layout.scale),
            records,
            layout.trend_design(situation.inputs, len(frame)),
            design(layout.scatter, situation.inputs, len(frame)),
        )

    @property
    def is_serial(self) -> bool:
        """Whether any record is linked to the one before."""
        return bool(self.records.previous_count.any())


def prepare(spec: "Baseline", data: Table, columns: Columns) -> Training:
    """Check the table, leave out and report the rows that cannot be used, and fix the layout on the rest."""
    frame = as_frame(data)
    frame = pd.DataFrame({name: column(frame, name).array for name in columns.used}, index=frame.index)
    categorical = [name for name in columns.conditions if name in spec.categorical or holds_labels(frame[name])]
    check_options(spec, columns, categorical)
    frame = _usable_rows(frame, columns, categorical)
    values, _ = read_features(frame, columns)
    _check_row_count(values, columns, 0)
    check_varies(values, columns.features)
    layout = Layout(
        axes=learn_axes(spec, frame, columns, categorical),
        time_kind=read_time(frame, columns.time)[1] if columns.time else None,
        centre=np.nanmean(values, axis=0).tolist(),
        scale=np.nanstd(values, axis=0).tolist(),
        rank=_rank(spec, *values.shape),
    )
    situation = layout.situation(frame, columns)
    layout = with_terms(layout, spec, columns, situation.inputs, (values - layout.centre) / layout.scale)
    n_slopes = sum(term.size for term in layout.slopes)
    _check_row_count(values, columns, n_slopes + (0 if layout.rank else values.shape[1] - 1))
    gaps = _predecessors(situation)[1]
    if (gaps > 0).any():
        shortest, typical = np.quantile(gaps[gaps > 0], [0.1, 0.5]).tolist()
        layout = dataclasses.replace(layout, typical_step=typical, shortest_step=shortest)
    layout = dataclasses.replace(layout, lag_memory=situation.memory)
    training = Training.of(frame, columns, layout, serial=spec.serial)
    _check_independent(training, n_slopes)
    return training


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


def _rank(spec: "Baseline", n_rows: int, size: int) -> int:
    crowded = size > 5 and n_rows < 5 * size
    if spec.covariance == "full" and spec.rank is not None:
        raise InputError("rank has no meaning with covariance='full'. Leave one of them out.")
    if spec.covariance == "full" or (spec.covariance == "auto" and not crowded and spec.rank is None):
        return 0
    rank = spec.rank or max(1, min(10, size // 3, n_rows // 5))
    if rank >= size:
        raise InputError(f"A covariance of rank {rank} needs more than {size} feature(s). Use covariance='full'.")
    return rank


def _predecessors(situation: Situation) -> tuple[np.ndarray, np.ndarray]:
    """Each record's predecessor in its group, -1 for none, and the time since it."""
    previous, gaps = np.full(len(situation.time), -1), np.zeros(len(situation.time))
    for rows in sequences(situation.time, situation.group).values():
        previous[rows[1:]], gaps[rows[1:]] = rows[:-1], np.diff(situation.time[rows])
    return previous, gaps


def _check_independent(training: Training, n_slopes: int) -> None:
    """Refuse features that other columns determine exactly, since their covariance would be singular."""
    complete = training.records.observed.all(axis=1)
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
