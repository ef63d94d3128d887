"""A sensor layout, checked and split into sections, and the points at which strains are mapped."""

import dataclasses
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_shm._columns import Table, as_frame, check_count, column, labels, numeric, refuse_rows
from bayes_shm._errors import InputError, listing, unknown

type LayoutTable = Table | Mapping[str, Sequence[Any]]

COMPONENTS = ["x", "y"]
_RESPONSES = {"additive": (1.0, 1.0), "x": (1.0, 0.0), "y": (0.0, 1.0)}  # to the strains along x and y
_PATCH_TO_GRATING_NOISE = 5.0  # assumed where the layout states no noise; only the ratio weights the fit
_LEAST_SENSORS = 3  # to fix a plane


@dataclasses.dataclass(frozen=True, eq=False)
class Section:
    """The sensors of one section: their rows in the layout, their columns in the readings, positions and kinds."""

    name: str
    rows: np.ndarray
    columns: np.ndarray
    positions: np.ndarray
    kinds: np.ndarray

    @property
    def responses(self) -> np.ndarray:
        """The weights (sensor, component) of ex and ey in each reading."""
        return np.array([_RESPONSES[kind] for kind in self.kinds])

    @property
    def half_size(self) -> np.ndarray:
        return np.ptp(self.positions, axis=0) / 2

    def local(self, positions: np.ndarray) -> np.ndarray:
        """Positions on axes where the sensors span -1 to 1."""
        return (positions - self.positions.min(axis=0)) / self.half_size - 1


class Layout:
    """A checked layout table. A sensor on the edge between sections has one row for each."""

    def __init__(self, table: LayoutTable) -> None:
        self.table = _checked_table(table)
        columns, names = pd.factorize(self.table["sensor"])
        self.sensors: list[str] = list(names)
        self.first_rows = np.unique(columns, return_index=True)[1]
        positions, kinds = self.table[["x", "y"]].to_numpy(), self.table["kind"].to_numpy(dtype=str)
        self.kinds = kinds[self.first_rows]
        self.noise = self.table["noise"].to_numpy()[self.first_rows] if "noise" in self.table else None
        self.sections = [
            Section(str(name), rows, columns[rows], positions[rows], kinds[rows])
            for name in self.table["section"].unique()
            for rows in [np.flatnonzero(self.table["section"] == name)]
        ]
        for section in self.sections:
            _check_spread(section)

    @property
    def section_names(self) -> list[str]:
        return [section.name for section in self.sections]

    @property
    def section_width(self) -> float:
        """The side of a square as large as a typical section."""
        return float(np.median([2 * np.sqrt(section.half_size.prod()) for section in self.sections]))

    def weights(self, weighted: bool) -> np.ndarray:
        """Each sensor's weight in a least-squares fit: one over its noise, up to a common factor."""
        if not weighted:
            return np.ones(len(self.sensors))
        return 1 / (
            np.where(self.kinds == "additive", _PATCH_TO_GRATING_NOISE, 1) if self.noise is None else self.noise
        )

    def values(self, frame: pd.DataFrame) -> np.ndarray:
        """The sensors' columns of a table as (record, sensor), with NaN where a reading is missing."""
        named = frame.rename(columns=str)
        if absent := [name for name in self.sensors if name not in named.columns]:
            raise InputError(
                f"The readings have no column for the layout's sensor(s) {listing(absent, 10)}. "
                "Correct the names, or remove those sensors from the layout."
            )
        return numeric(named, self.sensors, allow_missing=True)

    def edge_distances(self) -> np.ndarray:
        """How far each sensor lies within the convex outline of the network."""
        positions = self.table[COMPONENTS].to_numpy()[self.first_rows]
        return -_distance_outside(positions, positions)

    def sensor_coords(self) -> dict[str, Any]:
        """Coordinates along `sensor`."""
        rows = self.table.iloc[self.first_rows]
        return {"sensor": self.sensors, "kind": ("sensor", self.kinds)} | {
            axis: ("sensor", rows[axis].to_numpy()) for axis in COMPONENTS
        }

    def points(self, points: Table | int | None) -> pd.DataFrame:
        """Map points with the columns `x`, `y`, `section` and `extrapolated`."""
        if points is None:
            return self.table[["x", "y", "section"]].drop_duplicates(ignore_index=True).assign(extrapolated=False)
        if isinstance(points, numbers.Real):
            return pd.concat([_grid(s, check_count(points, "points", 2)) for s in self.sections], ignore_index=True)
        frame = as_frame(points, "points")  # type: ignore[arg-type]
        positions = numeric(frame, COMPONENTS)
        outside = np.column_stack([_distance_outside(section.positions, positions) for section in self.sections])
        codes = outside.argmin(axis=1)
        if "section" in frame:
            given = labels(frame, "section")
            codes = pd.Index(self.section_names).get_indexer(given)
            if (codes < 0).any():
                raise unknown("section in points:", str(given[codes < 0][0]), self.section_names)
        return pd.DataFrame(positions, columns=COMPONENTS).assign(
            section=np.array(self.section_names)[codes], extrapolated=outside[np.arange(len(codes)), codes] > 0
        )


def point_coords(points: pd.DataFrame) -> dict[str, Any]:
    """Coordinates along `point` and `component`."""
    dtypes = {"x": float, "y": float, "section": str, "extrapolated": bool}
    return {"component": COMPONENTS} | {name: ("point", points[name].to_numpy(dtype)) for name, dtype in dtypes.items()}


def outline(positions: np.ndarray) -> np.ndarray:
    """The corners, anticlockwise, of the convex polygon round some positions."""
    from scipy.spatial import ConvexHull

    return positions[ConvexHull(positions).vertices]


def _distance_outside(sensors: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """How far positions lie beyond the outline of some sensors; negative on it and within it."""
    corners = outline(sensors)
    sides = np.roll(corners, -1, axis=0) - corners
    normals = sides[:, ::-1] * [1, -1] / np.linalg.norm(sides, axis=1, keepdims=True)
    return ((positions[:, None] - corners) * normals).sum(axis=2).max(axis=1) - 1e-9 * np.abs(sides).max()


def _grid(section: Section, count: int) -> pd.DataFrame:
    axes = np.linspace(section.positions.min(axis=0), section.positions.max(axis=0), count).T
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    inside = np.vstack([grid[_distance_outside(section.positions, grid) < 0], outline(section.positions)])
    return pd.DataFrame(inside, columns=COMPONENTS).drop_duplicates().assign(section=section.name, extrapolated=False)


def _checked_table(table: LayoutTable) -> pd.DataFrame:
    plain = isinstance(table, Mapping) and not hasattr(table, "data_vars")
    frame = as_frame(pd.DataFrame(dict(table)) if plain else table, "layout")  # type: ignore[arg-type]
    needed = ["sensor", "x", "y", "kind", "section"]
    if absent := [name for name in needed if name not in (*frame.columns, *frame.index.names)]:
        raise InputError(
            f"The layout lacks the column(s) {listing(absent)}. It needs {listing(needed)}, where 'sensor' names a "
            "column of the readings."
        )
    checked = pd.DataFrame({name: labels(frame, name) for name in ("sensor", "kind", "section")})
    strange = ~checked["kind"].isin(list(_RESPONSES)).to_numpy()
    refuse_rows(column(frame, "kind"), strange, "an unknown kind", "Use 'additive' for ex + ey, 'x' or 'y'")
    measures = [*COMPONENTS, *(["noise"] if "noise" in frame else [])]
    checked[measures] = numeric(frame, measures)
    if "noise" in frame:
        refuse_rows(frame["noise"], checked["noise"].to_numpy() <= 0, "a value of zero or less", "Give a positive one")
    twice = checked.duplicated(["sensor", "section"]).to_numpy()
    refuse_rows(column(frame, "sensor"), twice, "a duplicate within one section", "Remove or rename it")
    differs = checked.duplicated("sensor") & ~checked.duplicated(["sensor", "kind", *measures])
    refuse_rows(
        column(frame, "sensor"),
        differs.to_numpy(),
        "a repeated name with another position, kind or noise",
        "Give each sensor its own name",
    )
    return checked


def _check_spread(section: Section) -> None:
    centred = section.positions - section.positions.mean(axis=0)
    if len(centred) < _LEAST_SENSORS or np.linalg.matrix_rank(centred, rtol=1e-8) < 2:
        raise InputError(
            f"Section {section.name!r} is underdetermined: its {len(centred)} sensor(s) lie on one line, so they "
            "cannot map a surface. Add sensors off that line, or merge it with a neighbour."
        )
