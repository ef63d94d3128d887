"""Autocorrelation coefficients with Fisher's transform (Hoell and Omenzetter 2017)."""

import dataclasses
from typing import ClassVar

import numpy as np
import scipy.fft
import xarray as xr

from bayes_shm._columns import check_count
from bayes_shm.features.families._base import Arrays, Feature, by_channel, require_samples
from bayes_shm.features.signals._conditioning import standardised
from bayes_shm.features.signals._signals import Signals, SignalsLike, as_signals

_LARGEST = 1 - 1e-9  # keeps Fisher's transform of a perfect correlation finite


@dataclasses.dataclass(frozen=True)
class Autocorrelation(Feature):
    """Columns `lag<k>_<channel>` for lags 1 to `n_lags`; see `autocorrelation`.

    Parameters
    ----------
    n_lags
        The longest lag, in samples; at most half a record.
    fisher
        Give `atanh(r)`, which is nearly Gaussian, in place of the coefficient `r`.
    channels
        The names of the channels to use; by default all.
    prefix
        Text put before each column name, to tell two entries of one kind apart.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> records = bs.simulate.Blade().ambient(3, random_seed=1)
    >>> bs.features.extract(records, bs.features.FeatureSet([bs.features.Autocorrelation(n_lags=3)])).attrs["features"]
    ['lag1_a1', 'lag2_a1', 'lag3_a1']
    """

    kind: ClassVar[str] = "autocorrelation"

    n_lags: int = 100
    fisher: bool = True

    def _check(self) -> None:
        check_count(self.n_lags, "n_lags")

    def _coefficients(self, signals: Signals) -> np.ndarray:
        """Coefficients (record, lag, channel)."""
        require_samples(signals, 2 * self.n_lags, f"n_lags={self.n_lags}")
        size = scipy.fft.next_fast_len(signals.n_samples + self.n_lags, real=True)
        lags = np.arange(1, self.n_lags + 1)

        def sums(values: np.ndarray) -> np.ndarray:
            return scipy.fft.irfft(np.abs(scipy.fft.rfft(standardised(values), size, axis=1)) ** 2, size, axis=1)[
                :, lags
            ]

        found = signals.apply(sums, per_channel=True) / (signals.n_samples - lags[:, None])
        return np.arctanh(np.clip(found, -_LARGEST, _LARGEST)) if self.fisher else found

    def _columns(self, signals: Signals) -> Arrays:
        found = self._coefficients(signals)
        return by_channel({f"lag{k + 1}": found[:, k] for k in range(self.n_lags)}, signals.channels)


def autocorrelation(signals: SignalsLike, n_lags: int = 100, *, fisher: bool = True) -> xr.DataArray:
    """Autocorrelation coefficients along (record, lag, channel), for lags 1 to `n_lags` samples.

    For the standardised signal `z`, `r_k = Σ z_t z_{t+k} / (n − k)`. With `fisher` the result is `atanh(r_k)`, which
    is nearly Gaussian; since this divisor lets a pure tone reach 1, `|r_k|` is first limited to 1 − 1e-9.

    Parameters
    ----------
    signals
        Samples of shape (time,), (time, channel) or (record, time, channel): an array, a data frame, or labelled
        signals as from `read_recording`. The result has a `record` dimension only if these have one.
    n_lags
        The longest lag, in samples; at most half a record.
    fisher
        Give `atanh(r_k)` in place of `r_k`.

    Returns
    -------
    xarray.DataArray
        Dimensionless, along (record, lag, channel).

    Examples
    --------
    A tone with a period of 10 samples is its own opposite after 5, and itself again after 10.

    >>> import numpy as np
    >>> import bayes_shm as bs
    >>> tone = np.sin(2 * np.pi * np.arange(1000) / 10)
    >>> bs.features.autocorrelation(tone, 10, fisher=False).sel(lag=[5, 10], channel=0).round(2).values
    array([-1.,  1.])
    """
    checked = as_signals(signals, need_rate=False)
    found = Autocorrelation(n_lags, fisher)._coefficients(checked)
    return checked.label(found, "autocorrelation", lag=np.arange(1, n_lags + 1), channel=checked.channels)
