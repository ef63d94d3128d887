"""Telling the harmonics of rotating machinery from the modes of the structure."""

import numpy as np
import scipy.fft

_TOLERANCE = 0.01
_MAX_DAMPING = 0.01
_HIGHEST_MULTIPLE = 12
_ENVELOPE_SAMPLES = 512


def near_multiples(frequency: np.ndarray, damping: np.ndarray, fundamental: float) -> np.ndarray:
    """Which poles are sharp lines at a multiple of `fundamental`, or the broad skirts at the foot of such a line."""
    multiple = np.maximum(np.round(frequency / fundamental), 1)
    near = np.abs(frequency - multiple * fundamental) <= np.minimum(_TOLERANCE * frequency, 0.1 * fundamental)
    return near & np.isin(multiple, multiple[near & (damping < _MAX_DAMPING)])


def pure_tones(frequency: np.ndarray, damping: np.ndarray, damping_se: np.ndarray, duration: float) -> np.ndarray:
    """Which poles certainly do not decay within the record. A randomly driven mode is never that certain."""
    return (np.abs(damping) + 2 * damping_se) * 2 * np.pi * frequency * duration < 0.7


def locked_fundamentals(
    values: np.ndarray, rate: float, frequency: np.ndarray, damping: np.ndarray, shapes: np.ndarray
) -> list[float]:
    """The frequencies of the poles that have a steady amplitude and a multiple locked to their phase.

    The `k`-th harmonic of a rotor turns through `k` times the phase of the first however the speed wanders. The modes
    of a taut cable are multiples of each other too, but their phases drift independently.
    """
    ratio = frequency / frequency[:, None]
    multiple, sharp = np.round(ratio), damping < _MAX_DAMPING
    plausible = (multiple >= 2) & (multiple <= _HIGHEST_MULTIPLE) & (np.abs(ratio - multiple) < 0.003 * multiple)
    pairs = np.argwhere(plausible & sharp & sharp[:, None])
    bins = np.round(frequency * len(values) / rate).astype(int)
    spectra = {k: _modal_spectrum(values, shapes[k]) for k in np.unique(pairs)}
    found = set()
    for low, high in pairs:
        k = int(multiple[low, high])
        base, partner = _envelope(spectra[low], bins[low]), _envelope(spectra[high], k * bins[low])
        power = np.abs(base) ** 2
        locking = np.abs(np.mean(np.exp(1j * (np.angle(partner) - k * np.angle(base)))))
        if np.mean(power**2) < 1.25 * np.mean(power) ** 2 and locking > 0.6:
            found.add(float(frequency[low]))
    return sorted(found)


def _modal_spectrum(values: np.ndarray, shape: np.ndarray) -> np.ndarray:
    return scipy.fft.fft(values @ shape.real - 1j * (values @ shape.imag))[: len(values) // 2]


def _envelope(spectrum: np.ndarray, centre: int) -> np.ndarray:
    """The complex amplitude, over time, of what lies within 2 % of one line of the spectrum."""
    half = int(np.clip(0.02 * centre, 8, _ENVELOPE_SAMPLES // 2 - 1))
    lines = np.arange(max(centre - half, 0), min(centre + half + 1, len(spectrum)))
    shifted = np.zeros(_ENVELOPE_SAMPLES, complex)
    shifted[lines - centre] = spectrum[lines]
    return scipy.fft.ifft(shifted)
