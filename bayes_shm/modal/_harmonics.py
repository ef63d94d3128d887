"""Telling the harmonics of rotating machinery from the modes of the structure."""

from collections.abc import Sequence

import numpy as np
import scipy.fft

from bayes_shm.modal._record import Record

_TOLERANCE = 0.01
_MAX_DAMPING = 0.01
_HIGHEST_MULTIPLE = 12
_ENVELOPE_SAMPLES = 512
_STEADY_KURTOSIS = 1.15  # of the envelope: 1 for a sine, 2 for a randomly driven mode
_LOCKED = 0.6
_PURE = 0.95


def flag_harmonics(
    record: Record, frequency: np.ndarray, damping: np.ndarray, shapes: np.ndarray, rotors: Sequence[float]
) -> np.ndarray:
    """Which poles are pure tones, or multiples of a rotor's speed that is given or that the record shows.

    A rotor shows as a line of steady amplitude with a multiple locked to its phase: the `k`-th harmonic turns through
    `k` times the phase of the first however the speed wanders. The modes of a taut cable are multiples of each other
    too, but their phases drift apart.
    """
    flagged, fundamentals = np.zeros(len(frequency), bool), list(rotors)
    sharp = np.flatnonzero(damping < _MAX_DAMPING)
    lines = np.round(frequency * record.duration).astype(int)
    for low in sharp:
        base = _envelope(record.values, shapes[low], lines[low])
        power = np.abs(base) ** 2
        if np.mean(power**2) > _STEADY_KURTOSIS * np.mean(power) ** 2:
            continue
        in_one_line = np.abs(scipy.fft.fft(base, 16 * len(base))).max() ** 2 / (len(base) * power.sum())
        flagged[low] = in_one_line > _PURE
        for high in sharp:
            ratio = frequency[high] / frequency[low]
            if 2 <= (k := round(ratio)) <= _HIGHEST_MULTIPLE and abs(ratio / k - 1) < 0.003:
                partner = _envelope(record.values, shapes[high], k * lines[low])
                if np.abs(np.exp(1j * (np.angle(partner) - k * np.angle(base))).mean()) > _LOCKED:
                    fundamentals.append(frequency[low])
                    break
    # The strongest line is often the blade-passing one, with the speed itself a half or a third of it.
    fractions = np.outer(fundamentals[len(rotors) :], [1 / 2, 1 / 3]).ravel()
    fundamentals += [part for part in fractions if (np.abs(frequency[sharp] / part - 1) < 0.003).any()]
    for fundamental in fundamentals:
        flagged |= _near_multiples(frequency, damping, fundamental)
    return flagged


def _near_multiples(frequency: np.ndarray, damping: np.ndarray, fundamental: float) -> np.ndarray:
    """Which poles are sharp lines at a multiple of `fundamental`, or the broad skirts at the foot of such a line."""
    multiple = np.maximum(np.round(frequency / fundamental), 1)
    near = np.abs(frequency - multiple * fundamental) <= np.minimum(_TOLERANCE * frequency, 0.1 * fundamental)
    return near & np.isin(multiple, multiple[near & (damping < _MAX_DAMPING)])


def _envelope(values: np.ndarray, shape: np.ndarray, centre: int) -> np.ndarray:
    """The complex amplitude, over time, of what moves with this shape within 2 % of one line of the spectrum."""
    spectrum = scipy.fft.fft((values @ np.column_stack([shape.real, -shape.imag])).view(complex)[:, 0])
    half = int(np.clip(0.02 * centre, 8, _ENVELOPE_SAMPLES // 2 - 1))
    lines = np.arange(max(centre - half, 0), min(centre + half + 1, len(values) // 2))
    shifted = np.zeros(_ENVELOPE_SAMPLES, complex)
    shifted[lines - centre] = spectrum[lines]
    return scipy.fft.ifft(shifted)
