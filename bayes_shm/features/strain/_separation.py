"""Separate maps of the two normal strains from additive and directional readings."""

import numpy as np
import xarray as xr

from bayes_shm._columns import Table, as_frame, check_count, record_index
from bayes_shm._errors import InputError, warn
from bayes_shm.features.strain._layout import COMPONENTS, Layout, LayoutTable, Section, point_coords
from bayes_shm.features.strain._polynomials import (
    RANK_TOLERANCE,
    Basis,
    Terms,
    complete_blocks,
    design,
    shortfall,
    strain_basis,
    terms_up_to,
)


def separate_strains(
    readings: Table,
    layout: LayoutTable,
    *,
    degree: int = 2,
    basis: Basis = "strain",
    points: Table | int | None = None,
    weighted: bool = True,
) -> xr.DataArray:
    """Maps of ex and ey, by a least-squares polynomial over each section.

    A sensor reads gx ex + gy ey, where (gx, gy) is (1, 1), (1, 0) or (0, 1): equations 7 and 8 of Downey, Ubertini
    and Laflamme (2017), solved here on centred and scaled coordinates by singular values.

    Parameters
    ----------
    readings
        A row for each record and a column for each sensor. A missing reading is left out of its record's fit.
    layout
        The columns `sensor`, `x`, `y`, `kind` (`"additive"`, `"x"` or `"y"`) and `section`, and optionally `noise`.
        A sensor on the edge between sections may be listed once for each.
    degree
        The total degree of the strain maps.
    basis
        `"strain"` gives ex and ey a polynomial each, and suits any load. `"deflection"` derives both from one
        deflection, as in pure bending, and needs fewer sensors.
    points
        Where to map: a table of `x` and `y`, optionally with `section`; or the number of points along each side of a
        grid over every section. By default, at the sensors.
    weighted
        Weight each sensor by one over its `noise`. Without that column an additive sensor is taken to be five times
        as noisy as a directional one.

    Returns
    -------
    xarray.DataArray
        Strains (record, point, component) in the readings' unit, with `x`, `y`, `section` and `extrapolated` along
        `point`.

    Examples
    --------
    Two patches read ex + ey, and one grating reads ex alone.

    >>> import pandas as pd
    >>> import bayes_shm as bs
    >>> layout = {"sensor": ["p1", "p2", "g1"], "kind": ["additive", "additive", "x"], "section": ["A", "A", "A"]}
    >>> layout |= {"x": [0, 1, 0], "y": [0, 0, 1]}
    >>> readings = pd.DataFrame({"p1": [70.0], "p2": [70.0], "g1": [100.0]})
    >>> bs.features.strain.separate_strains(readings, layout, degree=0).isel(record=0, point=0).round().values
    array([100., -30.])
    """
    frame, network = as_frame(readings, "readings"), Layout(layout)
    terms = terms_up_to(check_count(degree, "degree", 0) + 2 * (basis == "deflection"))
    if lacking := [words for section in network.sections if (words := shortfall(section, terms, basis))]:
        others = f" So are {len(lacking) - 1} more." if len(lacking) > 1 else ""
        raise InputError(f"{lacking[0]}{others} Add or spread out sensors, merge sections, or lower degree.")
    values, weights, where = network.values(frame), network.weights(weighted), network.points(points)
    maps = np.empty((len(frame), len(where), 2))
    for section in network.sections:
        here = (where["section"] == section.name).to_numpy()
        if here.any():
            coefficients = _coefficients(section, values[:, section.columns], weights[section.columns], terms, basis)
            shapes = strain_basis(section, where.loc[here, COMPONENTS].to_numpy(), terms, basis)
            maps[:, here] = np.tensordot(coefficients, shapes, axes=(1, 2))
    coords = {"record": record_index(frame)} | point_coords(where)
    return xr.DataArray(maps, dims=("record", "point", "component"), coords=coords, name="strain")


def _coefficients(section: Section, values: np.ndarray, weights: np.ndarray, terms: Terms, basis: Basis) -> np.ndarray:
    matrix = design(section, terms, basis) * weights[:, None]
    coefficients = np.full((len(values), matrix.shape[1]), np.nan)
    lacking = None
    for records, present in complete_blocks(values):
        if np.linalg.matrix_rank(matrix * present[:, None], rtol=RANK_TOLERANCE) == matrix.shape[1]:
            coefficients[records] = values[records][:, present] @ (np.linalg.pinv(matrix[present]) * weights[present]).T
        else:
            lacking = lacking or shortfall(section, terms, basis, present)
    if lost := int(np.isnan(coefficients[:, 0]).sum()):
        warn(
            f"Missing readings leave {lost} record(s) without a map (NaN) of section {section.name!r}. {lacking or ''}"
        )
    return coefficients
