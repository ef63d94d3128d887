"""From the time stamps of a recording to an even sampling rate."""

import numpy as np

from bayes_shm._errors import InputError, warn
from bayes_shm.io._reading import Reading
from bayes_shm.io._sources import check_size


def simplest_rate(rate: float, tolerance: float) -> float:
    """The number with fewest digits within a relative tolerance of `rate`, so that 255.9999 becomes 256."""
    rounded = (float(f"{rate:.{digits}g}") for digits in range(1, 13))
    return next((value for value in rounded if abs(value / rate - 1) <= tolerance), rate)


def even_samples(
    seconds: np.ndarray, values: np.ndarray, reading: Reading, source: str
) -> tuple[np.ndarray, float, float]:
    """Samples at even steps, their rate, and the time of the first."""
    if not np.isfinite(seconds).all():
        raise InputError(f"Data row {np.isfinite(seconds).argmin() + 1} has no time. Correct it, or remove the row.")
    if reading.gaps == "ignore" and reading.sampling_rate is not None:
        return values, reading.sampling_rate, seconds[0]
    if np.mean(np.diff(seconds) == 0) > 0.5 and (np.diff(seconds) >= 0).all():
        return values, _rate_for_coarse_stamps(seconds, reading), seconds[0]
    seconds, values = _in_order(seconds, values, source)
    rate = _even_rate(seconds)
    if rate is not None:
        return values, rate, seconds[0]
    steps = np.diff(seconds)
    usual = float(np.quantile(steps, 0.5, method="lower"))
    breaks = np.flatnonzero(steps > 1.5 * usual)
    _check_one_rate(steps, usual)
    first, stop = _longest_run(breaks, len(seconds))
    rate = _even_rate(seconds[first:stop]) or (stop - first - 1) / (seconds[stop - 1] - seconds[first])
    if breaks.size == 0 or reading.gaps == "ignore":
        return values, rate, seconds[0]
    if reading.gaps == "longest":
        warn(f"{source}: only the longest stretch without a gap is kept, {stop - first} of {len(seconds)} samples.")
        return values[first:stop], rate, seconds[first]
    if reading.gaps == "nan":
        positions = np.append(0, np.cumsum(np.maximum(np.rint(steps * rate), 1))).astype(int)
        check_size(8.0 * positions[-1] * values.shape[1])
        filled = np.full((positions[-1] + 1, values.shape[1]), np.nan)
        filled[positions] = values
        return filled, rate, seconds[0]
    raise InputError(
        f"The recording has {breaks.size} gap(s); the first is a step of {steps[breaks[0]]:.6g} s after sample "
        f"{breaks[0] + 1}, where the usual step is {usual:.6g} s. Give gaps='longest' to keep the longest unbroken "
        "stretch, gaps='nan' to mark the lost samples, or gaps='ignore' if only the time stamps are uneven."
    )


def _even_rate(seconds: np.ndarray) -> float | None:
    """The rate, if the stamps stray from even steps by less than a lost sample would make them."""
    counts = np.arange(len(seconds)) - (len(seconds) - 1) / 2
    step = counts @ (seconds - seconds.mean()) / (counts @ counts)
    scatter = np.ptp(seconds - step * counts)
    if len(seconds) > 2 and scatter >= 0.85 * (1 - 2 / len(seconds)) * step:
        return None
    return simplest_rate(float(1 / step), scatter / np.ptp(seconds) + 1e-9)


def _rate_for_coarse_stamps(seconds: np.ndarray, reading: Reading) -> float:
    """The given rate, checked against stamps that each cover several samples."""
    ticks = np.diff(np.unique(seconds))
    if reading.sampling_rate is None:
        raise InputError("Its time stamps are too coarse to tell the samples apart. Give sampling_rate=.")
    drift = np.ptp(seconds - np.arange(len(seconds)) / reading.sampling_rate)
    if ticks.size and drift > 1.5 * np.median(ticks):
        raise InputError(
            f"Its time stamps stray by {drift:.3g} s from sampling_rate={reading.sampling_rate:g}, so it has a gap or "
            "another rate. Check the rate, or give gaps='ignore'."
        )
    return reading.sampling_rate


def _in_order(seconds: np.ndarray, values: np.ndarray, source: str) -> tuple[np.ndarray, np.ndarray]:
    if (np.diff(seconds) > 0).all():
        return seconds, values
    distinct, first, which = np.unique(seconds, return_index=True, return_inverse=True)
    differs = ~np.isclose(values, values[first][which], rtol=0, atol=0, equal_nan=True).all(axis=1)
    if differs.any():
        raise InputError(
            f"Data row {differs.argmax() + 1} repeats an earlier time with other values. If the clocks went back, "
            "give timezone=; if the samples are even and only the stamps wrong, give sampling_rate= and gaps='ignore'."
        )
    warn(f"{source}: the samples are put in time order, and {len(seconds) - len(distinct)} written twice are left out.")
    return distinct, values[first]


def _check_one_rate(steps: np.ndarray, usual: float) -> None:
    """Refuse a recording whose step stays changed for a stretch, as opposed to one with gaps or jitter."""
    blocks = np.array_split(steps, np.clip(len(steps) // 20, 1, 50))
    typical = np.array([np.median(block) for block in blocks])
    changed = np.abs(typical / usual - 1) > 0.15
    means = np.array([block[block < 1.5 * step].mean() for block, step in zip(blocks, typical, strict=True)])
    if changed.any() and np.ptp(means) > 0.1 * usual:
        raise InputError(
            f"The recording has mixed sampling rates, {1 / usual:.6g} and {1 / typical[changed][0]:.6g} Hz. Split "
            "the file, or if only the time stamps are wrong give sampling_rate= and gaps='ignore'."
        )


def _longest_run(breaks: np.ndarray, count: int) -> tuple[int, int]:
    edges = np.concatenate([[0], breaks + 1, [count]])
    longest = int(np.argmax(np.diff(edges)))
    return int(edges[longest]), int(edges[longest + 1])
