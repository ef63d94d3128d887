"""A user's table as pooled readings, with a word about whatever is missing."""

import numpy as np
import pandas as pd

from bayes_shm._errors import InputError, listing, warn
from bayes_shm.features.strain._layout import Layout
from bayes_shm.models.strain._pooling import Pooled, pool

_ROWS_TO_REMEASURE_NOISE = 10


def checked_values(frame: pd.DataFrame, layout: Layout) -> np.ndarray:
    """The readings (record, sensor), with a warning if any are missing."""
    values = layout.values(frame)
    missing = np.isnan(values)
    if missing.any():
        names = np.array(layout.sensors)
        silent = missing.all(axis=0)
        warn(
            f"{int(missing.sum())} missing reading(s) of {listing(names[missing.any(axis=0)], 5)} are left out."
            + (f" {listing(names[silent], 5)} gave none, so damage there may go unseen." if silent.any() else "")
        )
    return values


def pool_first(values: np.ndarray, layout: Layout) -> Pooled:
    """Pool readings of a network whose noise is unknown unless the layout gives it."""
    if len(values) < 2 and layout.noise is None:
        raise InputError(
            "At least 2 rows are needed to measure the noise. Give more rows, or add a 'noise' column to the layout."
        )
    return pool(values, layout.kinds, layout.noise)


def pool_later(values: np.ndarray, layout: Layout, earlier: Pooled) -> Pooled:
    """Pool later readings, with the earlier noise unless there are enough rows to measure it again."""
    measure = layout.noise is None and len(values) >= _ROWS_TO_REMEASURE_NOISE
    return pool(values, layout.kinds, None if measure else earlier.noise)
