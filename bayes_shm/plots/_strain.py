"""Maps of a strain network: its sections, and the strains over them."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize

from bayes_shm._errors import InputError, listing, unknown
from bayes_shm.features.strain._layout import COMPONENTS, Layout, LayoutTable, outline
from bayes_shm.plots._common import MAIN, MUTED, axes_for, literal

_MARKERS = {"additive": "s", "x": "_", "y": "|"}


def section_map(
    result: xr.Dataset | xr.DataArray, layout: LayoutTable, *, length_unit: str = "m", ax: Axes | None = None
) -> Axes:
    """The sections coloured by their damage probability, with rings round the sensors that probably saw the damage.

    Parameters
    ----------
    result
        From `StrainNetworkFit.locate`; or any one value for each section, such as from `section_distances`.
    layout
        The layout table.
    length_unit
        That of the layout's positions.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> plate = bs.simulate.plate_strains("I", n_records=20, random_seed=1)
    >>> features = bs.features.strain.reconstruction_features(plate.readings, plate.layout)
    >>> ax = bs.plots.section_map(bs.features.strain.section_distances(features), plate.layout)
    >>> [text.get_text() for text in ax.texts]
    ['1', '2', '3', '4', '5', '6', '7', '8', '9']
    """
    network = Layout(layout)
    values = result.get("damage_probability") if isinstance(result, xr.Dataset) else result
    if not isinstance(values, xr.DataArray) or values.dims != ("section",):
        raise InputError("result must come from locate, or hold one value for each section. Select one record first.")
    if absent := [name for name in network.section_names if name not in values.indexes["section"]]:
        raise InputError(f"result has no value for section(s) {listing(absent)}. Give the layout that produced it.")
    ax = axes_for(ax, _size(network.table[COMPONENTS].to_numpy()))
    outlines = [outline(section.positions) for section in network.sections]
    cells = PolyCollection(outlines, array=values.sel(section=network.section_names), cmap="Oranges", edgecolors=MUTED)
    cells.set_clim(0, 1 if values.name == "damage_probability" else None)
    ax.add_collection(cells)
    for kind, sensors in network.table.drop_duplicates("sensor").groupby("kind"):
        ax.plot(sensors["x"], sensors["y"], _MARKERS[str(kind)], color=MUTED, markersize=3 if kind == "additive" else 6)
    for name, corners in zip(network.section_names, outlines, strict=True):
        box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
        x, y = corners.mean(axis=0)
        ax.text(x, y, literal(name), ha="center", va="center", bbox=box)
    if isinstance(result, xr.Dataset) and "sensor_probability" in result:
        likely = result["sensor_probability"][result["sensor_probability"] > 0.05]
        ax.scatter(likely["x"], likely["y"], 200 * likely, facecolors="none", edgecolors=MAIN, linewidths=2, zorder=4)
    return _finish(ax, cells, literal(values.name or "value").replace("_", " ").capitalize(), length_unit)


def strain_map(
    maps: xr.Dataset | xr.DataArray,
    component: str = "x",
    *,
    uncertainty: bool = False,
    length_unit: str = "m",
    strain_unit: str = "m/m",
    ax: Axes | None = None,
) -> Axes:
    """One normal strain over the sections.

    Parameters
    ----------
    maps
        From `StrainNetworkFit.strain_maps`, or one record of `separate_strains`. `points=15` gives a smooth picture.
    component
        `"x"` or `"y"`.
    uncertainty
        Show half the width of the posterior interval in place of the mean.
    length_unit, strain_unit
        Those of the layout and of the readings.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> plate = bs.simulate.plate_strains("I", n_records=1, random_seed=1)
    >>> ax = bs.plots.strain_map(bs.features.strain.separate_strains(plate.readings, plate.layout, points=8), "x")
    >>> ax.get_xlabel(), len(ax.collections)  # a patch of colour for each section
    ('x (m)', 9)
    """
    values, label = _mapped_values(maps, component, uncertainty)
    positions = np.column_stack([values["x"], values["y"]])
    ax = axes_for(ax, _size(positions))
    largest = float(abs(values).max())
    norm = Normalize(0 if uncertainty else -largest, largest)
    colours = ScalarMappable(norm, "viridis" if uncertainty else "RdBu_r")
    for section in np.unique(values["section"]):
        here = ((values["section"] == section) & values.notnull()).to_numpy()
        points, own = positions[here], values.to_numpy()[here]
        if len(points) >= 3 and np.linalg.matrix_rank(points - points[0], rtol=1e-8) == 2:
            ax.tripcolor(points[:, 0], points[:, 1], own, shading="gouraud", norm=norm, cmap=colours.cmap)
            ax.fill(*outline(points).T, fill=False, edgecolor=MUTED, linewidth=0.5)
        else:
            ax.scatter(points[:, 0], points[:, 1], c=own, norm=norm, cmap=colours.cmap)
    return _finish(ax, colours, f"{label} ({literal(strain_unit)})", length_unit)


def _mapped_values(maps: xr.Dataset | xr.DataArray, component: str, uncertainty: bool) -> tuple[xr.DataArray, str]:
    if component not in COMPONENTS:
        raise unknown("component", component, COMPONENTS)
    label = rf"$\varepsilon_{component}$"
    if isinstance(maps, xr.Dataset) and {"mean", "lower", "upper"} <= set(maps):
        values = (maps["upper"] - maps["lower"]) / 2 if uncertainty else maps["mean"]
        label = f"{label}, ± at {100 * maps.attrs['ci_prob']:g} %" if uncertainty else label
    elif isinstance(maps, xr.DataArray) and not uncertainty:
        values = maps.squeeze("record") if maps.sizes.get("record") == 1 else maps
    else:
        raise InputError("maps must come from strain_maps, or without uncertainty from separate_strains.")
    if set(values.dims) != {"point", "component"}:
        raise InputError(f"maps must hold one map, but has dimensions {values.dims}. Use maps.mean('record').")
    return values.sel(component=component), label


def _size(positions: np.ndarray) -> tuple[float, float]:
    width, height = np.ptp(positions, axis=0)
    return 8.0, float(np.clip(0.8 + 6.3 * height / width, 2.4, 6.0)) if width else 6.0


def _finish(ax: Axes, colours: ScalarMappable, label: str, length_unit: str) -> Axes:
    ax.figure.colorbar(colours, ax=ax, label=label)
    ax.set(xlabel=f"x ({literal(length_unit)})", ylabel=f"y ({literal(length_unit)})", aspect="equal")
    return ax
