"""One classical detector: a grouping, features, and a test against each cluster's limits."""

import dataclasses
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._columns import Table, as_frame, check_count, check_distinct, check_probability, numeric, record_index
from bayes_shm._errors import InputError, listing, warn
from bayes_shm._messages import message_of, option
from bayes_shm._options import Options
from bayes_shm.analysis.classical._grouping import Clusters, Grouping, OneCluster
from bayes_shm.analysis.classical._limits import TESTS
from bayes_shm.features._extract import extract
from bayes_shm.features._feature_set import FeatureSet, FittedFeatureSet
from bayes_shm.features.families._base import plain_arrays, plain_dataset
from bayes_shm.features.reduction._hotelling import feature_names
from bayes_shm.features.signals._signals import Signals, as_signals
from bayes_shm.io._store import read_tree, write_tree

type Data = Table | xr.DataArray

_KIND = "classical detector"


@dataclasses.dataclass(frozen=True)
class Detector(Options):
    """Group records by their conditions, and chart each feature against its cluster's limits (Häckell 2015).

    The limits are plug-in estimates, with no allowance for their own uncertainty; `Baseline` makes that allowance.

    Parameters
    ----------
    grouping
        How to form the clusters.
    test
        Two-sided `"gaussian"` or `"percentile"` limits, or a `"lognormal"` upper limit for a distance.
    feature_set
        If given, the data are raw records with their conditions along `record`, and learnt features get a reference
        in each cluster. Otherwise the data are a table of features and conditions.
    min_records
        A cluster with fewer healthy records gets no limits. At least 15, and better 50, are advisable.

    Examples
    --------
    Grouping by temperature narrows the limits enough to show the simulated damage.

    >>> import bayes_shm as bs
    >>> table = bs.simulate.monitoring_table(400, damaged_from=350, shift=10, years=2, random_seed=1)
    >>> for grouping in (bs.analysis.classical.OneCluster(), bs.analysis.classical.KMeans(["temp"], 6)):
    ...     fit = bs.analysis.classical.Detector(grouping).fit(table[:300], features=["f1"])
    ...     print(round(fit.score(table[350:])["alarm"].mean().item(), 1))
    0.0
    1.0
    """

    grouping: Grouping = dataclasses.field(default_factory=OneCluster)
    test: Literal["gaussian", "percentile", "lognormal"] = "gaussian"
    feature_set: FeatureSet | None = None
    min_records: int = 10

    def _check(self) -> None:
        check_count(self.min_records, "min_records", 3)

    def fit(self, healthy: Data, *, features: Sequence[str] | None = None) -> "DetectorFit":
        """Form the clusters and keep their healthy values.

        Parameters
        ----------
        healthy
            A table of features and conditions, or raw records if the detector has a `feature_set`.
        features
            The columns to chart; by default those that `features.extract` made, or all those of the feature set.

        Returns
        -------
        DetectorFit
            Records in no cluster, or in one below `min_records`, are left out of it with a warning.

        Examples
        --------
        >>> import bayes_shm as bs
        >>> table = bs.simulate.monitoring_table(200, random_seed=1)
        >>> detector = bs.analysis.classical.Detector(bs.analysis.classical.KMeans(["temp"], 2))
        >>> detector.fit(table, features=["f1", "f2"]).clusters.names
        ('cluster 1', 'cluster 2')
        """
        frame, signals = self._unpack(healthy)
        clusters = self.grouping.fit(frame)
        codes = self.grouping._place(frame, clusters)[0]
        kept = np.flatnonzero(np.bincount(codes[codes >= 0]) >= self.min_records).tolist()
        if not kept:
            raise InputError(
                "No cluster has "
                + option("min_records", self.min_records)
                + f" of the {len(frame)} healthy records. Give more records, or use fewer clusters."
            )
        if left := int(np.isin(codes, kept, invert=True).sum()):
            warn(
                f"{left} of {len(frame)} healthy records are left out: they fall in no cluster, or in one with fewer "
                f"than {self.min_records} records."
            )
        fitted = {k: self._fit_cluster(signals, codes == k, clusters.names[k]) for k in kept}
        sets = {k: found for k, found in fitted.items() if found is not None}
        tables = {k: _table(frame, signals, codes == k, sets.get(k)) for k in kept}
        columns = feature_names(tables[kept[0]], features)
        check_distinct(features=columns, conditions=self.grouping._conditions())
        values = {k: numeric(table, columns, allow_missing=True) for k, table in tables.items()}
        return DetectorFit(self, clusters, tuple(columns), values, sets)

    def _unpack(self, data: Data) -> tuple[pd.DataFrame, Signals | None]:
        """The table of conditions, and the (segmented) signals if there are any."""
        if self.feature_set is None:
            if isinstance(data, xr.DataArray) or (isinstance(data, xr.Dataset) and "channel" in data.dims):
                raise InputError(
                    "These data are raw signals. Give the detector a feature_set, or extract a table first."
                )
            return as_frame(data), None
        if isinstance(data, pd.DataFrame):
            raise InputError("A detector with a feature_set takes raw records, not a table. Leave feature_set out.")
        signals = self.feature_set.conditioning._cut(as_signals(data, allow_missing=True, argument="data"))
        return pd.DataFrame(dict(signals.record_coords), signals.records), signals

    def _fit_cluster(self, signals: Signals | None, rows: np.ndarray, name: str) -> FittedFeatureSet | None:
        if signals is None or self.feature_set is None:
            return None
        uncut = self.feature_set.conditioning.replace(segment_duration=None, overlap=0.0)
        try:
            return self.feature_set.replace(conditioning=uncut).fit(signals.take(rows))
        except InputError as error:
            raise InputError(f"In cluster {name!r}: " + message_of(error)) from error


def _table(
    frame: pd.DataFrame, signals: Signals | None, rows: np.ndarray, fitted: FittedFeatureSet | None
) -> pd.DataFrame:
    if signals is None or fitted is None:
        return frame[rows]
    return extract(dataclasses.replace(signals.take(rows), numbered=False), fitted)


@dataclasses.dataclass(frozen=True, eq=False)
class DetectorFit:
    """A fitted `Detector`, made by its `fit` or by `load`.

    Attributes
    ----------
    detector
        The settings.
    clusters
        The clusters that were formed.
    features
        The names of the features that are charted.
    """

    detector: Detector
    clusters: Clusters
    features: tuple[str, ...]
    _healthy: dict[int, np.ndarray] = dataclasses.field(repr=False)
    _feature_sets: dict[int, FittedFeatureSet] = dataclasses.field(repr=False)

    def __post_init__(self) -> None:
        if self.detector.test == "lognormal":
            negative = np.any([(values <= 0).any(axis=0) for values in self._healthy.values()], axis=0)
            if negative.any():
                raise InputError(
                    f"The lognormal test is for positive distances, which {listing(np.array(self.features)[negative])} "
                    "are not. Leave them out of features, or use another test."
                )

    def score(self, data: Data, *, false_alarm_rate: float = 0.01) -> xr.Dataset:
        """Chart new records. The rate applies to each feature alone; `vote` combines them.

        Parameters
        ----------
        data
            A table of features and conditions, or raw records if the detector has a `feature_set`.
        false_alarm_rate
            The nominal share of healthy values that lie beyond each feature's limits.

        Returns
        -------
        xarray.Dataset
            Along (record, feature): `value`; `normalised`, which alarms beyond ±1; `p_value`; and `alarm`. Along
            `record`: `cluster` and `extrapolated`. Where a value or its limits are missing, `normalised` is NaN
            and there is no alarm, which does not mean healthy.

        Examples
        --------
        >>> import bayes_shm as bs
        >>> table = bs.simulate.monitoring_table(400, damaged_from=350, shift=10, years=2, random_seed=1)
        >>> detector = bs.analysis.classical.Detector(bs.analysis.classical.KMeans(["temp"], 6))
        >>> scores = detector.fit(table[:300], features=["f1", "f2"]).score(table[350:])  # damage lowers f1 alone
        >>> scores["alarm"].mean("record").round(1).values
        array([1., 0.])
        """
        frame, codes, values = self._values(data)
        normalised, log_p = self._chart(codes, values, self.detector.test, false_alarm_rate)
        unplaced = np.isin(codes, list(self._healthy), invert=True)
        if unplaced.any():
            warn(f"{unplaced.sum()} of {len(frame)} records fall in no cluster that has limits, and are not tested.")
        grid = {"value": values, "normalised": normalised, "p_value": np.exp(log_p), "alarm": np.abs(normalised) > 1}
        scores = xr.Dataset(
            {name: (("record", "feature"), entries) for name, entries in grid.items()},
            {"record": record_index(frame), "feature": list(self.features)},
            {"false_alarm_rate": false_alarm_rate, "test": self.detector.test},
        )
        return scores.assign(
            cluster=("record", np.array([*self.clusters.names, ""])[codes]),
            extrapolated=("record", self.clusters.extrapolated(frame).to_numpy() | unplaced),
        )

    def _values(self, data: Data) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
        """The conditions, each record's cluster number, and its features against that cluster's references."""
        frame, signals = self.detector._unpack(data)
        codes = self.clusters.grouping._place(frame, self.clusters)[0]
        if signals is None:
            return frame, codes, numeric(frame, self.features, allow_missing=True)
        values = np.full((len(frame), len(self.features)), np.nan)
        for k, fitted in self._feature_sets.items():
            if (rows := codes == k).any():
                values[rows] = numeric(_table(frame, signals, rows, fitted), self.features, allow_missing=True)
        return frame, codes, values

    def _chart(self, codes: np.ndarray, values: np.ndarray, test: str, rate: float) -> tuple[np.ndarray, np.ndarray]:
        """Normalised values and log tail probabilities, both (record, feature)."""
        check_probability(rate, "false_alarm_rate")
        normalised, log_p = np.full((2, *values.shape), np.nan)
        for k, healthy in self._healthy.items():
            rows = codes == k
            for j, column in enumerate(healthy.T):
                present = column[~np.isnan(column)]
                if len(present) >= self.detector.min_records and (test != "lognormal" or present.min() > 0):
                    normalised[rows, j], log_p[rows, j] = TESTS[test](present, values[rows, j], rate)
        return normalised, log_p

    def save(self, path: str | Path) -> None:
        """Write one netCDF file, atomically and without pickle.

        Parameters
        ----------
        path
            The file. One already there is replaced.
        """
        header = {"detector": self.detector.to_plain(), "clusters": self.clusters.names, "features": self.features}
        tree = xr.DataTree(plain_dataset(self.clusters._arrays).assign_attrs(header=json.dumps(header)))
        tree["healthy"] = xr.DataTree(plain_dataset({f"cluster_{k}": values for k, values in self._healthy.items()}))
        for k, fitted in self._feature_sets.items():
            tree[f"cluster_{k}"] = fitted._to_tree()
        write_tree(tree, path, _KIND)

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Read what `save` wrote.

        Parameters
        ----------
        path
            The netCDF file.

        Returns
        -------
        DetectorFit
            It gives the same scores as the one that was saved.

        Examples
        --------
        >>> import tempfile
        >>> import bayes_shm as bs
        >>> table = bs.simulate.monitoring_table(100, random_seed=1)
        >>> fit = bs.analysis.classical.Detector().fit(table, features=["f1"])
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fit.save(f"{folder}/detector.nc")
        ...     bs.analysis.classical.DetectorFit.load(f"{folder}/detector.nc").score(table).equals(fit.score(table))
        True
        """
        tree = read_tree(path, _KIND)
        header = json.loads(tree.attrs["header"])
        detector = Detector.from_plain(header["detector"])
        clusters = Clusters(detector.grouping, tuple(header["clusters"]), plain_arrays(tree))
        stored = plain_arrays(tree.children["healthy"])
        healthy = {int(name.removeprefix("cluster_")): values for name, values in stored.items()}
        sets = {k: FittedFeatureSet._from_tree(tree.children[f"cluster_{k}"]) for k in healthy if detector.feature_set}
        return cls(detector, clusters, tuple(header["features"]), healthy, sets)
