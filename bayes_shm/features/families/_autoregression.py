"""AR and VAR coefficients by least squares, and the choice of their order."""

import dataclasses
from typing import ClassVar, Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._columns import check_count
from bayes_shm._errors import InputError, unknown, warn
from bayes_shm._messages import option
from bayes_shm.features.families._base import Arrays, Feature, by_channel, require_samples
from bayes_shm.features.signals._lags import equilibrated, gram_of, regression
from bayes_shm.features.signals._signals import Signals, SignalsLike, as_signals, centred


def check_order(signals: Signals, order: int, n_channels: int) -> None:
    """Refuse an order that leaves the residuals no degrees of freedom."""
    require_samples(signals, (check_count(order, "order") + 1) * (n_channels + 1) + 2, f"a model of order {order}")


def _separately(values: np.ndarray) -> np.ndarray:
    """Each channel as a centred one-channel record: (record, channel, time, 1)."""
    return centred(np.ascontiguousarray(values.swapaxes(1, 2))[..., None])


def _ar(signals: Signals, order: int) -> np.ndarray:
    """Coefficients (record, lag, channel)."""
    check_order(signals, order, 1)
    return signals.apply(
        lambda values: regression(gram_of(_separately(values), order), 1)[..., 0].swapaxes(1, 2), per_channel=True
    )


def _var(signals: Signals, order: int) -> np.ndarray:
    """Coefficients (record, lag, channel, source)."""
    m = len(signals.channels)
    check_order(signals, order, m)
    weights = np.array([regression(gram_of(centred(record), order), m) for record in signals.values])
    return weights.reshape(-1, order, m, m).swapaxes(2, 3)


def ar_coefficients(signals: SignalsLike, order: int) -> xr.DataArray:
    """The least-squares `a_l` of `y_t = Σ a_l y_{t−l} + e_t`, for each centred channel alone.

    Parameters
    ----------
    signals
        Samples of shape (time,), (time, channel) or (record, time, channel): an array, a data frame, or labelled
        signals as from `read_recording`. The result has a `record` dimension only if these have one.
    order
        The number of lags; see `select_order`.

    Returns
    -------
    xarray.DataArray
        Dimensionless, along (record, lag, channel), with lags from 1.

    Examples
    --------
    >>> import numpy as np
    >>> import bayes_shm as bs
    >>> from scipy.signal import lfilter
    >>> signal = lfilter([1], [1, -1.2, 0.5], np.random.default_rng(1).normal(size=5000))  # a = (1.2, -0.5)
    >>> bs.features.ar_coefficients(signal, 2).sel(channel=0).round(1).values
    array([ 1.2, -0.5])
    """
    checked = as_signals(signals, need_rate=False)
    return checked.label(_ar(checked, order), "ar", lag=np.arange(1, order + 1), channel=checked.channels)


def var_coefficients(signals: SignalsLike, order: int) -> xr.DataArray:
    """Least-squares `A_l` of `y_t = Σ A_l y_{t−l} + e_t` for the centred signals.

    Parameters
    ----------
    signals
        Samples of shape (time,), (time, channel) or (record, time, channel): an array, a data frame, or labelled
        signals as from `read_recording`. The result has a `record` dimension only if these have one.
    order
        The number of lags; see `select_order`.

    Returns
    -------
    xarray.DataArray
        Along (record, lag, channel, source): the weight of the source's past in the channel's present, in the channel's
        unit over the source's.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import bayes_shm as bs
    >>> base, noise = np.random.default_rng(1).normal(size=(2, 5000))
    >>> signals = pd.DataFrame({"base": base, "top": 0.8 * np.roll(base, 1) + 0.1 * noise})
    >>> round(bs.features.var_coefficients(signals, 1).sel(lag=1, channel="top", source="base").item(), 2)
    0.8
    """
    checked = as_signals(signals, need_rate=False)
    names = checked.channels
    return checked.label(_var(checked, order), "var", lag=np.arange(1, order + 1), channel=names, source=names)


def order_criteria(signals: SignalsLike, max_order: int = 40, *, model: Literal["ar", "var"] = "var") -> pd.DataFrame:
    """Information criteria for orders 1 to `max_order`, averaged over records (and over channels, for `"ar"`).

    All orders are fitted to the same `N = n − max_order` samples. With residual covariance `Σ` and `m` channels,
    `aic = ln det Σ + 2 p m²/N`, `bic = ln det Σ + p m² ln N / N` (Schwarz's criterion), and `fpe` is the logarithm
    of the final prediction error, `ln det Σ + m ln((N + p m)/(N − p m))`.

    Parameters
    ----------
    signals
        Samples of shape (time,), (time, channel) or (record, time, channel): an array, a data frame, or labelled
        signals as from `read_recording`.
    max_order
        The highest order to try, in lags.
    model
        `"var"` for one model of all the channels, or `"ar"` for one of each.

    Returns
    -------
    pandas.DataFrame
        The columns `aic`, `bic` and `fpe`, indexed by `order`. Lower is better.

    Examples
    --------
    >>> import numpy as np
    >>> import bayes_shm as bs
    >>> from scipy.signal import lfilter
    >>> signal = lfilter([1], [1, -1.2, 0.5], np.random.default_rng(1).normal(size=5000))  # of order 2
    >>> bs.features.order_criteria(signal, max_order=3).round(2)
            aic   bic   fpe
    order
    1      0.28  0.28  0.28
    2      0.00  0.01  0.00
    3      0.00  0.01  0.00
    """
    if model not in ("ar", "var"):
        raise unknown("model", model, ("ar", "var"))
    checked = as_signals(signals, need_rate=False)
    m = len(checked.channels) if model == "var" else 1
    check_order(checked, max_order, m)
    if (np.ptp(checked.values, axis=1) == 0).any():
        raise InputError("signals has a constant channel, for which no order can be chosen. Leave it out.")
    n, orders = checked.n_samples - max_order, np.arange(1, max_order + 1)
    series = (centred(record) if model == "var" else _separately(record[None])[0] for record in checked.values)
    fits = np.array([_nested_log_dets(gram_of(values, max_order) / n, m) for values in series])
    fit = fits.reshape(-1, max_order).mean(axis=0)
    criteria = {
        "aic": fit + 2 * orders * m**2 / n,
        "bic": fit + np.log(n) * orders * m**2 / n,
        "fpe": fit + m * np.log((n + orders * m) / (n - orders * m)),
    }
    return pd.DataFrame(criteria, pd.Index(orders, name="order"))


def _nested_log_dets(matrix: np.ndarray, m: int) -> np.ndarray:
    """`ln det` of the residual covariance at every order, from one Cholesky factor with the present put last."""
    unit, scale = equilibrated(np.roll(matrix, (-m, -m), axis=(-2, -1)))
    rows = np.linalg.cholesky(unit)[..., -m:, :] * scale[..., -m:, None]
    blocks = rows.reshape(*rows.shape[:-1], -1, m)
    shares = np.einsum("...ilk,...jlk->...lij", blocks, blocks)
    return np.linalg.slogdet(np.cumsum(shares[..., :0:-1, :, :], axis=-3))[1][..., ::-1]


def select_order(
    signals: SignalsLike,
    max_order: int = 40,
    *,
    model: Literal["ar", "var"] = "var",
    criterion: Literal["aic", "bic", "fpe"] = "bic",
) -> int:
    """The one order that minimises a criterion of `order_criteria` over all the records.

    Parameters
    ----------
    signals
        Samples of shape (time,), (time, channel) or (record, time, channel): an array, a data frame, or labelled
        signals as from `read_recording`.
    max_order
        The highest order to try, in lags.
    model
        `"var"` for one model of all the channels, or `"ar"` for one of each.
    criterion
        `"bic"` penalises lags most, and so chooses the lowest order.

    Returns
    -------
    int
        The order. If it is `max_order`, a warning says that the minimum may lie beyond.

    Examples
    --------
    >>> import numpy as np
    >>> import bayes_shm as bs
    >>> from scipy.signal import lfilter
    >>> signal = lfilter([1], [1, -1.2, 0.5], np.random.default_rng(1).normal(size=5000))  # of order 2
    >>> bs.features.select_order(signal, max_order=10)
    2
    """
    criteria = order_criteria(signals, max_order, model=model)
    if criterion not in criteria:
        raise unknown("criterion", criterion, criteria.columns)
    order = int(criteria[criterion].idxmin())
    if order == max_order:
        warn(
            f"The {criterion} is still falling at " + option("max_order", max_order) + ". Raise it to find the minimum."
        )
    return order


@dataclasses.dataclass(frozen=True)
class AR(Feature):
    """Columns `ar<lag>_<channel>`; see `ar_coefficients`, and `select_order` for the `order`.

    Parameters
    ----------
    order
        The number of lags, each of which gives a column for each channel.
    channels
        The names of the channels to use; by default all.
    prefix
        Text put before each column name, to tell two entries of one kind apart.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> records = bs.simulate.Blade(sensors=(1.4, 2.36)).ambient(3, random_seed=1)
    >>> bs.features.extract(records, bs.features.FeatureSet([bs.features.AR(order=2)])).attrs["features"]
    ['ar1_a1', 'ar1_a2', 'ar2_a1', 'ar2_a2']
    """

    kind: ClassVar[str] = "ar"

    order: int = 4

    def _check(self) -> None:
        check_count(self.order, "order")

    def _columns(self, signals: Signals) -> Arrays:
        found = _ar(signals, self.order)
        return by_channel({f"ar{k + 1}": found[:, k] for k in range(self.order)}, signals.channels)


@dataclasses.dataclass(frozen=True)
class VAR(AR):
    """Columns `var<lag>_<source>_to_<channel>`; see `var_coefficients`.

    Parameters
    ----------
    order
        The number of lags, each of which gives a column for each ordered pair of channels.
    channels
        The names of the channels to use; by default all.
    prefix
        Text put before each column name, to tell two entries of one kind apart.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> records = bs.simulate.Blade(sensors=(1.4, 2.36)).ambient(3, random_seed=1)
    >>> bs.features.extract(records, bs.features.FeatureSet([bs.features.VAR(order=1)])).attrs["features"]
    ['var1_a1_to_a1', 'var1_a1_to_a2', 'var1_a2_to_a1', 'var1_a2_to_a2']
    """

    kind: ClassVar[str] = "var"

    def _columns(self, signals: Signals) -> Arrays:
        found, sources = _var(signals, self.order), list(enumerate(signals.channels))
        arrays = {f"var{k + 1}_{name}_to": found[:, k, :, j] for k in range(self.order) for j, name in sources}
        return by_channel(arrays, signals.channels)
