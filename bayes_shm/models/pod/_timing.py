"""When each trial was read, as the columns of a drift and of errors that wander from reading to reading."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_shm._columns import check_varies, column, numeric, refuse_rows

_MOST_WAVES = 32
_ROWS_PER_WAVE = 3  # faster waves than this are left to the scatter of a reading


@dataclass(frozen=True)
class Timing:
    """The order of the training rows.

    Attributes
    ----------
    elapsed
        From −1 at the first reading to 0 at the last, or None where there is no drift.
    series
        Which run of readings each row belongs to.
    waves
        Cosines (row, wave) of mean square one over the rank of each reading in its series, the slowest first.
    """

    elapsed: np.ndarray | None
    series: np.ndarray
    waves: np.ndarray

    @classmethod
    def of(cls, frame: pd.DataFrame, name: str, group: np.ndarray | None, *, drift: bool) -> "Timing":
        """Read the column of numbers or dates. Each group is a series, unless each was read at one time only."""
        times = pd.Series(_read_times(frame, name))
        series = np.zeros(len(times), int)
        if group is not None and times.groupby(group).nunique().max() > 1:
            series = group
        by_series = times.groupby(series)
        rank, count = by_series.rank(method="dense").to_numpy(), by_series.transform("nunique").to_numpy()
        most = min(count.max() - 1, np.bincount(series).max() // _ROWS_PER_WAVE, _MOST_WAVES)
        order = np.arange(1, max(most, 1) + 1)
        waves = np.sqrt(2) * np.cos(np.pi * np.outer((rank - 0.5) / count, order)) * (order < count[:, None])
        return cls(((times - times.max()) / np.ptp(times)).to_numpy() if drift else None, series, waves)

    @property
    def n_series(self) -> int:
        """The number of series."""
        return int(self.series.max()) + 1


def _read_times(frame: pd.DataFrame, name: str) -> np.ndarray:
    values = column(frame, name)
    if values.dtype.kind in "mM":
        refuse_rows(values, values.isna().to_numpy(), "a missing time", "Fill it in, or drop the row")
        times = (values - values.min()).dt.total_seconds().to_numpy()
    else:
        times = numeric(frame, [name])[:, 0]
    check_varies(times[:, None], [name])
    return times
