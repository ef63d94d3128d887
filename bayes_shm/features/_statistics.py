"""Statistics of each channel's values."""

import dataclasses
from typing import ClassVar

import numpy as np
import xarray as xr

from bayes_shm.features._base import Arrays, Feature, by_channel, check_choices
from bayes_shm.features._signals import Signals, SignalsLike, as_signals, centred
from bayes_shm.features._spectra import ratio

_NAMES = ("mean", "maximum", "std", "log_std", "rms", "skewness", "kurtosis", "crest_factor")


def _statistics(values: np.ndarray) -> np.ndarray:
    """The statistics (record, statistic, channel) in the order of `_NAMES`."""
    n = values.shape[1]
    mean, deviations = values.mean(axis=1), centred(values)
    squares = deviations**2
    second = squares.mean(axis=1)
    third, fourth = (np.einsum("rtc,rtc->rc", squares, other) / n for other in (deviations, squares))
    peak, std = np.sqrt(squares.max(axis=1)), np.sqrt(second * n / (n - 1))
    log_std = np.log(np.where(std > 0, std, np.nan))
    shape = [ratio(third, second**1.5), ratio(fourth, second**2), ratio(peak, np.sqrt(second))]
    return np.stack([mean, peak, std, log_std, np.sqrt(second + mean**2), *shape], axis=1)


def statistics(signals: SignalsLike) -> xr.Dataset:
    """Statistics of each channel, along (record, channel).

    They are `mean`; `maximum`, the largest distance from the mean; `std` (divisor n − 1) and its natural logarithm
    `log_std`; `rms`; `skewness`; `kurtosis`, which is 3 for a Gaussian signal; and `crest_factor`, the maximum over
    the root mean square about the mean. Those that divide by the spread are NaN for a constant channel.
    """
    checked = as_signals(signals, need_rate=False)
    table = checked.label(
        checked.apply(_statistics, per_channel=True), None, statistic=_NAMES, channel=checked.channels
    )
    return table.to_dataset("statistic")


@dataclasses.dataclass(frozen=True)
class Statistics(Feature):
    """Columns `<name>_<channel>` for the chosen `names` among those of `statistics`."""

    kind: ClassVar[str] = "statistics"

    names: tuple[str, ...] = ("log_std", "skewness", "kurtosis", "crest_factor")

    def _check(self) -> None:
        check_choices(self.names, _NAMES, "statistic")

    def _columns(self, signals: Signals) -> Arrays:
        found = signals.apply(_statistics, per_channel=True)
        return by_channel({name: found[:, _NAMES.index(name)] for name in self.names}, signals.channels)
