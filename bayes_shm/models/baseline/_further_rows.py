"""A fit's training rows together with further ones."""

import pandas as pd

from bayes_shm._columns import column
from bayes_shm._errors import InputError, warn
from bayes_shm.models.baseline.design._rows import Columns


def with_further_rows(old: pd.DataFrame, new: pd.DataFrame, columns: Columns) -> pd.DataFrame:
    """Without the new rows that repeat old ones in every column and, if there is no time, in their label too.

    Labels that clash are replaced by a count.
    """
    new = pd.DataFrame({name: column(new, name).array for name in columns.used}, index=new.index)
    if columns.time and isinstance(old[columns.time].dtype, pd.DatetimeTZDtype):
        new[columns.time] = new[columns.time].dt.tz_convert(old[columns.time].dt.tz)
    both = pd.concat([old, new])
    keys = pd.util.hash_pandas_object(both, index=columns.time is None)
    known = keys.isin(keys.iloc[: len(old)]).to_numpy() & (pd.RangeIndex(len(both)) >= len(old))
    if known.sum() == len(new):
        raise InputError(f"The fit already has all these {len(new)} rows. Give records that it has not seen.")
    if known.any():
        warn(f"Left out {known.sum()} of the {len(new)} further rows, which the fit already has.")
    both = both[~known]
    return both if both.index.is_unique and both.index.dtype == old.index.dtype else both.reset_index(drop=True)
