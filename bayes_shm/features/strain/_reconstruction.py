"""The network reconstruction features of Downey, Ubertini and Laflamme (2017), and what is derived from them."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._columns import Table, as_frame, check_count, record_index
from bayes_shm._errors import InputError, listing, unknown, warn
from bayes_shm.features.strain._layout import Layout, LayoutTable, Section
from bayes_shm.features.strain._polynomials import RANK_TOLERANCE, Basis, complete_blocks, design, terms_up_to

# Group 0 is the quadratic; each later group adds a term and its mirror image. The table has no x^4 y^2, so
# groups 13 and 14, unlike the others, depend on the origin, which is the middle of the section.
_ADDED = [
    (3, 0),
    (2, 1),
    (4, 0),
    (3, 1),
    (2, 2),
    (5, 0),
    (4, 1),
    (3, 2),
    (6, 0),
    (5, 1),
    (7, 0),
    (6, 1),
    (5, 2),
    (4, 3),
]
_ROWS_AT_ONCE = 10_000  # bounds the memory for a long table
GROUPS = [terms_up_to(2), *(sorted({(i, j), (j, i)}) for i, j in _ADDED)]


def reconstruction_features(
    readings: Table, layout: LayoutTable, *, basis: Basis = "deflection", weighted: bool = True
) -> xr.Dataset:
    """How much better each section's readings are reconstructed as 14 groups of terms join a quadratic.

    With V(k) the mean squared difference between the readings and their least-squares reconstruction from groups 0
    to k, feature k is V(k - 1) - V(k). A smooth field soon stops gaining; a damaged section goes on. The features
    grow with the square of the load. From Downey, Ubertini and Laflamme (2017).

    Parameters
    ----------
    readings, layout
        As for `separate_strains`.
    basis
        `"deflection"` takes the groups as terms of one deflection, with 29 coefficients in all. `"strain"` takes
        them as terms of ex and of ey, with 66.
    weighted
        As for `separate_strains`; V is then the mean weighted by one over the noise variance.

    Returns
    -------
    xarray.Dataset
        `gain` (record, section, feature), the features; `error`, which is V; and `resolved` (section, feature),
        False where the group adds nothing that the section's sensors can tell from the earlier groups.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> plate = bs.simulate.plate_strains("I", n_records=20, random_seed=1)
    >>> dict(bs.features.strain.reconstruction_features(plate.readings, plate.layout)["gain"].sizes)
    {'record': 20, 'section': 9, 'feature': 14}
    """
    frame, network = as_frame(readings, "readings"), Layout(layout)
    weights = network.weights(weighted)
    gain, error = np.full((2, len(frame), len(network.sections), len(GROUPS)), np.nan)
    resolved = np.zeros(gain.shape[1:], dtype=bool)
    for s, section, rows, own in _section_readings(frame, network):
        blocks = _weighted_groups(section, weights, basis)
        for records, present in complete_blocks(own):
            if present.any():
                weight = weights[section.columns][present]
                directions, group = _nested_directions([block[present] for block in blocks])
                squares = (own[records][:, present] * weight @ directions) ** 2 / (weight @ weight)
                gain[rows][records, s] = squares @ (group[:, None] == np.arange(len(GROUPS)))
                error[rows][records, s] = squares @ (group[:, None] > np.arange(len(GROUPS)))
                resolved[s] |= np.isin(np.arange(len(GROUPS)), group)
    dims = ("record", "section", "feature")
    return xr.Dataset(
        {"gain": (dims, gain[..., 1:]), "error": (dims, error[..., 1:]), "resolved": (dims[1:], resolved[:, 1:])},
        coords={"record": record_index(frame), "section": network.section_names, "feature": np.arange(1, len(GROUPS))},
    )


def section_distances(
    result: xr.Dataset, healthy: xr.Dataset | None = None, *, features: Sequence[int] = (6, 9, 11)
) -> xr.DataArray:
    """Each section's damage index: the Euclidean norm of some features, averaged over the records.

    Parameters
    ----------
    result
        From `reconstruction_features`.
    healthy
        The same for the healthy structure under the same load. The distance is then from its mean, not from zero.
    features
        The features that count; the default is that of Downey, Ubertini and Laflamme (2017).

    Returns
    -------
    xarray.DataArray
        Along `section`, in the square of the readings' unit.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> plates = [bs.simulate.plate_strains(case, random_seed=1) for case in ("I", "rectangle")]
    >>> damaged, healthy = (bs.features.strain.reconstruction_features(one.readings, one.layout) for one in plates)
    >>> bs.features.strain.section_distances(damaged, healthy).idxmax().item(), plates[0].damaged_sections
    ('5', ('5',))
    """
    centre = _mean_gain(result, features, "result")
    if healthy is not None:
        reference = _mean_gain(healthy, features, "healthy")
        if differing := set(reference["section"].to_numpy()) ^ set(centre["section"].to_numpy()):
            raise InputError(
                f"Only one of result and healthy has section(s) {listing(sorted(differing))}. Use one layout."
            )
        centre = centre - reference
    blind = ~result["resolved"].sel(feature=list(features)).all("feature")
    if blind.any():
        warn(
            f"Section(s) {listing(result['section'][blind].to_numpy())} have too few sensors, or too few distinct "
            f"positions, to resolve all of features {list(features)}, so their distances are too small. "
            "Add sensors, choose lower features, or use basis='deflection'."
        )
    return ((centre**2).sum("feature", skipna=False) ** 0.5).rename("distance")


def sensor_residuals(
    readings: Table, layout: LayoutTable, *, last_group: int = 11, basis: Basis = "deflection", weighted: bool = True
) -> xr.DataArray:
    """Each reading less its reconstruction from groups 0 to `last_group`, as (record, sensor).

    The patch with the largest absolute mean residual points to the damage within a section. A sensor in several
    sections gets the mean of its residuals.

    Parameters
    ----------
    readings, layout, basis, weighted
        As for `reconstruction_features`.
    last_group
        The last group of terms to use, from 0 to 14.

    Returns
    -------
    xarray.DataArray
        Along (record, sensor), in the readings' unit.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> plate = bs.simulate.plate_strains("I", n_records=20, random_seed=1)
    >>> residuals = bs.features.strain.sensor_residuals(plate.readings, plate.layout)
    >>> abs(residuals.mean("record")).idxmax().item(), plate.nearest_patches
    ('P062', ('P062',))
    """
    if check_count(last_group, "last_group", 0) >= len(GROUPS):
        raise InputError(f"last_group must be at most {len(GROUPS) - 1}, not {last_group}.")
    frame, network = as_frame(readings, "readings"), Layout(layout)
    weights = network.weights(weighted)
    total = np.zeros((len(frame), len(weights)), order="F")
    saturated = {}
    for _, section, rows, own in _section_readings(frame, network):
        blocks = _weighted_groups(section, weights, basis)[: last_group + 1]
        for records, present in complete_blocks(own):
            if present.any():
                weight = weights[section.columns][present]
                directions, group = _nested_directions([block[present] for block in blocks])
                rest = directions[:, group > last_group]
                block = own[records]
                block[:, present] = block[:, present] @ (weight[:, None] * rest @ rest.T / weight)
                own[records] = block
                if not rest.size:
                    saturated[section.name] = True
        total[rows, section.columns] += own
    if saturated:
        warn(
            f"Section(s) {listing(saturated)} have no more working sensors than groups 0 to {last_group} have "
            "coefficients, so their residuals are zero whatever is read. Add sensors, or lower last_group."
        )
    total /= np.bincount(np.concatenate([section.columns for section in network.sections]))
    coords = {"record": record_index(frame)} | network.sensor_coords()
    return xr.DataArray(total, dims=("record", "sensor"), coords=coords, name="residual")


def _section_readings(frame: pd.DataFrame, network: Layout) -> Iterator[tuple[int, Section, slice, np.ndarray]]:
    """Each section by number, with a run of rows and its readings there, so that no copy is as large as the table."""
    for start in range(0, len(frame), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        values = network.values(frame.iloc[rows])
        for s, section in enumerate(network.sections):
            yield s, section, rows, values[:, section.columns]


def _weighted_groups(section: Section, weights: np.ndarray, basis: Basis) -> list[np.ndarray]:
    return [design(section, terms, basis) * weights[section.columns, None] for terms in GROUPS]


def _nested_directions(blocks: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """An orthonormal basis of the readings, and for each direction the first block whose span reaches it.

    Directions that no block reaches are numbered `len(blocks)`. Features are sums of squares along these directions,
    so that no two nearly equal errors are subtracted.
    """
    rest = np.eye(len(blocks[0]))
    found = []
    for block in blocks:
        rotation, sizes, _ = np.linalg.svd(rest.T @ block)
        rank = int((sizes > RANK_TOLERANCE * np.linalg.norm(block)).sum())
        new, rest = np.hsplit(rest @ rotation, [rank])
        found.append(new)
    found.append(rest)
    return np.hstack(found), np.repeat(np.arange(len(found)), [part.shape[1] for part in found])


def _mean_gain(result: xr.Dataset, features: Sequence[int], argument: str) -> xr.DataArray:
    if not isinstance(result, xr.Dataset) or not {"gain", "resolved"} <= set(result):
        raise InputError(f"{argument} must be what reconstruction_features returns.")
    if not np.iterable(features) or not len(features):
        raise InputError(f"features must list at least one feature, such as [6, 9, 11], not be {features!r}.")
    for feature in features:
        if feature not in result.indexes["feature"]:
            raise unknown("feature", feature, result.indexes["feature"])
    gain = result["gain"].sel(feature=list(features))
    return gain.mean("record") if "record" in gain.dims else gain
