"""Triangulation-based extraction of modal parameters (TEMP; Häckell 2015, section 3.2)."""

import dataclasses
from typing import Self

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Delaunay

from bayes_shm._errors import InputError
from bayes_shm._messages import mention
from bayes_shm._options import Options
from bayes_shm.features.shapes._indicators import mean_phase_deviation, unit
from bayes_shm.modal._poles import Poles

SELECTED = "selected"


@dataclasses.dataclass(frozen=True)
class Selection(Options):
    """The limits by which physical modes are told from numerical poles.

    Parameters
    ----------
    frequency_tolerance, damping_tolerance
        The largest difference between two poles of one mode, as a fraction of the smaller value. The frequency
        may always differ by a third of the damping ratio.
    min_mac
        The least MAC between two poles of one mode.
    min_share
        The fraction of the model orders in which a mode must appear.
    max_damping
        Poles with more damping are rejected.
    max_phase_deviation
        Poles with a larger mean phase deviation, in degrees, are rejected. The default rejects none, since close modes
        and mixed sensors (velocity with acceleration) give complex shapes. Häckell advises 10 to 32.5.
    min_strength
        The canonical correlation, as a multiple of the largest that noise gives, that a mode must reach in half of
        those orders.
    split_width
        Two modes of one shape are merged if they lie within this many times the sum of their damping ratios, where
        their peaks overlap; 0 keeps them apart. `fit_frf` does not use it.

    Examples
    --------
    The second of these modes has 8 % damping, which the stricter selection rejects.

    >>> import numpy as np
    >>> import bayes_shm as bs
    >>> options = {"sampling_rate": 32, "n_samples": 8000, "random_seed": 1}
    >>> signals = bs.simulate.modal_response([2, 7], [0.01, 0.08], np.eye(2), **options)
    >>> for selection in (bs.modal.Selection(), bs.modal.Selection(max_damping=0.05)):
    ...     print(bs.modal.identify(signals, selection=selection)["frequency"].round().values)
    [2. 7.]
    [2.]
    """

    frequency_tolerance: float = 0.01
    damping_tolerance: float = 0.5
    min_mac: float = 0.9
    min_share: float = 0.3
    max_damping: float = 0.2
    max_phase_deviation: float = 90.0
    min_strength: float = 1.0
    split_width: float = 1.0

    def _check(self) -> None:
        for name in ("frequency_tolerance", "min_mac", "min_share", "max_damping"):
            if not 0 < getattr(self, name) < 1:
                raise InputError(f"{name} is a fraction between 0 and 1 (0.05 for 5 %), not {getattr(self, name)}.")
        for name in ("damping_tolerance", "max_phase_deviation"):
            if not 0 < getattr(self, name) < np.inf:
                raise InputError(f"{name} must be a positive number, not {getattr(self, name)}.")
        for name in ("min_strength", "split_width"):
            if getattr(self, name) < 0:
                raise InputError(f"{name} must be 0 or more, not {getattr(self, name)}.")


def as_selection(selection: Selection | None) -> Selection:
    """The limits that were given, or the defaults."""
    if not isinstance(selection, Selection | None):
        raise InputError(
            mention("selection") + f" must be a Selection, as in Selection(min_mac=0.8), not {selection!r}."
        )
    return selection or Selection()


@dataclasses.dataclass(frozen=True)
class _Cloud:
    """Poles as points whose coordinates differ by 1 at the limits of frequency and damping."""

    points: np.ndarray
    shapes: np.ndarray
    orders: np.ndarray
    reach: np.ndarray
    """How many times the frequency limit a pole may stray: a broad peak has a less definite frequency."""
    min_mac: float

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(self.points[rows], self.shapes[rows], self.orders[rows], self.reach[rows], self.min_mac)

    def distance(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The sum of the three differences as shares of their limits; infinite where one is beyond its limit."""
        gaps = np.abs(self.points[a] - self.points[b])
        gaps[..., 0] /= np.minimum(self.reach[a], self.reach[b])
        unlike = (1 - np.abs(np.vecdot(self.shapes[a], self.shapes[b])) ** 2) / (1 - self.min_mac)
        return np.where((gaps.max(axis=-1) <= 1) & (unlike <= 1), gaps.sum(axis=-1) + unlike, np.inf)


def select(
    poles: Poles, n_orders: int, limits: Selection, band: tuple[float, float], duration: float = np.inf
) -> tuple[list[np.ndarray], np.ndarray]:
    """The poles of each mode, by rising frequency, and for every pole `"selected"` or why it was rejected.

    A record of `duration` seconds cannot resolve damping below about ``1 / (omega duration)``, so a few times that is
    added to every damping before they are compared. Undamped harmonics then line up as modes do.
    """
    lifted = poles.damping + 3 / (2 * np.pi * poles.frequency * duration)
    margin = 1 + 3 * limits.frequency_tolerance
    deviation = mean_phase_deviation(poles.shape) if len(poles) else np.empty(0)
    reasons = {
        "out of band": (poles.frequency < band[0] / margin) | (poles.frequency > band[1] * margin),
        "negative damping": lifted <= 0,
        "high damping": poles.damping > limits.max_damping,
        "complex shape": ~(deviation <= limits.max_phase_deviation),
    }
    status = np.select(list(reasons.values()), list(reasons), "isolated").astype(object)
    rows = np.flatnonzero(status == "isolated")
    steps = np.log1p([limits.frequency_tolerance, limits.damping_tolerance])
    points = np.log(np.column_stack([poles.frequency[rows], lifted[rows]])) / steps
    reach = np.maximum(1, poles.damping[rows] / (3 * limits.frequency_tolerance))
    cloud = _Cloud(points, unit(poles.shape[rows]), poles.order[rows], reach, limits.min_mac)

    sets = _connected_sets(cloud)
    rows, cloud, sets = rows[sets >= 0], cloud.take(sets >= 0), sets[sets >= 0]
    status[rows] = "short path"
    modes = []
    paths = [rows[path] for path in _trace(cloud, sets)]
    least_strong = max(limits.min_share * n_orders / 2, 2)
    for members in _join_fragments(poles, paths, limits, least_strong):
        if len(members) < max(limits.min_share * n_orders, 2):
            continue
        if (poles.strength[members] >= limits.min_strength).sum() < least_strong:
            status[members] = "weak"
        elif not band[0] <= summarise(poles, [members])[0][0] <= band[1]:
            status[members] = "out of band"
        else:
            status[members] = SELECTED
            modes.append(members)
    return [modes[k] for k in np.argsort(summarise(poles, modes)[0])], status


def summarise(poles: Poles, paths: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The median frequency and damping of each path, and its typical pole.

    That is the one, among the half nearest the medians, whose shape agrees best with the rest, or else the strongest.
    A pole loses strength where a numerical pole beside it disturbs it, so those far below the best are left out.
    """
    paths = [path[poles.strength[path] >= np.sort(poles.strength[path])[-2] / 2] for path in paths]
    frequency, damping = (
        np.array([_median(values[path]) for path in paths]) for values in (poles.frequency, poles.damping)
    )
    typical, shapes = np.empty(len(paths), int), unit(poles.shape)
    for k, path in enumerate(paths):
        distance = np.hypot(poles.frequency[path] / frequency[k] - 1, poles.damping[path] - damping[k])
        central = path[np.argsort(distance)[: (len(path) + 1) // 2]]
        agreement = np.abs(shapes[central].conj() @ shapes[path].T) ** 2
        rating = _median(agreement).round(12)
        typical[k] = central[np.lexsort((poles.strength[central], rating))[-1]]
    return frequency, damping, typical


def _median(values: np.ndarray) -> np.ndarray:
    """Over the last axis, without the overhead that `np.median` has on hundreds of short arrays."""
    ranked, count = np.sort(values), values.shape[-1]
    return (ranked[..., (count - 1) // 2] + ranked[..., count // 2]) / 2


def _connected_sets(cloud: _Cloud) -> np.ndarray:
    """A label shared by poles that surviving Delaunay triangles connect; -1 for a pole in no such triangle."""
    count = len(cloud.points)
    if count < 3:
        return np.full(count, -1)
    # Joggling keeps coincident and collinear points, which clean data give, in the triangulation.
    centred = cloud.points - cloud.points.mean(axis=0)
    corners = np.array([[0, 1, 2]]) if count == 3 else Delaunay(centred, qhull_options="QJ").simplices
    corners = corners[np.isfinite(cloud.distance(corners, np.roll(corners, 1, axis=1))).all(axis=1)]
    edges = coo_array((np.ones(corners.size), (corners.ravel(), np.roll(corners, 1, axis=1).ravel())), (count, count))
    labels = connected_components(edges, directed=False)[1]
    return np.where(np.isin(np.arange(count), corners), labels, -1)


def _trace(cloud: _Cloud, sets: np.ndarray) -> list[np.ndarray]:
    """Go down the orders; each path takes the nearest pole of its set, and a pole that none takes opens a path."""
    paths: list[list[int]] = []
    for order in np.unique(cloud.orders)[::-1]:
        new, last = np.flatnonzero(cloud.orders == order), np.array([path[-1] for path in paths], dtype=int)
        path_at, pole_at = np.nonzero(sets[last, None] == sets[new])
        distance = cloud.distance(last[path_at], new[pole_at])
        free, extended = set(new.tolist()), set()
        for k in np.argsort(distance)[: np.isfinite(distance).sum()]:
            if new[pole_at[k]] in free and path_at[k] not in extended:
                paths[path_at[k]].append(new[pole_at[k]])
                free.remove(new[pole_at[k]])
                extended.add(path_at[k])
        paths += [[pole] for pole in sorted(free)]
    return [np.array(path) for path in paths]


def _join_fragments(poles: Poles, paths: list[np.ndarray], limits: Selection, least_strong: float) -> list[np.ndarray]:
    """Join paths of like frequency and shape unless they are two modes, keeping the stronger pole of each order."""
    paths = sorted((path for path in paths if len(path) > 2), key=len, reverse=True)
    centres = poles.take(summarise(poles, paths)[2])
    width = np.maximum(np.add.outer(centres.damping, centres.damping) / 2, limits.frequency_tolerance)
    near = np.abs(np.log(centres.frequency[:, None] / centres.frequency)) <= width
    near &= np.abs(unit(centres.shape).conj() @ unit(centres.shape).T) ** 2 >= limits.min_mac
    joined: dict[int, np.ndarray] = {}
    for k, path in enumerate(paths):
        for other in np.flatnonzero(near[k, :k]).tolist():
            if other in joined and _side_by_side(poles, path, joined[other], limits.min_strength) < least_strong:
                joined[other] = strongest_by_order(poles, np.concatenate([joined[other], path]))
                break
        else:
            joined[k] = path
    return list(joined.values())


def strongest_by_order(poles: Poles, members: np.ndarray) -> np.ndarray:
    """Of some poles, the strongest of each order."""
    ranked = members[np.argsort(-poles.strength[members], kind="stable")]
    return ranked[np.unique(poles.order[ranked], return_index=True)[1]]


def _side_by_side(poles: Poles, first: np.ndarray, second: np.ndarray, min_strength: float) -> int:
    """In how many orders two paths both have a strong pole.

    A mode that splits in two shares one noise state, which leaves a half with at most root two times the noise level.
    """
    least = np.sqrt(2) * min_strength
    strong = [set(poles.order[path[poles.strength[path] >= least]].tolist()) for path in (first, second)]
    return len(strong[0] & strong[1])
