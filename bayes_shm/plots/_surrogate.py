"""Figures of a surrogate and of sensitivity indices."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from bayes_shm._columns import check_count, check_probability
from bayes_shm._errors import InputError, unknown
from bayes_shm.plots._common import CAUTION, MAIN, MUTED, axes_for, literal

if TYPE_CHECKING:
    from bayes_shm.models.pc_kriging import PCKrigingFit

_KINDS = {"first_order": "First order", "total": "Total", "shapley": "Shapley effect"}
_SHARE = "Share of the output's variance"
_GRID_POINTS = 200


def surrogate_slice(
    fit: "PCKrigingFit",
    along: str | None = None,
    *,
    at: Mapping[str, float] | None = None,
    ci_prob: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """The surrogate along one input, with the training rows moved onto that slice by the fitted mean.

    Parameters
    ----------
    fit
        The fitted surrogate.
    along
        The input to vary over its training range; by default the first.
    at
        Values of the other inputs; by default their training medians.
    ci_prob
        The probability of the bands, for the function and for a new observation.
    ax
        The axes to draw on.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    inputs, output, rows = list(fit.columns["inputs"]), fit.columns["output"], fit.data
    along = inputs[0] if along is None else along
    if along not in inputs:
        raise unknown("input", along, inputs)
    held = {name: rows[name].median() for name in inputs if name != along}
    for name, value in (at or {}).items():
        if name not in held:
            raise unknown("input to hold in at:", name, held)
        held[name] = value
    grid = pd.DataFrame({along: np.linspace(rows[along].min(), rows[along].max(), _GRID_POINTS), **held})
    ax = axes_for(ax)
    for noise, alpha, label in ((True, 0.15, "a new observation"), (False, 0.3, "the function")):
        band = fit.predict(grid, ci_prob=ci_prob, noise=noise)
        label = f"{100 * ci_prob:g} % interval of {label}"
        ax.fill_between(grid[along], band["lower"], band["upper"], color=MAIN, alpha=alpha, linewidth=0, label=label)
    ax.plot(grid[along], band["mean"], color=MAIN, label="Mean")
    shift = (fit.predict(rows.assign(**held))["mean"] - fit.predict(rows)["mean"]).to_numpy() if held else 0.0
    label = "Training rows, moved to the slice" if held else "Training rows"
    ax.plot(rows[along], rows[output] + shift, ".", color=MUTED, label=label)
    ax.set(xlabel=literal(along), ylabel=literal(output))
    if held:
        ax.set_title(
            literal(", ".join(f"{name} = {value:.3g}" for name, value in held.items())), fontsize="medium", wrap=True
        )
    ax.legend()
    return ax


def sensitivity(indices: xr.Dataset, *, ci_prob: float = 0.9, most: int = 20, ax: Axes | None = None) -> Axes:
    """Sobol indices or Shapley effects as bars, the largest first; for several outputs, as a table of colours.

    Parameters
    ----------
    indices
        A result of `bs.analysis.sobol` or `bs.analysis.shapley`. Use `.sel(feature=...)` for the bars of one output.
    ci_prob
        The probability of the intervals: over the posterior draws of a fit, and otherwise of the integration error.
    most
        The most inputs to show.
    ax
        The axes to draw on.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> from scipy.stats import uniform
    >>> indices = bs.analysis.sobol(lambda x: x[:, 0] + 3 * x[:, 1], {"wind": uniform(0, 1), "ice": uniform(0, 1)})
    >>> [label.get_text() for label in bs.plots.sensitivity(indices).get_yticklabels()]
    ['ice', 'wind']
    """
    check_probability(ci_prob, "ci_prob")
    kinds = [kind for kind in _KINDS if isinstance(indices, xr.Dataset) and kind in indices]
    if not kinds:
        raise InputError("indices must be the dataset that bs.analysis.sobol or bs.analysis.shapley returns.")
    sampled = [dim for dim in ("chain", "draw") if dim in indices.dims]
    mean = indices[kinds[-1]].mean(sampled).transpose("input", ...)
    order = np.argsort(-mean.to_numpy().reshape(len(mean), -1).max(axis=1))[: check_count(most, "most")]
    ax = axes_for(ax, (7.0, 1.6 + 0.4 * len(order)))
    if mean.ndim > 1:
        _colour_table(mean.isel(input=order), _KINDS[kinds[-1]], ax)
    else:
        _bars(indices.isel(input=order), kinds, sampled, ci_prob, ax)
    ax.set_yticks(range(len(order)), [literal(name) for name in mean["input"].to_numpy()[order]])
    ax.set_ylim(len(order) - 0.5, -0.5)
    return ax


def _bars(indices: xr.Dataset, kinds: list[str], sampled: list[str], ci_prob: float, ax: Axes) -> None:
    from scipy.special import ndtri

    height, tails = 0.8 / len(kinds), np.array([1 - ci_prob, 1 + ci_prob]) / 2
    for k, (kind, colour) in enumerate(zip(kinds, (MAIN, CAUTION, MUTED), strict=False)):
        positions = np.arange(indices.sizes["input"]) - 0.4 + (k + 0.5) * height
        mean = indices[kind].mean(sampled).to_numpy()
        if sampled:
            lower, upper = indices[kind].quantile(tails, sampled).to_numpy()
        else:
            lower, upper = mean + np.outer(ndtri(tails), indices[f"{kind}_se"])
        ax.barh(positions, mean, height, color=colour, label=_KINDS[kind])
        label = f"{100 * ci_prob:g} % interval" + ("" if sampled else " of integration")
        ax.hlines(positions, lower, upper, color="black", label=label if kind == kinds[-1] else "")
    ax.set_xlabel(_SHARE)
    ax.legend(loc="lower right")


def _colour_table(mean: xr.DataArray, kind: str, ax: Axes) -> None:
    outputs = mean[mean.dims[1]]
    image = ax.imshow(mean, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    if len(outputs) <= 12:
        for (row, column), value in np.ndenumerate(mean.to_numpy()):
            ax.text(column, row, f"{value:.2f}", ha="center", va="center", color="white" if value > 0.6 else "black")
    ax.set_xticks(range(len(outputs)), [literal(name) for name in outputs.to_numpy()], rotation=90 * (len(outputs) > 6))
    ax.set_xlabel(str(outputs.name).capitalize())
    ax.figure.colorbar(image, ax=ax, label=f"{kind}: share of variance")
