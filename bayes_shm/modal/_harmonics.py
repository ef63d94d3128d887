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
_STEADIER = 1.08  # which a mode seldom reaches even in a record that is short for its damping
_LEAST_SIGNAL = 2.0  # times the noise in the envelope
_SURROUNDINGS = 8  # times the envelope's band
_LOCKED = 0.6
_PURE = 0.95


def flag_harmonics(
    record: Record, frequency: np.ndarray, damping: np.ndarray, shapes: np.ndarray, rotors: Sequence[float]
) -> np.ndarray:
    """Which poles are steady lines, or multiples of a rotor's speed that is given or that the record shows.

    A rotor shows as a line of steady amplitude with a multiple locked to its phase: the `k`-th harmonic turns through
    `k` times the phase of the first however the speed wanders. The modes of a taut cable are multiples of each other
    too, but their phases drift apart.
    """
    flagged, fundamentals = np.zeros(len(frequency), bool), list(rotors)
    sharp = np.flatnonzero(damping < _MAX_DAMPING)
    lines = np.round(frequency * record.duration).astype(int)
    for low in sharp:
        base, noise = _envelope(record.values, shapes[low], lines[low])
        kurtosis, in_one_line = _steadiness(base, noise)
        if kurtosis > _STEADY_KURTOSIS:
            continue
        flagged[low] = in_one_line > _PURE or kurtosis < _STEADIER
        for high in sharp:
            ratio = frequency[high] / frequency[low]
            if 2 <= (k := round(ratio)) <= _HIGHEST_MULTIPLE and abs(ratio / k - 1) < 0.003:
                partner = _envelope(record.values, shapes[high], k * lines[low])[0]
                if np.abs(np.exp(1j * (np.angle(partner) - k * np.angle(base))).mean()) > _LOCKED:
                    fundamentals.append(frequency[low])
                    break
    # The strongest line is often the blade-passing one, with the speed itself a half or a third of it.
    fractions = np.outer(fundamentals[len(rotors) :], [1 / 2, 1 / 3]).ravel()
    fundamentals += [part for part in fractions if (np.abs(frequency[sharp] / part - 1) < 0.003).any()]
    for fundamental in fundamentals:
        flagged |= _near_multiples(frequency, damping, fundamental)
    return flagged


def _steadiness(envelope: np.ndarray, noise: float) -> tuple[float, float]:
    """The kurtosis of an envelope, and the share of its power in one line, both without the power of its noise."""
    power = np.abs(envelope) ** 2
    if (signal := power.mean() - noise) < _LEAST_SIGNAL * noise:
        return 2.0, 0.0
    highest = np.abs(scipy.fft.fft(envelope, 16 * len(envelope))).max() ** 2 / len(envelope) ** 2
    return (np.mean(power**2) - 4 * signal * noise - 2 * noise**2) / signal**2, highest / signal


def _near_multiples(frequency: np.ndarray, damping: np.ndarray, fundamental: float) -> np.ndarray:
    """Which poles are sharp lines at a multiple of `fundamental`, or the broad skirts at the foot of such a line."""
    multiple = np.maximum(np.round(frequency / fundamental), 1)
    near = np.abs(frequency - multiple * fundamental) <= np.minimum(_TOLERANCE * frequency, 0.1 * fundamental)
    return near & np.isin(multiple, multiple[near & (damping < _MAX_DAMPING)])


def _envelope(values: np.ndarray, shape: np.ndarray, centre: int) -> tuple[np.ndarray, float]:
    """The complex amplitude, over time, of what moves with this shape within 2 % of one line of the spectrum.

    Also the power of the noise in it, from the level of the spectrum well beyond a mode's own skirts.
    """
    spectrum = scipy.fft.fft((values @ np.column_stack([shape.real, -shape.imag])).view(complex)[:, 0])
    half = int(np.clip(0.02 * centre, 8, _ENVELOPE_SAMPLES // 2 - 1))
    lines = np.arange(max(centre - half, 0), min(centre + half + 1, len(values) // 2))
    shifted = np.zeros(_ENVELOPE_SAMPLES, complex)
    shifted[lines - centre] = spectrum[lines]
    around = np.abs(
        spectrum[max(centre - _SURROUNDINGS * half, 1) : min(centre + _SURROUNDINGS * half, len(values) // 2)]
    )
    level = np.quantile(around, 0.25) ** 2 / np.log(4 / 3)  # the mean of an exponential variable with that quartile
    return scipy.fft.ifft(shifted), level * len(lines) / _ENVELOPE_SAMPLES**2
