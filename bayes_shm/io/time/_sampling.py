"""From the time stamps of a recording to an even sampling rate, and the bridging of short gaps."""

import numpy as np

from bayes_shm._errors import FileFormatError, InputError, listing
from bayes_shm.io._notices import advice, refusal, warn
from bayes_shm.io._reading import Reading
from bayes_shm.io._sources import check_size
from bayes_shm.io.time._rates import rate_option, simplest_rate

_BRIDGED_SHARE = 0.01  # of a channel's samples; filling more would flatten its spectrum


def even_samples(seconds: np.ndarray, values: np.ndarray, reading: Reading) -> tuple[np.ndarray, float, float]:
    """Samples at even steps, their rate, and the time of the first."""
    if not np.isfinite(seconds).all():
        raise InputError(f"Data row {np.isfinite(seconds).argmin() + 1} has no time. Correct it, or remove the row.")
    if reading.gaps == "ignore" and reading.sampling_rate is not None:
        return values, reading.sampling_rate, seconds[0]
    if are_coarse(seconds):
        return values, _rate_for_coarse_stamps(seconds, reading), seconds[0]
    seconds, values = _in_order(seconds, values)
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
    lost = np.where(steps > 1.5 * usual, np.maximum(np.rint(steps * rate) - 1, 0), 0)
    short = np.where(lost <= (reading.bridge or 0), lost, 0)
    # A late stamp that the next makes up for is jitter, and no sample is lost.
    if 0 < short.sum() <= _most_bridged(len(seconds) + short.sum()) and steps.min() > 0.5 * usual:
        positions, marked = _with_lost_marked(values, short)
        return even_samples(np.interp(np.arange(len(marked)), positions, seconds), marked, reading.replace(bridge=0))
    if reading.gaps == "longest":
        warn(f"only the longest stretch without a gap is kept, {stop - first} of {len(seconds)} samples.")
        return values[first:stop], rate, seconds[first]
    if reading.gaps == "nan":
        return _with_lost_marked(values, lost)[1], rate, seconds[0]
    raise refusal(
        f"The recording has {breaks.size} gap(s); the first is a step of {steps[breaks[0]]:.6g} s after "
        f"sample {breaks[0] + 1}, where the usual step is {usual:.6g} s.",
        "Give gaps='longest' to keep the longest unbroken stretch, gaps='nan' to mark the lost samples, "
        "bridge= to fill in a few, or gaps='ignore' if only the time stamps are uneven.",
    )


def _with_lost_marked(values: np.ndarray, lost: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Insert `lost[i]` rows of NaN after each row i. Returns the rows' new positions and the longer array."""
    try:
        check_size(8.0 * (len(values) + lost.sum()) * values.shape[1], values.nbytes)
    except FileFormatError as error:
        raise FileFormatError(advice("Its gaps are too long to fill; give gaps='longest'. ") + str(error)) from None
    positions = np.append(0, np.cumsum(lost + 1)).astype(int)
    marked = np.full((positions[-1] + 1, values.shape[1]), np.nan)
    marked[positions] = values
    return positions, marked


def _most_bridged(count: float) -> float:
    return max(1, _BRIDGED_SHARE * count)


def bridge_gaps(values: np.ndarray, names: list[str], longest: int) -> None:
    """Fill runs of up to `longest` missing samples with straight lines, in channels that lack few in all."""
    missing = ~np.isfinite(values)
    if not missing.any():
        return
    filled: dict[str, int] = {}
    for *record, j in np.argwhere(missing.any(axis=-2)):
        series, gaps = values[*record, :, j], missing[*record, :, j]
        edges = np.flatnonzero(np.diff(gaps, prepend=False, append=False))
        lengths = edges[1::2] - edges[::2]
        short = np.flatnonzero(gaps)[np.repeat(lengths <= longest, lengths)]
        if 0 < len(short) <= _most_bridged(len(series)):
            series[short] = np.interp(short, np.flatnonzero(~gaps), series[~gaps])
            filled[names[j]] = filled.get(names[j], 0) + len(short)
    if filled:
        extent = f"up to {max(filled.values())} missing sample(s) in {listing(filled, 5)}"
        warn(f"short gaps are bridged by straight lines, {extent}.", "Give bridge=0 to prevent it.")


def are_coarse(seconds: np.ndarray) -> bool:
    """Whether most stamps are shared by several samples."""
    steps = np.diff(seconds)
    return bool(np.mean(steps == 0) > 0.5 and (steps >= 0).all())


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
        raise InputError(advice("Its time stamps are too coarse to tell the samples apart. Give sampling_rate=."))
    drift = np.ptp(seconds - np.arange(len(seconds)) / reading.sampling_rate)
    if ticks.size and drift > 1.5 * np.median(ticks):
        fault = f"Its time stamps stray by {drift:.3g} s from " + rate_option(reading.sampling_rate)
        raise refusal(fault + ", so it has a gap or another rate.", "Check the rate, or give gaps='ignore'.")
    return reading.sampling_rate


def _in_order(seconds: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if (np.diff(seconds) > 0).all():
        return seconds, values
    distinct, first, which = np.unique(seconds, return_index=True, return_inverse=True)
    differs = ~np.isclose(values, values[first][which], rtol=0, atol=0, equal_nan=True).all(axis=1)
    if differs.any():
        raise refusal(
            f"Data row {differs.argmax() + 1} repeats an earlier time with other values.",
            "If the clocks went back, give timezone=; if the samples are even and only the stamps wrong, give "
            "sampling_rate= and gaps='ignore'.",
        )
    warn(f"the samples are put in time order, and {len(seconds) - len(distinct)} written twice are left out.")
    return distinct, values[first]


def _check_one_rate(steps: np.ndarray, usual: float) -> None:
    """Refuse a recording whose step stays changed for a stretch, as opposed to one with gaps or jitter."""
    blocks = np.array_split(steps, np.clip(len(steps) // 20, 1, 50))
    typical = np.array([np.median(block) for block in blocks])
    changed = np.abs(typical / usual - 1) > 0.15
    means = np.array([block[block < 1.5 * step].mean() for block, step in zip(blocks, typical, strict=True)])
    if changed.any() and np.ptp(means) > 0.1 * usual:
        raise refusal(
            f"The recording has mixed sampling rates, {1 / usual:.6g} and {1 / typical[changed][0]:.6g} Hz.",
            "Split the file, or if only the time stamps are wrong give sampling_rate= and gaps='ignore'.",
        )


def _longest_run(breaks: np.ndarray, count: int) -> tuple[int, int]:
    edges = np.concatenate([[0], breaks + 1, [count]])
    longest = int(np.argmax(np.diff(edges)))
    return int(edges[longest]), int(edges[longest + 1])
