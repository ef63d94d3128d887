"""Figures of where mode shapes show damage."""

from collections.abc import Hashable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayes_shm._errors import InputError, unknown
from bayes_shm.features.shapes._peaks import coefficients
from bayes_shm.models.location import DamageLocationFit
from bayes_shm.models.updating import ModelUpdatingFit
from bayes_shm.plots._common import ALARM, MAIN, MUTED, axes_for, literal


def scalogram(
    transform: xr.Dataset, *, mode: Hashable | None = None, length_unit: str = "m", ax: Axes | None = None
) -> Axes:
    """The modulus of one mode's wavelet transform over position and scale.

    A transform made with `noise` is shown in standard errors, since noise too grows with scale.

    Parameters
    ----------
    transform
        The result of `bs.features.shapes.wavelet_transform`.
    mode
        Its label; by default the first.
    length_unit
        That of the positions.
    ax
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> shapes = bs.simulate.cracked_beam_shapes(bs.simulate.Crack(0.4, 0.02, 0.5), snr_db=70, random_seed=1)
    >>> ax = bs.plots.scalogram(bs.features.shapes.wavelet_transform(shapes), mode="mode_2")
    >>> ax.get_title(), ax.get_xlabel(), ax.get_ylabel()
    ('mode_2', 'Position (m)', 'Scale (m)')
    """
    values, label = abs(coefficients(transform)), "|W|"
    if "coefficient_se" in transform:
        values, label = values / transform["coefficient_se"], "|W| / standard error"
    if mode is not None and mode not in values.indexes["mode"]:
        raise unknown("mode", mode, values.indexes["mode"])
    shown = values.isel(mode=0) if mode is None else values.sel(mode=mode)
    ax = axes_for(ax)
    mesh = ax.pcolormesh(shown["position"], shown["scale"], shown, shading="nearest", vmin=0, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=label)
    name, length_unit = shown["mode"].item(), literal(length_unit)
    title = literal(name) if isinstance(name, str) else f"Mode {name}"
    ax.set(xlabel=f"Position ({length_unit})", ylabel=f"Scale ({length_unit})", title=title)
    return ax


def position_posterior(
    fit: "DamageLocationFit", *, ci_prob: float = 0.9, length_unit: str = "m", ax: Axes | None = None
) -> Axes:
    """The posterior density of damage centres, with each probable damage's interval and extent.

    Parameters
    ----------
    fit
        The result of `bs.DamageLocation().fit`.
    ci_prob
        The probability within each position's interval.
    length_unit
        That of the positions.
    ax
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    density, sensors = fit.position_density(), fit.profile()["position"]
    probable = fit.locate(ci_prob=ci_prob).to_dataframe().query("probability >= 0.5")
    ax = axes_for(ax)
    ax.fill_between(density["position"], density, color=MAIN, label="Centre of a damage")
    # The floor keeps the faint density of an intact structure from filling the axes like a finding.
    top = 1.25 * max(float(density.max()), 5 / np.ptp(sensors.to_numpy()))
    if len(probable):
        level = np.full(len(probable), 0.87 * top)
        ax.bar(probable["position"], top, probable["length"], color=ALARM, alpha=0.15, label="Median extent")
        label = f"{100 * ci_prob:g} % interval of the centre"
        ax.hlines(level, probable["lower"], probable["upper"], color=ALARM, linewidth=5, label=label)
    if fit.spec.known_features:
        ax.vlines(fit.spec.known_features, 0, top, color=MUTED, linestyle=":", label="Known feature")
    ax.plot(sensors, np.zeros(len(sensors)), "|", color="black", clip_on=False, label="Sensor")
    ax.set(xlabel=f"Position ({literal(length_unit)})", ylabel=f"Density (1/{literal(length_unit)})", ylim=(0, top))
    ax.set_title(_verdict(fit))
    ax.legend(frameon=False)
    return ax


def stiffness_loss(fit: "ModelUpdatingFit", *, ci_prob: float = 0.9, ax: Axes | None = None) -> Axes:
    """The loss of stiffness in each part of a structure, negative where it has stiffened.

    Parameters
    ----------
    fit
        The result of `bs.ModelUpdating(...).fit`.
    ci_prob
        The probability within each interval.
    ax
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    if not isinstance(fit, ModelUpdatingFit):
        raise InputError("stiffness_loss draws the fit of a ModelUpdating. For DamageLocation use position_posterior.")
    parts, joints, ax = fit.parts(ci_prob=ci_prob), fit.spec.structure._joints, axes_for(ax)
    edges = np.arange(parts.sizes["part"] + 1) - 0.5 if joints is None else joints
    middle = (edges[1:] + edges[:-1]) / 2
    mean, lower, upper = (100 * parts[name].to_numpy() for name in ("stiffness_loss", "lower", "upper"))
    ax.bar(middle, mean, 0.9 * np.diff(edges), color=MAIN, alpha=0.6, label="Mean")
    ax.vlines(middle, lower, upper, color=ALARM, label=f"{100 * ci_prob:g} % interval")
    ax.axhline(0, color=MUTED, lw=0.8)
    if joints is None:
        ax.set_xticks(middle, map(literal, parts["part"].to_numpy()), rotation=90 if len(middle) > 8 else 0)
    else:
        sensors = fit.data["position"].dropna().unique()
        ax.plot(sensors, np.zeros(len(sensors)), "^", color="black", label="Sensor" if len(sensors) else "")
        ax.set_xlabel("Position")
    # The floor keeps the faint losses of an intact structure from filling the axes like a finding.
    limits = min(1.1 * lower.min(), 1.1 * mean.min(), -2), max(1.1 * upper.max(), 1.1 * mean.max(), 20)
    ax.set(ylabel="Loss of stiffness (%)", ylim=limits, title=_verdict(fit))
    ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5), fontsize="small")
    return ax


def _verdict(fit: "DamageLocationFit | ModelUpdatingFit") -> str:
    remark = " (changed, but not explained)" if fit.status == "changed, but not explained" else ""
    return f"Probability of damage: {fit.damage_probability:.2f}{remark}"
