"""Grouping records by their environmental and operational conditions."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from bayes_shm._columns import Table, as_frame, check_count, check_varies, labels, names, numeric
from bayes_shm._errors import InputError, unknown
from bayes_shm._messages import option
from bayes_shm._options import Options
from bayes_shm.features.families._base import Arrays


@dataclasses.dataclass(frozen=True)
class Grouping(Options):
    """A rule for putting records with like conditions together."""

    kind: ClassVar[str]

    def fit(self, table: Table) -> "Clusters":
        """Form the clusters from the conditions of healthy records.

        Parameters
        ----------
        table
            A row for each record, with the columns that the grouping reads.

        Returns
        -------
        Clusters
            To `label` these records or later ones.

        Examples
        --------
        >>> import pandas as pd
        >>> import bayes_shm as bs
        >>> bs.analysis.classical.Labels("state").fit(pd.DataFrame({"state": ["running", "idle", "running"]})).names
        ('idle', 'running')
        """
        return Clusters(self, *self._learn(as_frame(table, "table")))

    def to_plain(self) -> dict[str, Any]:
        """The options, under the `kind` that names this grouping in TOML.

        Returns
        -------
        dict
            Mappings, lists and scalars by option name.

        Examples
        --------
        >>> import bayes_shm as bs
        >>> bs.analysis.classical.Labels("state").to_plain()
        {'kind': 'labels', 'column': 'state'}
        """
        return {"kind": self.kind} | super().to_plain()

    @classmethod
    def from_plain(cls, options: Any) -> Any:
        """The grouping that a table with a `kind` declares.

        Parameters
        ----------
        options
            A mapping of `kind`, such as `"labels"` or `"k_means"`, and that grouping's options.

        Returns
        -------
        Grouping
            Of the class that `kind` names.

        Examples
        --------
        >>> import bayes_shm as bs
        >>> bs.analysis.classical.Grouping.from_plain({"kind": "labels", "column": "state"})
        Labels(column='state')
        """
        rules = (OneCluster, Labels, Boxes, KMeans, KMedoids, AffinityPropagation)
        kinds: dict[str, type[Grouping]] = {rule.kind: rule for rule in rules}
        if not isinstance(options, Mapping):
            raise InputError(f"A grouping is an object such as KMeans(['wind'], 3) or Labels('mode'), not {options!r}.")
        rest = dict(options)
        if (kind := str(rest.pop("kind", ""))) not in kinds:
            raise unknown("grouping kind", kind, kinds)
        return super(Grouping, kinds[kind]).from_plain(rest)

    def _conditions(self) -> list[str]:
        """The columns that the rule reads."""
        raise NotImplementedError

    def _learn(self, frame: pd.DataFrame) -> tuple[tuple[str, ...], Arrays]:
        raise NotImplementedError

    def _place(self, frame: pd.DataFrame, clusters: "Clusters") -> tuple[np.ndarray, np.ndarray]:
        """Each row's cluster number, −1 for none, and whether the row lies far from it."""
        raise NotImplementedError


@dataclasses.dataclass(frozen=True, eq=False)
class Clusters:
    """The clusters that a `Grouping` formed.

    Attributes
    ----------
    grouping
        The rule that formed them.
    names
        One for each cluster.
    """

    grouping: Grouping
    names: tuple[str, ...]
    _arrays: Arrays = dataclasses.field(repr=False)

    def label(self, table: Table) -> pd.Series:
        """Each row's cluster, missing if it has none: a condition ready for `Baseline(trend="regimes")`.

        Parameters
        ----------
        table
            A row for each record, with the columns that the grouping reads.

        Returns
        -------
        pandas.Series
            Categorical, named `cluster`, with the table's index.

        Examples
        --------
        >>> import pandas as pd
        >>> import bayes_shm as bs
        >>> table = pd.DataFrame({"wind": [2.0, 3.0, 4.0, 11.0, 12.0, 13.0]})
        >>> clusters = bs.analysis.classical.KMeans(["wind"], 2).fit(table)
        >>> clusters.label(pd.DataFrame({"wind": [12.5, 3.5]})).tolist()
        ['cluster 2', 'cluster 1']
        """
        frame = as_frame(table, "table")
        codes = self.grouping._place(frame, self)[0]
        return pd.Series(pd.Categorical.from_codes(codes, pd.Index(self.names)), frame.index, name="cluster")

    def extrapolated(self, table: Table) -> pd.Series:
        """Whether each row has no cluster, or is farther from the nearest centre than any healthy record was.

        Parameters
        ----------
        table
            A row for each record, with the columns that the grouping reads.

        Returns
        -------
        pandas.Series
            True or false, with the table's index.

        Examples
        --------
        >>> import pandas as pd
        >>> import bayes_shm as bs
        >>> table = pd.DataFrame({"wind": [2.0, 3.0, 4.0, 11.0, 12.0, 13.0]})
        >>> clusters = bs.analysis.classical.KMeans(["wind"], 2).fit(table)
        >>> clusters.extrapolated(pd.DataFrame({"wind": [12.5, 25.0]})).tolist()
        [False, True]
        """
        frame = as_frame(table, "table")
        codes, far = self.grouping._place(frame, self)
        return pd.Series(far | (codes < 0), frame.index, name="extrapolated")


@dataclasses.dataclass(frozen=True)
class OneCluster(Grouping):
    """All records together, whatever their conditions.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayes_shm as bs
    >>> table = pd.DataFrame({"wind": [2.0, 12.0]})
    >>> bs.analysis.classical.OneCluster().fit(table).label(table).tolist()
    ['all', 'all']
    """

    kind: ClassVar[str] = "one_cluster"

    def _conditions(self) -> list[str]:
        return []

    def _learn(self, frame: pd.DataFrame) -> tuple[tuple[str, ...], Arrays]:
        return ("all",), {}

    def _place(self, frame: pd.DataFrame, clusters: Clusters) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(len(frame), int), np.zeros(len(frame), bool)


@dataclasses.dataclass(frozen=True)
class Labels(Grouping):
    """A cluster for each value in the named `column`.

    Parameters
    ----------
    column
        The column of labels, such as an operating state. A label that training did not see belongs to no cluster.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayes_shm as bs
    >>> clusters = bs.analysis.classical.Labels("state").fit(pd.DataFrame({"state": ["idle", "running"]}))
    >>> clusters.label(pd.DataFrame({"state": ["running", "parked"]})).tolist()
    ['running', nan]
    """

    kind: ClassVar[str] = "labels"

    column: str

    def _conditions(self) -> list[str]:
        return [self.column]

    def _learn(self, frame: pd.DataFrame) -> tuple[tuple[str, ...], Arrays]:
        return tuple(sorted(set(labels(frame, self.column, allow_missing=True).tolist()) - {""})), {}

    def _place(self, frame: pd.DataFrame, clusters: Clusters) -> tuple[np.ndarray, np.ndarray]:
        codes = pd.Index(clusters.names).get_indexer(labels(frame, self.column, allow_missing=True))
        return codes, codes < 0


@dataclasses.dataclass(frozen=True)
class Boxes(Grouping):
    """A cluster for each named box of conditions.

    A range includes its lower edge but not its upper. A record belongs to the first box that holds it, if any.

    Parameters
    ----------
    boxes
        For each name, a mapping from columns to their ranges (low, high), in the columns' own units.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayes_shm as bs
    >>> boxes = bs.analysis.classical.Boxes({"idle": {"rpm": (0, 1)}, "running": {"rpm": (1, 15), "wind": (3, 25)}})
    >>> table = pd.DataFrame({"rpm": [0.2, 12.0, 12.0], "wind": [1.0, 9.0, 30.0]})
    >>> boxes.fit(table).label(table).tolist()
    ['idle', 'running', nan]
    """

    kind: ClassVar[str] = "boxes"

    boxes: Mapping[str, Mapping[str, tuple[float, float]]]

    def _check(self) -> None:
        if not self.boxes:
            raise InputError("Boxes needs at least one box.")
        for name, box in self.boxes.items():
            if not all(low < high for low, high in box.values()):
                raise InputError(f"Box {name!r} has a range that does not rise: {box}. Give (low, high).")

    @classmethod
    def grid(cls, edges: Mapping[str, Sequence[float]]) -> Self:
        """Every box between the given edges.

        Parameters
        ----------
        edges
            For each column, its rising edges.

        Returns
        -------
        Boxes
            One for each combination of ranges, named after them.

        Examples
        --------
        >>> import bayes_shm as bs
        >>> list(bs.analysis.classical.Boxes.grid({"wind": [0, 5, 30], "temp": [-20, 40]}).boxes)
        ['0 ≤ wind < 5, -20 ≤ temp < 40', '5 ≤ wind < 30, -20 ≤ temp < 40']
        """
        ranges = [[(name, pair) for pair in itertools.pairwise(values)] for name, values in edges.items()]
        cells = itertools.product(*ranges)
        return cls(
            {", ".join(f"{low:g} ≤ {name} < {high:g}" for name, (low, high) in cell): dict(cell) for cell in cells}
        )

    def _conditions(self) -> list[str]:
        return list(dict.fromkeys(name for box in self.boxes.values() for name in box))

    def _learn(self, frame: pd.DataFrame) -> tuple[tuple[str, ...], Arrays]:
        return tuple(self.boxes), {}

    def _place(self, frame: pd.DataFrame, clusters: Clusters) -> tuple[np.ndarray, np.ndarray]:
        codes = np.full(len(frame), -1)
        for k, name in enumerate(clusters.names):
            values = numeric(frame, list(self.boxes[name]), allow_missing=True)
            low, high = np.reshape(list(self.boxes[name].values()), (-1, 2)).T
            codes[(codes < 0) & ((values >= low) & (values < high)).all(axis=1)] = k
        return codes, codes < 0


@dataclasses.dataclass(frozen=True)
class _Automatic(Grouping):
    """Clusters around centres, in conditions scaled as `(x − median) / max |x − median|`."""

    conditions: tuple[str, ...]
    random_seed: int = dataclasses.field(default=0, kw_only=True)

    def _check(self) -> None:
        names(self.conditions, "conditions", required=True)

    def _conditions(self) -> list[str]:
        return list(self.conditions)

    def _centres(self, points: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _learn(self, frame: pd.DataFrame) -> tuple[tuple[str, ...], Arrays]:
        values = numeric(frame, self.conditions, allow_missing=True)
        values = values[~np.isnan(values).any(axis=1)]
        check_varies(values, self.conditions)
        middle = np.median(values, axis=0)
        scale = np.abs(values - middle).max(axis=0)
        points = (values - middle) / scale
        centres = np.unique(self._centres(points), axis=0)
        reach = cdist(points, centres).min(axis=1).max()
        arrays = {"middle": middle, "scale": scale, "centres": centres, "reach": reach}
        return tuple(f"cluster {k + 1}" for k in range(len(centres))), arrays

    def _place(self, frame: pd.DataFrame, clusters: Clusters) -> tuple[np.ndarray, np.ndarray]:
        learnt = clusters._arrays
        points = (numeric(frame, self.conditions, allow_missing=True) - learnt["middle"]) / learnt["scale"]
        distances = cdist(points, learnt["centres"])
        nearest = distances.min(axis=1)
        return np.where(np.isnan(nearest), -1, distances.argmin(axis=1)), nearest > learnt["reach"] + 1e-9


@dataclasses.dataclass(frozen=True)
class KMeans(_Automatic):
    """`n_clusters` clusters of the named `conditions` around their means, the best of `n_starts` runs.

    Each condition is first scaled as `(x − median) / max |x − median|`. Give an angle as its sine and cosine.

    Parameters
    ----------
    conditions
        The numeric columns to cluster on.
    n_clusters
        The number of clusters.
    n_starts
        The number of runs from different starting centres, of which the tightest is kept.
    random_seed
        Makes the clusters repeatable.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayes_shm as bs
    >>> table = pd.DataFrame({"wind": [2.0, 3.0, 4.0, 11.0, 12.0, 13.0]})
    >>> bs.analysis.classical.KMeans(["wind"], n_clusters=2).fit(table).label(table).cat.codes.tolist()
    [0, 0, 0, 1, 1, 1]
    """

    kind: ClassVar[str] = "k_means"

    n_clusters: int = 3
    n_starts: int = 10

    def _check(self) -> None:
        super()._check()
        check_count(self.n_clusters, "n_clusters")
        check_count(self.n_starts, "n_starts")

    def _centres(self, points: np.ndarray) -> np.ndarray:
        if (distinct := len(np.unique(points, axis=0))) < self.n_clusters:
            raise InputError(
                f"The conditions take {distinct} distinct values. Lower " + option("n_clusters", self.n_clusters) + "."
            )
        return self._search(points)

    def _search(self, points: np.ndarray) -> np.ndarray:
        from sklearn import cluster

        return (
            cluster.KMeans(self.n_clusters, n_init=self.n_starts, random_state=self.random_seed)
            .fit(points)
            .cluster_centers_
        )


@dataclasses.dataclass(frozen=True)
class KMedoids(KMeans):
    """As `KMeans`, but each centre is one of the records (Häckell's k-centres).

    Parameters
    ----------
    conditions
        The numeric columns to cluster on.
    n_clusters
        The number of clusters.
    n_starts
        The number of runs from different starting centres, of which the tightest is kept.
    random_seed
        Makes the clusters repeatable.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayes_shm as bs
    >>> table = pd.DataFrame({"wind": [2.0, 3.0, 4.0, 11.0, 12.0, 13.0]})
    >>> bs.analysis.classical.KMedoids(["wind"], n_clusters=2).fit(table).label(table).cat.codes.tolist()
    [0, 0, 0, 1, 1, 1]
    """

    kind: ClassVar[str] = "k_medoids"

    def _search(self, points: np.ndarray) -> np.ndarray:
        from sklearn.cluster import kmeans_plusplus

        seeds = np.random.default_rng(self.random_seed).integers(2**31, size=self.n_starts)
        runs = [_settle(points, kmeans_plusplus(points, self.n_clusters, random_state=seed)[0]) for seed in seeds]
        return min(runs, key=lambda medoids: cdist(points, medoids, "sqeuclidean").min(axis=1).sum())


def _settle(points: np.ndarray, medoids: np.ndarray) -> np.ndarray:
    """Alternate assignment and choice of medoid; for squared distances that is the member nearest the mean."""
    for _ in range(300):
        nearest = cdist(points, medoids).argmin(axis=1)
        members = [points[nearest == k] for k in np.unique(nearest)]
        moved = np.array([part[np.sum((part - part.mean(axis=0)) ** 2, axis=1).argmin()] for part in members])
        if np.array_equal(moved, medoids):
            break
        medoids = moved
    return medoids


@dataclasses.dataclass(frozen=True)
class AffinityPropagation(_Automatic):
    """Clusters of the named `conditions`, scaled as for `KMeans`, whose number follows from a `preference`.

    Similarity is minus the distance, not squared. A preference nearer zero gives more clusters; the default is the
    median similarity, and Häckell (2015) uses −50 to −0.5. Time and memory grow with the square of the rows.

    Parameters
    ----------
    conditions
        The numeric columns to cluster on.
    preference
        A negative number: the similarity of a record to itself.
    damping
        From 0.5 to below 1: the share of each message that is kept from the round before. Raise it if the search does
        not settle.
    random_seed
        Makes the clusters repeatable.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayes_shm as bs
    >>> table = pd.DataFrame({"wind": [2.0, 3.0, 4.0, 11.0, 12.0, 13.0]})
    >>> bs.analysis.classical.AffinityPropagation(["wind"]).fit(table).names
    ('cluster 1', 'cluster 2')
    """

    kind: ClassVar[str] = "affinity_propagation"

    preference: float | None = None
    damping: float = 0.9

    def _check(self) -> None:
        super()._check()
        if not 0.5 <= self.damping < 1:
            raise InputError(f"damping must lie from 0.5 to below 1, not be {self.damping}.")
        if self.preference is not None and not -np.inf < self.preference < 0:
            raise InputError(f"preference must be negative, not {self.preference}.")

    def _centres(self, points: np.ndarray) -> np.ndarray:
        from sklearn.cluster import affinity_propagation

        # Equal records would send each other equal messages for ever, so they speak as one, with their joint weight.
        distinct, counts = np.unique(points, axis=0, return_counts=True)
        distances = cdist(distinct, distinct)
        preference = -np.median(distances[distances > 0]) if self.preference is None else self.preference
        exemplars, _ = affinity_propagation(
            -counts[:, None] * distances,
            preference=preference,
            damping=self.damping,
            max_iter=2000,
            convergence_iter=50,
            random_state=self.random_seed,
        )
        if not len(exemplars):
            raise InputError("Affinity propagation found no clusters. Raise damping, or move preference toward zero.")
        return distinct[exemplars]
