"""Statistics of each channel's values."""

import dataclasses
from typing import ClassVar

import numpy as np
import xarray as xr

from bayes_shm.features.families._base import Arrays, Feature, by_channel, check_choices
from bayes_shm.features.signals._signals import Signals, SignalsLike, as_signals, centred
from bayes_shm.features.signals._spectra import ratio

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

    Parameters
    ----------
    signals
        Samples of shape (time,), (time, channel) or (record, time, channel): an array, a data frame, or labelled
        signals as from `read_recording`. The result has a `record` dimension only if these have one.

    Returns
    -------
    xarray.Dataset
        A variable for each statistic, along (record, channel). `mean`, `maximum`, `std` and `rms` are in the signals'
        unit.

    Examples
    --------
    >>> import numpy as np
    >>> import bayes_shm as bs
    >>> found = bs.features.statistics(np.sin(2 * np.pi * np.arange(1000) / 100))
    >>> [round(found[name].item(), 2) for name in ("rms", "kurtosis", "crest_factor")]
    [0.71, 1.5, 1.41]
    """
    checked = as_signals(signals, need_rate=False)
    table = checked.label(
        checked.apply(_statistics, per_channel=True), None, statistic=_NAMES, channel=checked.channels
    )
    return table.to_dataset("statistic")


@dataclasses.dataclass(frozen=True)
class Statistics(Feature):
    """Columns `<name>_<channel>` for the chosen `names` among those of `statistics`.

    Parameters
    ----------
    names
        Any of `"mean"`, `"maximum"`, `"std"`, `"log_std"`, `"rms"`, `"skewness"`, `"kurtosis"` and `"crest_factor"`.
    channels
        The names of the channels to use; by default all.
    prefix
        Text put before each column name, to tell two entries of one kind apart.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> records = bs.simulate.Blade().ambient(2, n_samples=20_000, random_seed=1)  # Gaussian, so of kurtosis 3
    >>> bs.features.extract(records, bs.features.FeatureSet([bs.features.Statistics(["kurtosis"])])).round()
            kurtosis_a1 quality
    record
    0               3.0      ok
    1               3.0      ok
    """

    kind: ClassVar[str] = "statistics"

    names: tuple[str, ...] = ("log_std", "skewness", "kurtosis", "crest_factor")

    def _check(self) -> None:
        check_choices(self.names, _NAMES, "statistic")

    def _columns(self, signals: Signals) -> Arrays:
        found = signals.apply(_statistics, per_channel=True)
        return by_channel({name: found[:, _NAMES.index(name)] for name in self.names}, signals.channels)
