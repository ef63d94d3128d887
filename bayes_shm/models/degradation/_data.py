"""A user's table as checked readings, sorted by specimen and time."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._columns import Table, as_frame, check_distinct, column, labels, names, numeric, refuse_rows
from bayes_shm._errors import InputError, warn

_DAY = pd.Timedelta(days=1)


@dataclass(frozen=True)
class Columns:
    """Which column plays which role."""

    size: str
    time: str
    group: str | None = None
    load: str | None = None
    conditions: Sequence[str] = ()
    error: str | None = None
    shared_error: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "conditions", names(self.conditions, "conditions"))
        for role, name in vars(self).items():
            optional = name is None and role not in ("size", "time")
            if role != "conditions" and not optional and not isinstance(name, str):
                raise InputError(f"{role} takes the name of one column, not {name!r}.")
        check_distinct(**vars(self))
        if self.shared_error and not self.error:
            raise InputError("shared_error is a part of error. Name the column of the whole standard error as error.")

    @property
    def covariates(self) -> list[str]:
        """The load, if there is one, and then the conditions."""
        return [*names(self.load, "load"), *self.conditions]

    def select(self, data: Table, argument: str = "data") -> tuple[pd.DataFrame, "Columns"]:
        """The columns in use, and their roles: a size that comes as draws gains columns for its errors."""
        roles = self
        if isinstance(data, xr.Dataset) and "draws" in data and "draw" in data["draws"].dims:
            roles = dataclasses.replace(self, error=f"{self.size}_error", shared_error=f"{self.size}_shared_error")
            data = _summarised(data, roles)
        frame = as_frame(data, argument)
        used = [name for value in vars(roles).values() for name in names(value, "columns")]
        return pd.DataFrame({name: column(frame, name).array for name in used}, index=frame.index), roles


def _summarised(estimate: xr.Dataset, roles: Columns) -> xr.Dataset:
    """Draws (record, draw) as their mean, their standard deviation and the part of it that records have in common."""
    draws = estimate["draws"].transpose(..., "draw")
    if draws.ndim != 2 or draws.sizes["draw"] < 2:
        raise InputError(f"The draws of the readings must lie along record and draw, two or more, not {draws.sizes}.")
    values, record = draws.to_numpy(), draws.dims[0]
    mean, sd, count = values.mean(axis=1), values.std(axis=1, ddof=1), len(values)
    scores = np.nan_to_num((values - mean[:, None]) / np.where(sd > 0, sd, np.inf)[:, None])
    correlation = (scores.sum(axis=0).var(ddof=1) - (sd > 0).sum()) / max(count * (count - 1), 1)
    if "extrapolated" in estimate and estimate["extrapolated"].any():
        warn(
            f"{int(estimate['extrapolated'].sum())} of the {count} severities lie outside what their model was trained "
            "on, where it may understate growth. Confirm the size by inspection."
        )
    parts = {roles.size: mean, roles.error: sd, roles.shared_error: sd * np.sqrt(np.clip(correlation, 0, 1))}
    return estimate.drop_dims("draw").assign({name: (record, part) for name, part in parts.items()})


@dataclass(frozen=True)
class Calendar:
    """Times as numbers and back. Dates and durations are counted in days."""

    name: str
    dtype: Any

    @property
    def unit(self) -> str:
        return "days" if self.dtype.kind in "mM" else self.name

    @property
    def _origin(self) -> pd.Timestamp:
        return pd.Timestamp(0, tz=getattr(self.dtype, "tz", None))

    def read(self, values: Any, argument: str | None = None) -> np.ndarray:
        """A column, or the value of an argument, as numbers."""
        name = argument or self.name
        series = pd.Series(values if np.ndim(values) else [values]).rename(name)
        is_dated = self.dtype.kind in "mM"
        if len(series) and (series.dtype.kind in "iuf" if is_dated else series.dtype.kind in "mM"):
            raise InputError(
                f"{name!r} holds {series.dtype}, but the fit's times are {self.dtype}. Give the same kind."
            )
        if not is_dated:
            return numeric(series.to_frame(), [name])[:, 0]
        try:
            span = pd.to_timedelta(series) if self.dtype.kind == "m" else self._dates(series) - self._origin
        except (ValueError, TypeError) as error:
            raise InputError(f"{name!r} must hold times like those of the fit ({self.dtype}): {error}") from error
        refuse_rows(series, span.isna().to_numpy(), "a missing time", "Fill it in, or drop the row")
        return (span / _DAY).to_numpy(float)

    def _dates(self, series: pd.Series) -> pd.Series:
        dates = pd.to_datetime(series, format="ISO8601")
        return dates.dt.tz_localize(self._origin.tz) if dates.dt.tz is None else dates

    def write(self, times: Any) -> pd.Index:
        """The inverse of `read`, to the second."""
        times = np.atleast_1d(np.asarray(times, float))
        if self.dtype.kind not in "mM":
            return pd.Index(times)
        span = pd.TimedeltaIndex(np.round(times * _DAY.total_seconds()).astype("timedelta64[s]"))
        return span if self.dtype.kind == "m" else self._origin.as_unit("s") + span


def read_covariates(frame: pd.DataFrame, columns: Columns) -> np.ndarray:
    """The logarithm of the load and the conditions, as (row, covariate)."""
    values = numeric(frame, columns.covariates)
    if columns.load:
        cure = "Give a positive load, and count time in service only"
        refuse_rows(column(frame, columns.load), values[:, 0] <= 0, "a load that is not positive", cure)
        values[:, 0] = np.log(values[:, 0])
    return values


@dataclass(frozen=True)
class Readings:
    """Arrays (specimen, reading), in order of time. A short history repeats its last reading, marked as not `real`."""

    labels: np.ndarray
    row: np.ndarray  # the position in the table
    real: np.ndarray
    time: np.ndarray
    size: np.ndarray
    covariates: np.ndarray  # (specimen, reading, covariate), in force since the reading before
    error: np.ndarray
    shared_error: np.ndarray

    @classmethod
    def of(cls, frame: pd.DataFrame, columns: Columns, calendar: Calendar) -> Self:
        time, size = calendar.read(column(frame, columns.time)), numeric(frame, [columns.size])[:, 0]
        error, shared = (_read_error(frame, name) for name in (columns.error, columns.shared_error))
        if columns.shared_error:
            too_large = shared > error * (1 + 1e-9)
            refuse_rows(frame[columns.shared_error], too_large, "more than the whole error", "Correct it")
        codes, found = pd.factorize(specimen_labels(frame, columns))
        counts = np.bincount(codes)
        position = np.arange(counts.max())
        row = np.lexsort((time, codes))[(counts.cumsum() - counts)[:, None] + np.minimum(position, counts[:, None] - 1)]
        values = (time, size, read_covariates(frame, columns), error, shared)
        return cls(np.asarray(found, str), row, position < counts[:, None], *(value[row] for value in values))

    def one(self, specimen: int, stop: int | None = None) -> Self:
        """The first `stop` readings of one specimen, by default all."""
        part = slice(specimen, specimen + 1), slice(self.real[specimen].sum() if stop is None else stop)
        return type(self)(self.labels[part[0]], *(values[part] for values in self._arrays))

    def after(self, earlier: Self) -> Self:
        """One specimen's readings, led by those of `earlier` that were taken before the first of them."""
        older = earlier.one(0, int((earlier.time < self.time[0, 0]).sum()))
        pairs = zip(older._arrays, self._arrays, strict=True)
        return type(self)(self.labels, *(np.concatenate(pair, axis=1) for pair in pairs))

    def repeats(self, other: Self) -> bool:
        """Whether these are the same readings, wherever they stand in their tables."""
        return all(np.array_equal(*pair) for pair in zip(self._arrays[1:], other._arrays[1:], strict=True))

    def by_row(self, values: np.ndarray) -> np.ndarray:
        """An array (..., specimen, reading) as (..., row of the table)."""
        return values[..., self.real][..., np.argsort(self.row[self.real])]

    @property
    def _arrays(self) -> list[np.ndarray]:
        return [getattr(self, field.name) for field in dataclasses.fields(self)[1:]]


def specimen_labels(frame: pd.DataFrame, columns: Columns) -> np.ndarray:
    """Each row's specimen; without a group column, all rows are of one structure."""
    return labels(frame, columns.group) if columns.group else np.full(len(frame), "structure")


def _read_error(frame: pd.DataFrame, name: str | None) -> np.ndarray:
    if name is None:
        return np.zeros(len(frame))
    values = numeric(frame, [name])[:, 0]
    refuse_rows(frame[name], values < 0, "a negative standard error", "Correct it")
    return values
