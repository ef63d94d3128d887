"""Figures of identified and tracked modes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter
from numpy.typing import ArrayLike

from bayes_shm._columns import as_frame, check_count, names, numeric
from bayes_shm._errors import InputError, unknown
from bayes_shm.features.shapes._indicators import mac, real_shapes
from bayes_shm.features.signals._signals import SignalsLike, as_signals
from bayes_shm.features.signals._spectra import power_spectra
from bayes_shm.modal._temp import SELECTED
from bayes_shm.plots._common import ALARM, CAUTION, MAIN, MUTED, SECOND, axes_for, literal

_REJECTED = {
    "weak": ("o", MUTED),
    "short path": ("s", CAUTION),
    "split": ("o", SECOND),
    "isolated": (".", MUTED),
    "negative damping": ("v", MUTED),
    "high damping": ("^", MUTED),
    "complex shape": ("x", SECOND),
    "out of band": ("+", MUTED),
}


def stabilisation(modes: xr.Dataset, signals: SignalsLike | None = None, *, ax: Axes | None = None) -> Axes:
    """The stabilisation diagram: every pole by frequency and model order, marked with what became of it.

    Parameters
    ----------
    modes
        From `modal.identify`, `modal.select_modes` or `modal.fit_frf`.
    signals
        The record, to draw its mean spectrum behind the poles, on a logarithmic scale without units.
    ax
        The axes to draw on.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import numpy as np
    >>> import bayes_shm as bs
    >>> shapes = [[0.5, 0.8, 1.0], [1.0, 0.3, -0.8]]
    >>> signals = bs.simulate.modal_response([2, 7], 0.02, shapes, sampling_rate=32, n_samples=8000, random_seed=1)
    >>> ax = bs.plots.stabilisation(bs.modal.identify(signals), signals)
    >>> ax.lines[0].get_label(), np.unique(ax.lines[0].get_xdata().round())
    ('selected', array([2., 7.]))
    """
    require(modes, "pole_status")
    rate = modes.attrs.get("sampling_rate")
    checked = None if signals is None else as_signals(signals, rate)
    ax = axes_for(ax, (9.0, 4.5))
    frequency, order, status = (modes[f"pole_{name}"].to_numpy() for name in ("frequency", "order", "status"))
    top = modes.attrs.get("max_frequency", 1.05 * frequency.max(initial=1e-3))
    band = (modes.attrs.get("min_frequency", 0.0), top)
    flagged = np.flatnonzero(modes.get("harmonic", []))
    status = np.where(np.isin(modes["pole_mode"], flagged), "harmonic", status)
    for name, (marker, colour) in ({SELECTED: ("o", MAIN), "harmonic": ("D", ALARM)} | _REJECTED).items():
        if (shown := (status == name) & (frequency >= band[0]) & (frequency <= top)).any():
            face, layer = ("none", 2) if name in _REJECTED else (colour, 3)
            ax.plot(
                frequency[shown], order[shown], marker, color=colour, mfc=face, ms=3, mew=0.6, zorder=layer, label=name
            )
    if checked is not None:
        _draw_spectrum(ax, power_spectra(checked).sel(frequency=slice(*band)))
    ax.set(xlim=band, xlabel="Frequency (Hz)", ylabel="Model order")
    _legend(ax)
    return ax


def singular_values(modes: xr.Dataset, *, n_values: int = 4, ax: Axes | None = None) -> Axes:
    """The singular values of the spectral matrix against frequency, with the picked modes marked.

    Parameters
    ----------
    modes
        From `modal.fdd`.
    n_values
        How many of the largest to draw.
    ax
        The axes to draw on.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> shapes = [[0.5, 0.8, 1.0], [1.0, 0.3, -0.8]]
    >>> signals = bs.simulate.modal_response([2, 7], 0.02, shapes, sampling_rate=32, n_samples=8000, random_seed=1)
    >>> ax = bs.plots.singular_values(bs.modal.fdd(signals), n_values=2)
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['Singular value 1', 'Singular value 2', 'Mode']
    """
    if not isinstance(modes, xr.Dataset) or "singular_value" not in modes:
        raise InputError("singular_values draws the result of modal.fdd. Pass that as its first argument.")
    power = modes["singular_value"].isel(rank=slice(check_count(n_values, "n_values")))
    ax, lines = axes_for(ax, (9.0, 4.5)), power["line"].to_numpy()
    levels = 10 * np.log10(power.where(power > 1e-14 * power.max()).to_numpy().T)
    for rank, (level, colour) in enumerate(zip(levels, [MAIN, CAUTION, SECOND] + [MUTED] * len(levels), strict=False)):
        ax.plot(lines, level, color=colour, lw=0.7 if rank else 1.2, label=f"Singular value {rank + 1}")
    picked = modes["frequency"].to_numpy()
    heights = levels[0, np.abs(lines[:, None] - picked).argmin(axis=0)]
    ax.plot(picked, heights, "o", color=ALARM, ms=4, label="Mode" if len(picked) else "")
    for frequency, height in zip(picked, heights, strict=True):
        ax.annotate(
            f"{frequency:.4g}",
            (frequency, height),
            (0, 5),
            textcoords="offset points",
            ha="center",
            size=7,
            rotation=90,
        )
    ax.margins(x=0, y=0.12)
    ax.set(xlabel="Frequency (Hz)", ylabel="Spectral density (dB re 1 unit²/Hz)")
    _legend(ax)
    return ax


def fitted_response(
    modes: xr.Dataset, channel: str | int | None = None, reference: str | int | None = None, *, ax: Axes | None = None
) -> Axes:
    """The fitted frequency response function against the measured one, with the modes marked.

    The third curve is the size of their complex difference, so it shows errors of phase too. A peak in it is a mode
    that was missed or badly fitted.

    Parameters
    ----------
    modes
        From `modal.fit_frf`.
    channel, reference
        The names of the sensor and of the point of impact. By default the curves are root mean squares over all.
    ax
        The axes to draw on.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import numpy as np
    >>> import bayes_shm as bs
    >>> response = bs.simulate.Blade().impact(n_samples=1024, noise=0.001, random_seed=1)[0]
    >>> frf = bs.modal.frequency_response(np.eye(1, 1024)[0], response, window_end=0.01)
    >>> ax = bs.plots.fitted_response(bs.modal.fit_frf(frf, min_frequency=5, max_frequency=40, max_order=20))
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['measured', 'fitted', 'difference', 'mode']
    """
    if not isinstance(modes, xr.Dataset) or "fitted" not in modes:
        raise InputError("fitted_response draws the result of modal.fit_frf. Pass that as its first argument.")
    curves = modes[["measured", "fitted"]].assign(difference=modes["measured"] - modes["fitted"])
    for dim, name in {"channel": channel, "reference": reference}.items():
        if name is not None:
            if str(name) not in (known := list(curves.get_index(dim).astype(str))):
                raise unknown(dim, name, known)
            curves = curves.isel({dim: [known.index(str(name))]})
    sizes, lines = (abs(curves) ** 2).mean(["channel", "reference"]) ** 0.5, modes["line"].to_numpy()
    ax = axes_for(ax, (9.0, 4.5))
    for name, colour, width in (("measured", MUTED, 2.5), ("fitted", MAIN, 1.0), ("difference", CAUTION, 0.6)):
        ax.plot(lines, sizes[name], color=colour, lw=width, alpha=0.6 if name == "measured" else 1, label=name)
    found = modes["frequency"].to_numpy()
    ax.plot(found, np.interp(found, lines, sizes["fitted"]), "o", color=ALARM, ms=4, label="mode" if len(found) else "")
    ax.margins(x=0)
    ax.set(yscale="log", xlabel="Frequency (Hz)", ylabel="Response per unit force")
    _legend(ax)
    return ax


def tracked_frequencies(
    table: pd.DataFrame, modes: str | Sequence[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """Tracked frequencies over time, with bars of one standard error where the table has them.

    Parameters
    ----------
    table
        From `modal.track` or `modal.Tracker.track`; its index is the horizontal axis.
    modes
        The columns to draw. The default is `f1`, `f2` and so on.
    ax
        The axes to draw on.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> ax = bs.plots.tracked_frequencies(bs.simulate.monitoring_table(100, random_seed=1).set_index("time"))
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['f1', 'f2', 'f3']
    """
    frame = as_frame(table, "table")
    columns = names(frame.filter(regex=r"^f\d+$").columns if modes is None else modes, "modes", required=True)
    values = numeric(frame, columns, allow_missing=True)
    ax = axes_for(ax, (9.0, 4.0))
    ordered = frame.index.dtype.kind in "iufM"
    position = frame.index.to_numpy() if ordered else np.arange(len(frame))
    for name, frequency in zip(columns, values.T, strict=True):
        (line,) = ax.plot(position, frequency, ".", ms=4, label=literal(name))
        if f"{name}_se" in frame:
            error = numeric(frame, [f"{name}_se"], allow_missing=True)[:, 0]
            ax.vlines(position, frequency - error, frequency + error, color=line.get_color(), alpha=0.25, lw=0.8)
    if np.isfinite(values).any() and (span := np.nanmax(values) - np.nanmin(values)) > 0:
        ax.set_ylim(np.nanmin(values) - 0.1 * span, np.nanmax(values) + 0.1 * span)  # a few long bars must not set it
    if frame.index.dtype.kind == "M":
        ax.xaxis.set_major_formatter(
            ConciseDateFormatter(ax.xaxis.get_major_locator(), getattr(frame.index, "tz", None))
        )
    ax.set(xlabel="Time" if frame.index.dtype.kind == "M" else "Record", ylabel="Frequency (Hz)")
    _legend(ax)
    return ax


def mode_shapes(modes: xr.Dataset, positions: ArrayLike | None = None, *, ax: Axes | None = None) -> Axes:
    """The real part of each shape, one above the other, with bars of two standard errors where they are known.

    Parameters
    ----------
    modes
        With `frequency` and `shape`, as from `modal.identify` or `modal.Tracker.modes`.
    positions
        Where each channel lies along the structure. By default the channels are evenly spaced and named.
    ax
        The axes to draw on.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import numpy as np
    >>> import xarray as xr
    >>> import bayes_shm as bs
    >>> positions = np.linspace(0.1, 1, 10)
    >>> frequencies, shapes = bs.simulate.Beam().modes(2, positions)
    >>> modes = xr.Dataset({"frequency": ("mode", frequencies), "shape": (("mode", "channel"), shapes)})
    >>> [label.get_text() for label in bs.plots.mode_shapes(modes, positions).get_yticklabels()]
    ['0.5596 Hz', '3.507 Hz']
    """
    require(modes, "shape")
    shapes, count = real_shapes(modes["shape"].fillna(0)), modes.sizes["channel"]
    at = np.arange(count) if positions is None else np.asarray(positions, dtype=float)
    if at.shape != (count,):
        raise InputError(f"positions must hold one number for each of the {count} channels, not shape {at.shape}.")
    ax = axes_for(ax, (6.0, 1.5 + 0.7 * len(shapes)))
    along, levels = np.argsort(at), 2.5 * np.arange(len(shapes))
    for k, level in enumerate(levels):
        error = 2 * modes["shape_se"][k].to_numpy()[along] if "shape_se" in modes else None
        ax.axhline(level, color=MUTED, lw=0.5)
        ax.errorbar(at[along], level + shapes[k, along], error, fmt="o-", color=MAIN, ms=4)
    ax.set_yticks(levels, mode_labels(modes))
    if positions is None:
        ax.set_xticks(at, [literal(name) for name in modes.get_index("channel")], rotation=45, ha="right")
    ax.set(xlabel="Channel" if positions is None else "Position", ylabel="Shape (largest entry 1)")
    return ax


def mac_matrix(
    first: xr.Dataset | ArrayLike, second: xr.Dataset | ArrayLike | None = None, *, ax: Axes | None = None
) -> Axes:
    """The MAC between two sets of modes, or within one, as a table of colours.

    Parameters
    ----------
    first, second
        Results of `modal.identify`, or shapes (mode, channel), for the rows and the columns. `second` defaults to
        `first`.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> [text.get_text() for text in bs.plots.mac_matrix([[1, 2, 3], [1, 1, -1]]).texts]
    ['1.00', '0.00', '0.00', '1.00']
    """
    sets = [first, first if second is None else second]
    for modes in sets:
        if isinstance(modes, xr.Dataset):
            require(modes, "shape")
    shapes = [modes["shape"] if isinstance(modes, xr.Dataset) else np.atleast_2d(modes) for modes in sets]
    values = mac(*shapes)
    if values.size == 0:
        raise InputError("There are no modes to compare. Check that the identification found some.")
    ax = axes_for(ax, (5.5, 4.5))
    ax.figure.colorbar(ax.imshow(values, vmin=0, vmax=1, cmap="Blues"), ax=ax, label="MAC")
    rows, columns = (
        mode_labels(modes) if isinstance(modes, xr.Dataset) else [str(k) for k in range(count)]
        for modes, count in zip(sets, values.shape, strict=True)
    )
    ax.set_yticks(range(len(rows)), rows)
    ax.set_xticks(range(len(columns)), columns, rotation=45, ha="right")
    if max(values.shape) <= 12:
        for (row, column), value in np.ndenumerate(values):
            ax.text(column, row, f"{value:.2f}", ha="center", va="center", size=7, color="w" if value > 0.6 else "k")
    ax.set(xlabel="Mode" if second is None else "Mode of the second set", ylabel="Mode")
    return ax


def require(modes: object, variable: str) -> None:
    """Refuse what is not one record's modes with that variable."""
    if not isinstance(modes, xr.Dataset) or variable not in modes or "frequency" not in modes:
        raise InputError(f"modes must be a Dataset with 'frequency' and {variable!r}, as modal.identify returns.")
    if modes["frequency"].dims != ("mode",):
        raise InputError("modes must lie along 'mode' alone. Select one record, or modes with a list: isel(mode=[0]).")


def mode_labels(modes: xr.Dataset) -> list[str]:
    """Each mode's frequency as text."""
    return [f"{frequency:.4g} Hz" for frequency in modes["frequency"].to_numpy()]


def _draw_spectrum(ax: Axes, power: xr.DataArray) -> None:
    mean = (power / power.sum("frequency")).mean([dim for dim in power.dims if dim != "frequency"])
    level = np.log(mean.where(mean > 0))
    height = (level - level.min()) / (level.max() - level.min())
    ax.plot(
        power["frequency"], height, color="k", lw=0.6, zorder=1, transform=ax.get_xaxis_transform(), label="spectrum"
    )


def _legend(ax: Axes) -> None:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, markerscale=1.6)
