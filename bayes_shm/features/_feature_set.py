"""A declared set of features, and the same set once fitted to healthy records."""

import dataclasses
import json
import math
from collections.abc import Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._columns import check_count
from bayes_shm._errors import InputError, listing, warn
from bayes_shm._messages import mention, message_of
from bayes_shm._options import Options, read_toml
from bayes_shm.features._batches import Batch, Records, batches, counted, joined_rows
from bayes_shm.features._families import Feature
from bayes_shm.features.families._autoregression import AR
from bayes_shm.features.families._base import (
    Arrays,
    LearntFeature,
    fingerprints,
    held_out,
    plain_arrays,
    plain_dataset,
    rows_of,
    stacked,
)
from bayes_shm.features.families._energy import AccumulatedEnergy
from bayes_shm.features.families._statistics import Statistics
from bayes_shm.features.fatigue._feature import Rainflow
from bayes_shm.features.signals._conditioning import Conditioning
from bayes_shm.features.signals._quality import Quality
from bayes_shm.features.signals._signals import Signals
from bayes_shm.io._store import read_tree, write_tree

_KIND = "feature set"


@dataclasses.dataclass(frozen=True)
class FeatureSet(Options):
    """The features to take from each record; `extract` applies it.

    Parameters
    ----------
    features
        Entries such as `Statistics()` or `VARResidues(order=16)`. The default is the standard set: four statistics,
        the ninth accumulated-energy band (auto and cross) and four AR coefficients for each channel.
    conditioning
        What is done to the signals first.
    quality
        When a channel counts as broken, which makes every feature that uses it missing.
    channels
        The names of the channels to use; by default all.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> records = bs.simulate.Blade(sensors=(1.4, 2.36)).ambient(3, random_seed=1)
    >>> feature_set = bs.features.FeatureSet([bs.features.Statistics(["rms"]), bs.features.AR(2)], channels=["a2"])
    >>> bs.features.extract(records, feature_set).attrs["features"]
    ['rms_a2', 'ar1_a2', 'ar2_a2']
    """

    features: tuple[Feature, ...] = (Statistics(), AccumulatedEnergy(), AR())
    conditioning: Conditioning = dataclasses.field(default_factory=Conditioning)
    quality: Quality = dataclasses.field(default_factory=Quality)
    channels: tuple[str | int, ...] | None = None

    def _check(self) -> None:
        if not self.features:
            raise InputError("A FeatureSet needs at least one feature, such as Statistics().")
        if self.conditioning.overlap and any(isinstance(feature, Rainflow) for feature in self.features):
            raise InputError("Segments that overlap would have their cycles counted twice. Leave out overlap.")

    @classmethod
    def standard(cls) -> Self:
        """The default set, which suits any vibration record and needs no fitting.

        Returns
        -------
        FeatureSet
            The same as `FeatureSet()`.

        Examples
        --------
        >>> import bayes_shm as bs
        >>> bs.features.FeatureSet.standard().needs_fit
        False
        """
        return cls()

    @classmethod
    def from_toml(cls, path: str | Path) -> Self:
        """Read a file in the form that `to_toml` gives.

        Parameters
        ----------
        path
            The TOML file, with a `[[features]]` table for each entry.

        Returns
        -------
        FeatureSet
            Not yet fitted.

        Examples
        --------
        >>> import tempfile
        >>> from pathlib import Path
        >>> import bayes_shm as bs
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = Path(folder, "features.toml")
        ...     _ = path.write_text(bs.features.FeatureSet([bs.features.AR(order=8)]).to_toml())
        ...     bs.features.FeatureSet.from_toml(path).features[0].order
        8
        """
        options = read_toml(path)
        try:
            return cls.from_plain(options)
        except InputError as error:
            raise InputError(f"In {path}: " + message_of(error)) from error

    @property
    def needs_fit(self) -> bool:
        """Whether any feature is measured against healthy records."""
        return any(isinstance(feature, LearntFeature) for feature in self.features)

    def fit(
        self, healthy: Records, *, sampling_rate: float | None = None, folds: int = 10, progressbar: bool = False
    ) -> "FittedFeatureSet":
        """Learn the references from healthy records.

        Each of `folds` consecutive blocks of records is also scored against references learnt from the others. When
        `extract` meets one of these records again it returns those values, so limits set from them are not too narrow.

        Parameters
        ----------
        healthy
            Signals (record, time, channel), or a list, generator or mapping of records, as for `extract`.
        sampling_rate
            In Hz; not needed if the records' `attrs` hold it.
        folds
            The number of blocks, at least 2.
        progressbar
            Count the records read, on standard error.

        Returns
        -------
        FittedFeatureSet
            To give to `extract`, for these records and for later ones.

        Examples
        --------
        >>> import bayes_shm as bs
        >>> healthy = bs.simulate.Blade().ambient(10, random_seed=1)
        >>> fitted = bs.features.FeatureSet([bs.features.VARResidues(order=8)]).fit(healthy)
        >>> bs.features.extract(healthy, fitted).attrs["features"]
        ['var_r2', 'var_box_m']
        """
        check_count(folds, "folds", 2)
        learnt = {k: feature for k, feature in enumerate(self.features) if isinstance(feature, LearntFeature)}
        summaries: dict[int, list[Arrays]] = {k: [] for k in learnt}
        first, prints = None, []
        with self._batches(healthy, sampling_rate, progressbar) as stream:
            for batch in stream:
                first = first or batch.signals
                _check_rate(batch.signals, first.sampling_rate)
                prints.append(fingerprints(batch.raw.values))
                for k, feature in learnt.items():
                    summaries[k].append(feature._summarise(feature._inputs(batch.signals)))
        assert first is not None
        references, training = {}, {}
        for k, feature in learnt.items():
            references[k], columns = _fit_feature(feature, summaries.pop(k), feature._inputs(first).channels, folds)
            training.update({feature.prefix + name: values for name, values in columns.items()})
        held = pd.DataFrame(training, np.concatenate(prints))
        channels = tuple(map(str, first.channels))
        return FittedFeatureSet(self, first.sampling_rate, channels, references, held[~held.index.duplicated()])

    def _batches(
        self, records: Records, sampling_rate: float | None, progressbar: bool
    ) -> AbstractContextManager[Iterator[Batch]]:
        stream = batches(records, sampling_rate, self.channels, self.conditioning, self.quality)
        return counted(stream, shown=progressbar)

    def _columns(self, batch: Batch, references: dict[int, Arrays]) -> pd.DataFrame:
        columns: Arrays = {}
        for k, feature in enumerate(self.features):
            inputs = feature._inputs(batch.unfiltered if isinstance(feature, Rainflow) else batch.signals)
            if isinstance(feature, LearntFeature):
                found = feature._score(feature._summarise(inputs), references[k], inputs.channels)
            else:
                found = feature._columns(inputs)
            if repeated := [name for name in found if feature.prefix + name in columns]:
                raise InputError(f"Two features both give {listing(repeated, 3)}. Give one of them a prefix.")
            columns.update({feature.prefix + name: values for name, values in found.items()})
        text = {name: columns.pop(name) for name in list(columns) if columns[name].dtype == object}
        return pd.DataFrame(np.column_stack(list(columns.values())), columns=list(columns)).assign(**text)

    def _table(self, records: Records, sampling_rate: float | None, progressbar: bool) -> pd.DataFrame:
        if self.needs_fit:
            kinds = [feature.kind for feature in self.features if isinstance(feature, LearntFeature)]
            raise InputError(
                f"The features {listing(kinds)} are measured against healthy records. "
                "Call fitted = feature_set.fit(healthy) first, and use what it returns."
            )
        with self._batches(records, sampling_rate, progressbar) as stream:
            return joined_rows((batch, self._columns(batch, {})) for batch in stream)


def _check_rate(signals: Signals, expected: float) -> None:
    if not math.isclose(signals.sampling_rate, expected, rel_tol=1e-4):
        raise InputError(
            f"A record has a sampling rate of {signals.sampling_rate:g} Hz, but the healthy ones have "
            f"{expected:g} Hz. Bring them to one rate with "
            + mention("conditioning.resample_to", "Conditioning(resample_to=...)")
            + "."
        )


def _fit_feature(feature: LearntFeature, parts: list[Arrays], channels: pd.Index, folds: int) -> tuple[Arrays, Arrays]:
    """Fit on the records in which none of the feature's channels is flagged; score the others as new ones."""
    if len({tuple(values.shape[1:] for values in part.values()) for part in parts}) > 1:
        raise InputError(
            f"The {feature.kind} feature needs records of one length. Cut them with "
            + mention("conditioning.segment_duration", "Conditioning(segment_duration=...)")
            + "."
        )
    summaries = stacked(parts)
    whole = np.all([np.isfinite(values).reshape(len(values), -1).all(axis=1) for values in summaries.values()], axis=0)
    count, least = int(whole.sum()), feature._least_records()
    if count < 2 or min((~held).sum() for held in held_out(count, folds)) < least:
        raise InputError(
            f"The {feature.kind} feature needs at least {math.ceil(least * folds / (folds - 1))} healthy "
            f"records with no flagged channel, but has {count} of {len(whole)}. Give more, or find the broken "
            "channels with "
            + mention("quality_flags")
            + " and leave them out with "
            + mention("set.channels", "channels=[...]")
            + "."
        )
    if whole.all():
        return feature._fit(summaries, channels, folds)
    warn(f"The {feature.kind} reference leaves out {len(whole) - count} of {len(whole)} records for flagged channels.")
    reference, columns = feature._fit(rows_of(summaries, whole), channels, folds)
    both = stacked([columns, feature._score(rows_of(summaries, ~whole), reference, channels)])
    return reference, rows_of(both, np.argsort(np.argsort(~whole, kind="stable")))


@dataclasses.dataclass(frozen=True, eq=False)
class FittedFeatureSet:
    """A `FeatureSet` with the references it learnt; made by `FeatureSet.fit` and applied by `extract`.

    Attributes
    ----------
    feature_set
        The declaration.
    sampling_rate, channels
        Those of the conditioned healthy records, which later ones must share.
    references
        The learnt arrays, under the position of their feature in the set.
    held_out
        The healthy records' out-of-sample values, indexed by a fingerprint of each record.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> hits = bs.simulate.Blade().impact(5, random_seed=1)
    >>> fitted = bs.features.FeatureSet([bs.features.WaveformIndices()]).fit(hits)
    >>> fitted.sampling_rate, fitted.channels, len(fitted.held_out)
    (256.0, ('a1',), 5)
    """

    feature_set: FeatureSet
    sampling_rate: float
    channels: tuple[str, ...]
    references: dict[int, Arrays] = dataclasses.field(repr=False)
    held_out: pd.DataFrame = dataclasses.field(repr=False)

    def save(self, path: str | Path) -> None:
        """Write one netCDF file, atomically and without pickle.

        Parameters
        ----------
        path
            The file. One already there is replaced.
        """
        write_tree(self._to_tree(), path, _KIND)

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Read what `save` wrote.

        Parameters
        ----------
        path
            The netCDF file.

        Returns
        -------
        FittedFeatureSet
            It gives the same features as the one that was saved.

        Examples
        --------
        >>> import tempfile
        >>> import bayes_shm as bs
        >>> hits = bs.simulate.Blade().impact(5, random_seed=1)
        >>> fitted = bs.features.FeatureSet([bs.features.WaveformIndices()]).fit(hits)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fitted.save(f"{folder}/set.nc")
        ...     loaded = bs.features.FittedFeatureSet.load(f"{folder}/set.nc")
        >>> bs.features.extract(hits, loaded).equals(bs.features.extract(hits, fitted))
        True
        """
        return cls._from_tree(read_tree(path, _KIND))

    def _to_tree(self) -> xr.DataTree:
        header = {
            "feature_set": self.feature_set.to_plain(),
            "sampling_rate": self.sampling_rate,
            "channels": self.channels,
            "columns": list(self.held_out.columns),
        }
        held = {"fingerprints": self.held_out.index.to_numpy(), "held_out": self.held_out.to_numpy(float)}
        groups = {f"reference_{k}": plain_dataset(arrays) for k, arrays in self.references.items()}
        return xr.DataTree.from_dict({"/": plain_dataset(held).assign_attrs(header=json.dumps(header))} | groups)

    @classmethod
    def _from_tree(cls, tree: xr.DataTree) -> Self:
        header = json.loads(tree.attrs["header"])
        references = {int(name.removeprefix("reference_")): plain_arrays(node) for name, node in tree.children.items()}
        held = pd.DataFrame(tree["held_out"].values, tree["fingerprints"].values, header["columns"])
        feature_set = FeatureSet.from_plain(header["feature_set"])
        return cls(feature_set, header["sampling_rate"], tuple(header["channels"]), references, held)

    def _table(self, records: Records, sampling_rate: float | None, progressbar: bool) -> pd.DataFrame:
        declared = self.feature_set.replace(channels=self.channels)
        with declared._batches(records, sampling_rate, progressbar) as stream:
            return joined_rows((batch, self._columns(batch)) for batch in stream)

    def _columns(self, batch: Batch) -> pd.DataFrame:
        _check_rate(batch.signals, self.sampling_rate)
        columns = self.feature_set._columns(batch, self.references)
        if self.references:
            at = self.held_out.index.get_indexer(fingerprints(batch.raw.values))
            columns.loc[at >= 0, self.held_out.columns] = self.held_out.to_numpy()[at[at >= 0]]
        return columns
