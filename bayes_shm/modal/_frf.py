"""Frequency response functions from hammer tests, and the mode indicator function."""

import dataclasses
from typing import Any

import numpy as np
import scipy.fft
import xarray as xr

from bayes_shm._errors import InputError, listing, warn
from bayes_shm.features.signals._signals import Signals, SignalsLike, as_signals, check_positive
from bayes_shm.features.signals._spectra import ratio

_SECOND_HIT = 0.2  # of the peak: force of this size is a part of the hit, and not noise


def frequency_response(
    force: SignalsLike,
    response: SignalsLike,
    sampling_rate: float | None = None,
    *,
    window_end: float = 1.0,
    force_window: float | None = None,
) -> xr.Dataset:
    """Estimate frequency response functions from hammer hits at one point, averaging over the hits.

    With force ``R`` and response ``X``, ``H1 = E[conj(R) X] / E|R|^2`` suits noise on the response,
    ``H2 = E|X|^2 / E[conj(X) R]`` suits noise on the force, and the coherence is ``H1 / H2``. One hit always gives a
    coherence of 1. A double hit is reported with a warning.

    Parameters
    ----------
    force
        Shape (record, time), a record for each hit, or (time,) for one hit.
    response
        Shape (record, time, channel), or (time, channel) for one hit; or the shape of `force` for one channel.
    sampling_rate
        In Hz; not needed if `response.attrs` holds it.
    window_end
        The last value of an exponential window on both signals, such as 0.01, for a response that has not died away.
        The decay that it adds is kept in `attrs["added_decay"]` (1/s), and `fit_frf` takes it out again.
    force_window
        Keep the force only for this many seconds on either side of each hit's peak, and taper it to zero over as long
        again. That removes the sensor's offset, and its noise once the hammer has left. It must hold the whole pulse.

    Returns
    -------
    xarray.Dataset
        `h1`, `h2` and `coherence` along (frequency, channel), in response units per force unit.

    Examples
    --------
    The response here is the force doubled and one sample late: a gain of 2, and at 25 Hz a lag of 90°.

    >>> import numpy as np
    >>> import bayes_shm as bs
    >>> force = np.eye(1, 100, 5)[0]
    >>> frf = bs.modal.frequency_response(force, 2 * np.roll(force, 1), sampling_rate=100)
    >>> h1 = frf["h1"].sel(frequency=25).item()
    >>> round(abs(h1), 2), round(np.angle(h1, deg=True))
    (2.0, -90)
    """
    if check_positive(window_end, "window_end") > 1:
        raise InputError(f"window_end must be at most 1, which is no window, not {window_end}.")
    pushes, responses = _paired(force, response, sampling_rate)
    _warn_of_double_hits(pushes)
    if force_window is not None:
        pushes = _windowed(pushes, check_positive(force_window, "force_window"))
    rate, n_samples = responses.sampling_rate, responses.n_samples
    window = (window_end ** (np.arange(n_samples) / n_samples))[:, None]
    push, answer = (scipy.fft.rfft(part.values * window, axis=1) for part in (pushes, responses))
    cross = (push.conj() * answer).sum(axis=0)
    push_power, answer_power = ((np.abs(part) ** 2).sum(axis=0) for part in (push, answer))
    attrs = {"added_decay": float(np.log(1 / window_end) * rate / n_samples)}
    dims = ("frequency", "channel")
    return xr.Dataset(
        {
            "h1": (dims, ratio(cross, push_power), attrs),
            "h2": (dims, ratio(answer_power, cross.conj()), attrs),
            "coherence": (dims, ratio(np.abs(cross) ** 2, push_power * answer_power)),
        },
        {"frequency": scipy.fft.rfftfreq(n_samples, 1 / rate), "channel": np.asarray(responses.channels)},
        attrs,
    )


def mode_indicator(frf: xr.DataArray | xr.Dataset) -> xr.DataArray:
    """The complex mode indicator function: the squared singular values of ``H`` (Shih et al. 1988).

    The first curve peaks at every mode, and the second as well at a repeated one.

    Parameters
    ----------
    frf
        Along `frequency` and `channel`, and `reference` for several points of impact, as from
        ``xr.concat([a.h1, b.h1], "reference")``. Of a result of `frequency_response`, `h1` is used.

    Returns
    -------
    xarray.DataArray
        Along (frequency, rank); NaN at lines where `frf` is.

    Examples
    --------
    >>> import numpy as np
    >>> import bayes_shm as bs
    >>> force = np.eye(1, 1024)[0]  # a unit pulse
    >>> response = bs.simulate.Blade().impact(n_samples=1024, noise=0.001, random_seed=1)[0]
    >>> frf = bs.modal.frequency_response(force, response, window_end=0.01)
    >>> indicator = bs.modal.mode_indicator(frf).sel(rank=1)
    >>> round(indicator.sel(frequency=slice(5, 20)).idxmax().item())  # the blade's second mode, in Hz
    11
    """
    full = as_frf(frf)
    values = full.to_numpy()
    squares = np.linalg.svd(np.nan_to_num(values), compute_uv=False) ** 2
    squares[np.isnan(values).any(axis=(1, 2))] = np.nan
    coords = {"frequency": full["frequency"], "rank": 1 + np.arange(squares.shape[1])}
    return xr.DataArray(squares, coords, ["frequency", "rank"], "mode_indicator")


def as_frf(frf: xr.DataArray | xr.Dataset) -> xr.DataArray:
    """Complex frequency response functions along (frequency, channel, reference)."""
    dims = ("frequency", "channel", "reference")
    if isinstance(frf, xr.Dataset) and "h1" in frf:
        frf = frf["h1"]
    if not isinstance(frf, xr.DataArray) or "frequency" not in frf.indexes or not set(frf.dims) <= set(dims):
        raise InputError(
            "frf must be a DataArray with a 'frequency' coordinate in Hz and at most 'channel' and 'reference' "
            "besides, as in xr.DataArray(values, {'frequency': hertz}, ['frequency', 'channel'])."
        )
    if frf.dtype.kind != "c":
        raise InputError("frf must be complex. From magnitude and phase, form magnitude * np.exp(1j * radians).")
    return frf.expand_dims([dim for dim in dims if dim not in frf.dims]).transpose(*dims).sortby("frequency")


def _paired(force: SignalsLike, response: SignalsLike, sampling_rate: float | None) -> tuple[Signals, Signals]:
    force_shape = np.shape(force) if isinstance(force, np.ndarray | list) else None

    def with_channel(signals: Any) -> SignalsLike:
        plain = isinstance(signals, np.ndarray | list) and np.shape(signals) == force_shape
        return np.asarray(signals)[..., None] if plain and np.shape(signals)[-1] > 1 else signals

    responses = as_signals(with_channel(response), sampling_rate, min_samples=8, argument="response")
    pushes = as_signals(with_channel(force), responses.sampling_rate, min_samples=8, argument="force")
    if pushes.values.shape != (*responses.values.shape[:2], 1):
        raise InputError(
            f"force must be one channel with the {len(responses.values)} hit(s) and {responses.n_samples} samples of "
            f"response, but as (record, time, channel) it has shape {pushes.values.shape}."
        )
    if (flat := np.ptp(pushes.values[:, :, 0], axis=1) == 0).any():
        raise InputError(f"force is constant in record {listing(pushes.records[flat])}. Leave that hit out.")
    return pushes, responses


def _windowed(pushes: Signals, half_width: float) -> Signals:
    """The force less its resting level, under a flat window with cosine flanks around each hit's peak."""
    force = pushes.values[:, :, 0] - np.median(pushes.values, axis=1)
    size = np.abs(force)
    distance = np.abs(np.arange(pushes.n_samples) - size.argmax(axis=1, keepdims=True)) / pushes.sampling_rate
    beyond = np.clip(distance / half_width - 1, 0, 1)
    if beyond.max() < 1:
        raise InputError(f"force_window={half_width:g} keeps the whole record. Give it in seconds, such as 0.005.")
    if (cut := ((beyond > 1e-9) & (size > _SECOND_HIT * size.max(axis=1, keepdims=True))).any(axis=1)).any():
        warn(
            f"force_window={half_width:g} s cuts into the force of record {listing(pushes.records[cut])}, which "
            "distorts the functions. Widen it, or leave those hits out."
        )
    return dataclasses.replace(pushes, values=(force * (1 + np.cos(np.pi * beyond)) / 2)[:, :, None])


def _warn_of_double_hits(pushes: Signals) -> None:
    size = np.abs(pushes.values[:, :, 0] - np.median(pushes.values, axis=1))
    above = size > _SECOND_HIT * size.max(axis=1, keepdims=True)
    pulses = (np.diff(above.astype(int), axis=1, prepend=0) > 0).sum(axis=1)
    if (pulses > 1).any():
        warn(f"The force of record {listing(pushes.records[pulses > 1])} has more than one pulse. Repeat those hits.")
