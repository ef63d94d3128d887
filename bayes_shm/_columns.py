"""Checked access to the columns of a user's table, and checks of common arguments."""

import numbers
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._errors import InputError, listing, unknown
from bayes_shm._messages import Message, mention

type Table = pd.DataFrame | xr.Dataset


def as_frame(data: Table, argument: str = "data") -> pd.DataFrame:
    """The table as a data frame with at least one row."""
    if isinstance(data, xr.Dataset):
        dims = {variable.dims for variable in data.data_vars.values() if variable.ndim}
        if len(dims) != 1 or len(next(iter(dims))) != 1:
            raise InputError(
                f"The variables of {argument} must all lie along one dimension, but have {sorted(map(str, dims))}. "
                "Select the columns you need, as in data[['f1', 'temp']]."
            )
        data = data.to_dataframe()
    if not isinstance(data, pd.DataFrame):
        hint = " For one row use table.iloc[[i]]." if isinstance(data, pd.Series) else ""
        raise InputError(
            f"{argument} must be a pandas DataFrame or an xarray Dataset with named columns, "
            f"not {type(data).__name__}.{hint}"
        )
    if len(data) == 0:
        raise InputError(f"{argument} has no rows. Check the selection that produced it.")
    return with_numpy_types(data)


def with_numpy_types(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with its Arrow-backed columns and index in pandas' usual types, which every operation supports."""

    def usual(values: Any) -> Any:
        if not isinstance(values.dtype, pd.ArrowDtype):
            return values
        return values.array.__arrow_array__().to_pandas(date_as_object=False).array

    levels = frame.index.levels if isinstance(frame.index, pd.MultiIndex) else [frame.index]
    if not any(isinstance(kind, pd.ArrowDtype) for kind in (*frame.dtypes, *(level.dtype for level in levels))):
        return frame
    frame = frame.copy()
    for j in range(frame.shape[1]):
        frame.isetitem(j, usual(frame.iloc[:, j]))
    index = [usual(frame.index.get_level_values(i)) for i in range(len(levels))]
    frame.index = (
        pd.MultiIndex.from_arrays(index, names=frame.index.names)
        if len(index) > 1
        else pd.Index(index[0], name=frame.index.name)
    )
    return frame


def _named(argument: str) -> str:
    """An argument's name as a mention of that option; a longer description is left as it is."""
    return mention(argument) if argument.isidentifier() and not isinstance(argument, Message) else argument


def names(value: str | Iterable[str] | None, argument: str, *, required: bool = False) -> list[str]:
    """One column name, several or none, as a list without repeats."""
    given = [] if value is None else list(value) if np.iterable(value) and not isinstance(value, str) else [value]
    if wrong := [name for name in given if not isinstance(name, str)]:
        raise InputError(
            _named(argument) + f" takes column names as text, not {wrong[0]!r}. Use table.rename(columns=str) first."
        )
    if repeated := [name for name, count in Counter(given).items() if count > 1]:
        raise InputError(_named(argument) + f" names {listing(repeated)} more than once. Remove the duplicate.")
    if required and not given:
        raise InputError(_named(argument) + " is empty. Name at least one column.")
    return [str(name) for name in given]


def check_distinct(**roles: Sequence[str] | str | None) -> None:
    """Refuse a column that is given two roles."""
    seen: dict[str, str] = {}
    for role, columns in roles.items():
        for name in names(columns, role):
            if seen.setdefault(name, role) != role:
                raise InputError(
                    f"Column {name!r} is named in both "
                    + _named(seen[name])
                    + " and "
                    + _named(role)
                    + ". Give it one role."
                )


def column(frame: pd.DataFrame, name: str) -> pd.Series:
    """A column, or an index level, of that name."""
    if name in frame.columns:
        values = frame[name]
        if isinstance(values, pd.DataFrame):
            raise InputError(f"The table has duplicate columns named {name!r}. Rename or drop all but one.")
        return values
    if name in frame.index.names:
        return pd.Series(frame.index.get_level_values(name), index=frame.index, name=name)
    raise unknown("column", name, frame.columns)


def numeric(frame: pd.DataFrame, columns: Sequence[str], *, allow_missing: bool = False) -> np.ndarray:
    """Columns as a float array of shape (row, column), with NaN where a value is missing."""
    result = np.empty((len(frame), len(columns)))
    for j, name in enumerate(columns):
        values = column(frame, name)
        if values.dtype.kind in "mMc":
            raise InputError(f"Column {name!r} holds {values.dtype} values. Convert it to real numbers.")
        parsed = pd.to_numeric(values.astype(object) if values.dtype == "category" else values, errors="coerce")
        result[:, j] = parsed.to_numpy(dtype=float, na_value=np.nan)
        missing = np.isnan(result[:, j])
        refuse_rows(values, missing & values.notna().to_numpy(), "text", "Correct it, or mark it as missing (NaN)")
        refuse_rows(values, np.isinf(result[:, j]), "an infinite value", "Correct it, or mark it as missing (NaN)")
        if not allow_missing:
            refuse_rows(values, missing, "a missing value", "Fill it in, or drop the row")
    return result


def refuse_rows(values: pd.Series, bad: np.ndarray, what: str, cure: str) -> None:
    """Raise, naming the column and its first bad row, if any row is bad."""
    if bad.any():
        first = int(np.argmax(bad))
        raise InputError(
            f"Column {values.name!r} has {what} in {int(bad.sum())} row(s), first '{values.iloc[first]}' "
            f"at index {values.index[first]}. " + cure + "."
        )


def check_varies(values: np.ndarray, columns: Sequence[str]) -> None:
    """Refuse columns of a (row, column) array that are empty or constant."""
    for name, entries in zip(columns, values.T, strict=True):
        present = entries[~np.isnan(entries)]
        if present.size == 0:
            raise InputError(f"Column {name!r} has no values in the training rows. Leave it out.")
        if np.ptp(present) <= 1e-14 * np.abs(present).max():
            raise InputError(f"Column {name!r} is constant ({present[0]:g}) in the training rows. Leave it out.")


def labels(frame: pd.DataFrame, name: str, *, allow_missing: bool = False) -> np.ndarray:
    """A column of labels as text, with `""` where missing; the numbers 1 and 1.0 are one label."""
    values = column(frame, name)
    codes, distinct = pd.factorize(values)
    if not allow_missing:
        refuse_rows(values, codes < 0, "a missing label", "Fill it in, or drop the row")
    text = [str(int(item)) if isinstance(item, float) and item.is_integer() else str(item) for item in distinct]
    return np.array([*text, ""])[codes]


def check_probability(value: Any, argument: str) -> float:
    """A number strictly between 0 and 1."""
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise InputError(_named(argument) + f" must lie strictly between 0 and 1 (0.05 for 5 %), not be {value!r}.")
    return float(value)


def check_count(value: Any, argument: str, least: int = 1) -> int:
    """A whole number of at least `least`."""
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(_named(argument) + f" must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def record_index(frame: pd.DataFrame) -> pd.Index:
    """The table's index as the `record` coordinate of a result."""
    index = frame.index.to_flat_index()
    return pd.Index(index, name="record", tupleize_cols=False)


def holds_labels(values: pd.Series) -> bool:
    """Whether a condition is categorical; text among numbers is a fault in the column, and is not."""
    if values.dtype == "category" or values.dtype.kind == "b":
        return True
    if values.dtype.kind in "iufmMc":
        return False
    present = values.dropna().astype(str)
    parsed = pd.to_numeric(present, errors="coerce")
    spellings = present[parsed.notna()].str.replace(r"\.0*$", "", regex=True).nunique()
    would_merge = parsed.nunique() < spellings <= len(present) / 2  # as the sensors 1.1 and 1.10 would
    return len(present) > 0 and bool(parsed.notna().mean() < 0.5 or would_merge)


def sequences(time: np.ndarray, group: np.ndarray) -> dict[str, np.ndarray]:
    """The row numbers of each group, in time order."""
    order = np.argsort(time, kind="stable")
    codes, groups = pd.factorize(group[order])
    return {str(label): order[codes == code] for code, label in enumerate(groups)}
