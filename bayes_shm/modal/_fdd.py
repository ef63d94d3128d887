"""Frequency-domain decomposition."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.signal import find_peaks

from bayes_shm._errors import InputError
from bayes_shm._threads import one_blas_thread
from bayes_shm.features.signals._signals import SignalsLike, check_positive
from bayes_shm.features.signals._spectra import segment_length, welch_cross
from bayes_shm.modal._record import check_band, with_missing_channels_silent
from bayes_shm.modal._results import label_modes

_SEGMENTS = 16  # lengths in a record, which give twice as many averages
_PROMINENCE = 10.0  # standard deviations of the log spectrum, which the scatter of noise does not reach
_SEARCH, _SEARCH_LINES = 0.02, 2


@one_blas_thread()
def fdd(
    signals: SignalsLike,
    sampling_rate: float | None = None,
    *,
    max_frequency: float | None = None,
    min_frequency: float | None = None,
    n_per_segment: int | None = None,
    frequencies: ArrayLike | None = None,
) -> xr.Dataset:
    """Modes by frequency-domain decomposition (Brincker, Zhang and Andersen 2001).

    The matrix of Welch cross-spectra is decomposed at each line, ``G = U S U^H``. A mode is a peak of the first
    singular value, and its shape is the first singular vector there. A second value that peaks too shows a close pair.

    Parameters
    ----------
    signals
        Shape (time, channel) or (time,). Channels count by their size, so give them in like units.
    sampling_rate
        In Hz; not needed if `signals.attrs` holds it.
    max_frequency, min_frequency
        The band in Hz. The default reaches 45 % of the sampling rate.
    n_per_segment
        Samples in a segment; by default a sixteenth of the record.
    frequencies
        Your own picks in Hz, each of which moves to the highest line within 2 %, or two lines. By default every peak
        that stands out of the spectrum's scatter is picked.

    Returns
    -------
    xarray.Dataset
        Along `mode`: `frequency`, interpolated between lines, the complex `shape` (mode, channel) with a largest entry
        of 1, `phase_deviation` and `phase_collinearity`. There is no damping; use `identify` for that. Along `line`,
        whose coordinate is in Hz, and `rank`: `singular_value`, in squared signal units per Hz.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> shapes = [[0.5, 0.8, 1.0], [1.0, 0.3, -0.8]]
    >>> signals = bs.simulate.modal_response([2, 7], 0.02, shapes, sampling_rate=32, n_samples=8000, random_seed=1)
    >>> modes = bs.modal.fdd(signals)
    >>> modes["frequency"].round().values
    array([2., 7.])
    >>> bs.modal.mac(modes["shape"], shapes).diagonal().round(2)
    array([1., 1.])
    """
    checked, _ = with_missing_channels_silent(signals, sampling_rate, min_samples=8 * _SEGMENTS)
    values, rate = checked.one_record(), checked.sampling_rate
    bottom, top = check_band(rate, min_frequency, max_frequency)
    length = segment_length(len(values), len(values) // _SEGMENTS if n_per_segment is None else n_per_segment)
    lines = np.fft.rfftfreq(length, 1 / rate)
    inside = (lines > 0) & (lines >= bottom) & (lines <= top)
    if inside.sum() < 3:
        raise InputError(f"The band holds only {inside.sum()} lines. Widen it, or raise n_per_segment.")
    power, vectors = np.linalg.eigh(welch_cross(values[None], rate, length)[0, inside])
    lines, power = lines[inside], np.maximum(power[:, ::-1], 0)
    level = np.log(power[:, 0] + 1e-300)
    if frequencies is None:
        peaks = find_peaks(level, prominence=_PROMINENCE / np.sqrt(2 * len(values) // length - 1))[0]
    else:
        peaks = np.unique([_nearest_peak(lines, level, pick) for pick in np.ravel(frequencies).tolist()]).astype(int)
    below, at, above = (level[np.clip(peaks + step, 0, len(lines) - 1)] for step in (-1, 0, 1))
    offset = np.clip((above - below) / np.maximum(2 * (2 * at - below - above), 1e-12), -0.5, 0.5)
    modes = label_modes(lines[peaks] + offset * rate / length, offset, vectors[peaks, :, -1], checked.channels)
    return (
        modes.drop_vars("damping")
        .assign(singular_value=(("line", "rank"), power))
        .assign_coords(line=("line", lines, {"units": "Hz"}), rank=np.arange(1, power.shape[1] + 1))
        .assign_attrs(sampling_rate=rate, n_per_segment=length, min_frequency=bottom, max_frequency=top)
    )


def _nearest_peak(lines: np.ndarray, level: np.ndarray, pick: float) -> int:
    if not lines[0] <= check_positive(pick, "Each of frequencies") <= lines[-1]:
        raise InputError(
            f"frequencies has {pick:g} Hz, outside the band from {lines[0]:g} to {lines[-1]:g} Hz. Widen it."
        )
    near = np.flatnonzero(np.abs(lines - pick) <= max(_SEARCH * pick, _SEARCH_LINES * (lines[1] - lines[0])))
    return int(near[level[near].argmax()])
