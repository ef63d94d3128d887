"""Figures of a rotating machine in operation."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from bayes_shm._columns import check_count, column, numeric
from bayes_shm._errors import InputError, warn
from bayes_shm.features.signals._signals import SignalsLike, as_signals, check_positive
from bayes_shm.features.signals._spectra import segment_length
from bayes_shm.modal.tracking._archive import RecordsLike, along_records, as_archive
from bayes_shm.plots._common import ALARM, MAIN, MUTED, axes_for, literal

_DECIBELS = 60  # the range of a spectrogram's colours, which a dead stretch would otherwise stretch without limit


def campbell(
    records: RecordsLike,
    rpm: str | pd.Series | ArrayLike,
    *,
    harmonics: Sequence[float] = (1, 3, 6, 9, 12),
    ax: Axes | None = None,
) -> Axes:
    """The Campbell diagram: each identified pole against the rotor's speed, with the rotor's harmonics as lines.

    Modes of the structure form level bands. Poles that follow a line are harmonics, and should be marked as flagged.

    Parameters
    ----------
    records
        The poles of many records, in any of the forms that `modal.Tracker` lists.
    rpm
        Each record's rotor speed in revolutions a minute: a Series indexed by record, a list in the records' order,
        or the name of a column of `records`.
    harmonics
        The multiples of the speed to draw. The default suits three blades.
    ax
        The axes to draw on.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayes_shm as bs
    >>> poles = pd.DataFrame({"record": [1, 1, 2], "frequency": [0.33, 0.5, 0.33], "harmonic": [False, True, False]})
    >>> ax = bs.plots.campbell(poles, rpm=[10, 0], harmonics=[1, 3])
    >>> [text.get_text() for text in ax.texts]
    ['1P', '3P']
    """
    archive = as_archive(records)
    if isinstance(rpm, str):
        if not isinstance(records, pd.DataFrame):
            raise InputError(f"rpm={rpm!r} names a column, but records is no table. Give each record's speed.")
        rpm = column(records, rpm).groupby(column(records, "record").to_numpy()).first()
    speed = numeric(along_records(rpm, archive.index, "rpm").to_frame("rpm"), ["rpm"], allow_missing=True)[:, 0]
    if (lacking := np.isnan(speed)).any():
        warn(
            f"{lacking.sum()} of {len(speed)} records have no rpm and are not drawn, first {archive.index[lacking][0]}."
        )
    multiples = [check_positive(multiple, "Each of harmonics") for multiple in np.ravel(harmonics).tolist()]
    speed = np.abs(speed)  # a parked rotor's sensor may read below zero
    ax = axes_for(ax, (8.0, 5.0))
    for frequency, style in (
        (archive.values["frequency"], {"marker": ".", "color": MAIN, "label": "pole"}),
        (archive.harmonics, {"marker": "x", "color": ALARM, "mew": 0.8, "label": "flagged as harmonic"}),
    ):
        row, slot = np.nonzero(np.isfinite(frequency) & ~lacking[:, None])
        ax.plot(speed[row], frequency[row, slot], linestyle="", ms=4, **style)
    right = 1.05 * np.nanmax(speed) or 1.0
    top = 1.08 * np.nanmax(np.r_[archive.values["frequency"].ravel(), archive.harmonics.ravel(), 1e-3])
    for multiple in multiples:
        end = min(right, 60 * top / multiple)
        ax.plot([0, end], [0, multiple * end / 60], color=MUTED, lw=0.7, zorder=1)
        ax.annotate(f"{multiple:g}P", (end, multiple * end / 60), (2, 2), textcoords="offset points", color=MUTED)
    ax.set(xlim=(-0.02 * right, right), ylim=(0, top), xlabel="Rotor speed (rpm)", ylabel="Frequency (Hz)")
    ax.legend(loc="upper left", bbox_to_anchor=(1.06, 1), frameon=False, markerscale=1.6)
    return ax


def spectrogram(
    signals: SignalsLike,
    channel: str | int | None = None,
    *,
    sampling_rate: float | None = None,
    max_frequency: float | None = None,
    n_per_segment: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The spectrum of one record against time. Modes stay level, while harmonics move with the rotor's speed.

    Parameters
    ----------
    signals
        One record, of shape (time, channel) or (time,). Stretches with missing samples are left blank.
    channel
        The name of the channel to show. By default each channel is scaled to unit variance, and they are averaged.
    sampling_rate
        In Hz; not needed if `signals.attrs` holds it.
    max_frequency
        The top of the figure in Hz; by default half the sampling rate.
    n_per_segment
        Samples in each Hann window, of which three quarters are shared with the next. The default gives about as
        many windows as lines below `max_frequency`.
    ax
        The axes to draw on.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> record = bs.simulate.yawing_tower(1, random_seed=1)["acceleration"][0]
    >>> bs.plots.spectrogram(record, "top_north", max_frequency=2).get_xlabel()
    'Time (s)'
    """
    from scipy import signal

    checked = as_signals(signals, sampling_rate, allow_missing=True, min_samples=32)
    values = (checked if channel is None else checked.select([channel])).one_record()
    rate = checked.sampling_rate
    top = rate / 2 if max_frequency is None else min(check_positive(max_frequency, "max_frequency"), rate / 2)
    if n_per_segment is None:
        n_per_segment = min(round(np.sqrt(4 * len(values) * rate / top)), len(values) // 4)
    length = segment_length(len(values), check_count(n_per_segment, "n_per_segment", 4))
    total, live = 0.0, 0
    for samples in values.T:
        if (variance := pd.Series(samples).var()) > 0:
            hertz, seconds, power = signal.spectrogram(samples, rate, "hann", length, 3 * length // 4)
            total, live = total + power / (variance if channel is None else 1), live + 1
    if not live:
        raise InputError("The signal is constant or missing throughout, and has no spectrum. Choose another channel.")
    shown = hertz <= top + hertz[1]
    level = 10 * np.log10(np.maximum(np.asarray(total)[shown] / live, np.finfo(float).tiny))
    highest, ax = np.nanmax(level, initial=-3000), axes_for(ax, (9.0, 4.5))
    lowest = max(highest - _DECIBELS, np.nanquantile(level, 0.05))
    mesh = ax.pcolormesh(seconds, hertz[shown], level, vmin=lowest, vmax=highest, rasterized=True)
    label = "All channels (dB re variance/Hz)" if channel is None else f"{literal(channel)} (dB re 1 unit²/Hz)"
    ax.figure.colorbar(mesh, ax=ax, label=label)
    ax.set(ylim=(0, top), xlabel="Time (s)", ylabel="Frequency (Hz)")
    return ax
