"""Figures of where mode shapes show damage."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayes_shm._errors import unknown
from bayes_shm.features.shapes._peaks import coefficients
from bayes_shm.plots._common import ALARM, MAIN, MUTED, axes_for, literal

if TYPE_CHECKING:
    from bayes_shm.models.location import DamageLocationFit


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
    ax.set_title(f"Probability of damage: {fit.damage_probability:.2f}")
    ax.legend(frameon=False)
    return ax
