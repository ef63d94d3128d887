"""The response of a sum of damped modes to white noise, exact at the sampling instants."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayes_shm._columns import check_count
from bayes_shm._errors import InputError
from bayes_shm.features.signals._signals import as_signals, check_positive

type Seed = int | np.random.Generator | None


def poles(frequencies: np.ndarray, damping: ArrayLike) -> np.ndarray:
    """The continuous-time poles of modes with natural frequencies in Hz."""
    zeta = np.asarray(damping)
    return 2 * np.pi * frequencies * (-zeta + 1j * np.sqrt(1 - zeta**2))


def modal_coordinates(steps: np.ndarray, n_records: int, n_samples: int, rng: np.random.Generator) -> np.ndarray:
    """Stationary modal states (record, time, mode), given each pole times the sampling interval.

    The state obeys `dz = pole z dt + dW` with real `W`. Its imaginary part is the oscillator's response, scaled to
    unit variance. The first value and the innovations are drawn from their exact laws, so nothing has to settle.
    """
    from scipy.signal import lfilter

    states = np.empty((len(steps), n_records, n_samples), complex)
    for state, step in zip(states, steps, strict=True):
        variance, pseudo = -1 / (2 * step.real), -1 / (2 * step)
        white = rng.standard_normal((2, n_records, n_samples))
        shocks = _complex_normal(white, -variance * np.expm1(2 * step.real), -pseudo * np.expm1(2 * step))
        shocks[:, 0] = _complex_normal(white[..., 0], variance, pseudo)
        state[:] = lfilter([np.sqrt(2 / (variance - pseudo.real))], [1, -np.exp(step)], shocks)
    return states.transpose(1, 2, 0)


def _complex_normal(white: np.ndarray, variance: float, pseudo: complex) -> np.ndarray:
    """Colour two real normals so that E|z|² is `variance` and E z² is `pseudo`."""
    turn = np.exp(0.5j * np.angle(pseudo))
    major, minor = np.sqrt((variance + abs(pseudo)) / 2), np.sqrt(max(variance - abs(pseudo), 0) / 2)
    return (turn * major) * white[0] + (1j * turn * minor) * white[1]


def add_noise(values: np.ndarray, noise: float, rng: np.random.Generator) -> np.ndarray:
    """Add white noise that is a fraction of each channel's standard deviation along the time axis, -2."""
    if not 0 <= noise < np.inf:
        raise InputError(f"noise is a fraction of the signal's standard deviation, at least 0, not {noise!r}.")
    return values + noise * values.std(axis=-2, keepdims=True) * rng.standard_normal(values.shape)


def modal_response(
    frequencies: ArrayLike,
    damping: ArrayLike,
    shapes: ArrayLike,
    *,
    sampling_rate: float,
    n_samples: int,
    noise: float = 0.05,
    n_records: int | None = None,
    random_seed: Seed = None,
) -> xr.DataArray:
    """Simulate ambient vibration with known modes.

    Each modal coordinate obeys `q'' + 2 ζ ω q' + ω² q = w` with its own white noise `w`, and has unit variance, so
    the size of a shape sets how strongly its mode shows. The process is stationary from the first sample and has
    no discretisation error.

    Parameters
    ----------
    frequencies
        Undamped natural frequencies in Hz, below half the sampling rate.
    damping
        Fractions of critical damping: one, or one for each mode.
    shapes
        Shape (mode, channel), real or complex.
    sampling_rate
        In Hz.
    n_samples
        The length of a record.
    noise
        White sensor noise as a fraction of each channel's standard deviation.
    n_records
        If given, this many independent records along a leading `record` dimension.
    random_seed
        A seed or generator.

    Returns
    -------
    xarray.DataArray
        Along (time, channel), with `attrs["sampling_rate"]`.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> signals = bs.simulate.modal_response([5.0], 0.01, [[1.0, 0.5]], sampling_rate=50, n_samples=5000, random_seed=1)
    >>> bs.features.peak_frequencies(signals, [(2, 10)]).round(1).values
    array([5.])
    >>> (signals.std("time") / signals[:, 0].std()).round(1).values
    array([1. , 0.5])
    """
    rate = check_positive(sampling_rate, "sampling_rate")
    natural, zeta = np.asarray(frequencies, dtype=float).ravel(), np.asarray(damping, dtype=float).ravel()
    vectors = np.atleast_2d(shapes)
    if not ((natural > 0) & (natural < rate / 2)).all():
        raise InputError(f"frequencies must lie between 0 and half the sampling rate, {rate / 2:g} Hz, not {natural}.")
    if zeta.size not in (1, natural.size) or not ((zeta > 0) & (zeta < 1)).all():
        raise InputError(f"damping must be one fraction between 0 and 1 (0.02 for 2 %) or one per mode, not {zeta}.")
    if vectors.ndim != 2 or len(vectors) != natural.size:
        raise InputError(f"shapes must be (mode, channel) with {natural.size} rows, not of shape {vectors.shape}.")
    rng = np.random.default_rng(random_seed)
    count = 1 if n_records is None else check_count(n_records, "n_records")
    states = modal_coordinates(poles(natural, zeta) / rate, count, check_count(n_samples, "n_samples", 2), rng)
    values = add_noise((states @ vectors).imag, noise, rng)
    return as_signals(values[0] if n_records is None else values, rate).to_xarray().rename("response")
