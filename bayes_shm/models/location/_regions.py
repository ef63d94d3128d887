"""From exchangeable slots to damages that keep their identity from draw to draw."""

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter1d

from bayes_shm._columns import check_probability
from bayes_shm._shared import chunks, interval_attrs
from bayes_shm.models.location._sampler import Damages, Target

SIZES = ("position", "length", "intensity", "stiffness_loss")
_BINS_PER_SPACING, _MOST_BINS = 20, 20_000


def regions(
    start: np.ndarray,
    end: np.ndarray,
    flexibility: np.ndarray,
    present: np.ndarray,
    visible: np.ndarray,
    spacing: float,
) -> xr.Dataset:
    """The `position`, `length` and `intensity` (draw, damage) of slots between 0 and 1, NaN where there are fewer.

    Stretches less than `spacing` apart are one damage, described by the uniform stretch with the same centroid and
    spread of added flexibility. The first damage is the one that is most `visible`.
    """
    member = _members(start, end, present, spacing)
    weight = member * np.maximum(flexibility * (end - start), 1e-300)[:, None]
    intensity = np.where(member.any(axis=2), weight.sum(axis=2), np.nan)
    share, middle, length = weight / intensity[..., None], (start + end)[:, None] / 2, (end - start)[:, None]
    position = (share * middle).sum(axis=2)
    length = np.sqrt((share * (length**2 + 12 * (middle - position[..., None]) ** 2)).sum(axis=2))
    order = _rank(position, (member * visible[:, None]).sum(axis=2), spacing)
    sizes = {"position": position, "length": length, "intensity": intensity}
    return xr.Dataset({name: (("draw", "damage"), np.take_along_axis(v, order, 1)) for name, v in sizes.items()})


def with_loss(sizes: xr.Dataset) -> xr.Dataset:
    """Those with the loss of bending stiffness that they mean."""
    return sizes.assign(stiffness_loss=sizes["intensity"] / (sizes["intensity"] + sizes["length"]))


def located(
    state: xr.Dataset, bounds: tuple[float, float], spacing: float, ci_prob: float, min_probability: float
) -> xr.Dataset:
    """The answer of `locate`, from the `damage_probability` and the draws given damage."""
    tails = (1 + check_probability(ci_prob, "ci_prob") * np.array([-1, 0, 1])) / 2
    draws = state[[name for name in SIZES if name in state]]
    probability = float(state["damage_probability"]) * draws["position"].notnull().mean("draw").to_numpy()
    listed = max(1, int((probability >= check_probability(min_probability, "min_probability")).sum()))
    result = xr.Dataset({"probability": ("damage", probability[:listed])}, {"damage": np.arange(listed)})
    for name, values in draws.isel(damage=slice(listed)).items():
        lower, middle, upper = np.nanquantile(values, tails, axis=0)
        prefix = "" if name == "position" else f"{name}_"
        if name == "position":
            middle = [_peak(column[~np.isnan(column)], bounds, spacing) for column in values.to_numpy().T]
        result = result.assign(
            {name: ("damage", middle), f"{prefix}lower": ("damage", lower), f"{prefix}upper": ("damage", upper)}
        )
    return result.assign_attrs(interval_attrs(ci_prob))


def _peak(positions: np.ndarray, bounds: tuple[float, float], spacing: float) -> float:
    grid, density = smoothed_histogram(positions, np.ones(len(positions)), bounds, spacing)
    distance = np.abs(positions - grid[density.argmax()])
    return float(np.median(positions[distance <= max(spacing / 2, distance.min())]))


def smoothed_histogram(
    positions: np.ndarray, weights: np.ndarray, bounds: tuple[float, float], spacing: float
) -> tuple[np.ndarray, np.ndarray]:
    """Positions, and the weight per unit length there, smoothed over a fraction of the sensor spacing."""
    n_bins = min(round(_BINS_PER_SPACING * (bounds[1] - bounds[0]) / spacing), _MOST_BINS)
    counts, edges = np.histogram(positions, n_bins, bounds, weights=weights)
    width = edges[1] - edges[0]
    spread = np.subtract(*np.quantile(positions, [0.75, 0.25]))
    bandwidth = np.clip(spread / 4, width, 0.5 * max(spacing, width * 2))
    return edges[:-1] + width / 2, gaussian_filter1d(counts / width, bandwidth / width)


def _members(start: np.ndarray, end: np.ndarray, present: np.ndarray, gap: float) -> np.ndarray:
    """Whether each slot belongs to each damage, as (draw, damage, slot)."""
    order = np.where(present, start, np.inf).argsort(axis=1)
    reach = np.maximum.accumulate(np.take_along_axis(end, order, 1), axis=1)
    apart = np.take_along_axis(start, order, 1)[:, 1:] > reach[:, :-1] + gap
    label = np.take_along_axis(np.pad(apart, ((0, 0), (1, 0))).cumsum(axis=1), order.argsort(axis=1), 1)
    return (label[:, None] == np.arange(start.shape[1])[:, None]) & present[:, None]


def visibility(target: Target, damages: Damages) -> np.ndarray:
    """Where there are several, how far the log likelihood falls without each, kept positive, as (draw, slot)."""
    fast, result = target.quick(), np.ones(damages.centre.shape)
    several = np.flatnonzero(damages.n_stretches > 1)
    for part in chunks(len(several), target.problem.coefficients.size * result.shape[1]):
        rows = several[part]
        patterns = fast.patterns(damages.take(rows))
        whole = fast.log_likelihood(patterns)
        for k in range(len(patterns)):
            result[rows, k] = np.logaddexp(0, whole - fast.log_likelihood(patterns[:k] + patterns[k + 1 :])) + 1e-9
    return result


def _rank(position: np.ndarray, visibility: np.ndarray, spacing: float) -> np.ndarray:
    """Each draw's damages in order: at each turn the one that is most visible, and most often so at its position."""
    left, turn = ~np.isnan(position), np.full(position.shape, position.shape[1])
    for rank in range(position.shape[1]):
        if not left.any():
            break
        share = np.where(left, visibility, 0)
        share = (share / np.maximum(share.sum(axis=1, keepdims=True), 1e-300))[left]
        grid, density = smoothed_histogram(position[left], share, (0.0, 1.0), spacing)
        score = np.full(position.shape, -1.0)
        score[left] = share * np.interp(position[left], grid, density) ** 2
        taken = left & (np.arange(position.shape[1]) == score.argmax(axis=1, keepdims=True))
        turn[taken], left = rank, left & ~taken
    return turn.argsort(axis=1, kind="stable")
