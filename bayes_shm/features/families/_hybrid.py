"""The Mahalanobis distance of the four residues together (Häckell 2015)."""

import dataclasses
from typing import ClassVar

import numpy as np
import pandas as pd

from bayes_shm._errors import InputError
from bayes_shm.features.families._base import Arrays, LearntFeature, held_out, mahalanobis
from bayes_shm.features.families._subspace import SubspaceResidues
from bayes_shm.features.families._var_residues import VARResidues
from bayes_shm.features.signals._signals import Signals


@dataclasses.dataclass(frozen=True)
class HybridResidues(LearntFeature):
    """The two columns of `var`, the two of `subspace`, and their squared Mahalanobis distance, `hybrid`.

    The mean and covariance are those of the healthy records' out-of-sample residues.

    Parameters
    ----------
    var, subspace
        The settings of the two parts, without `channels` or `prefix` of their own.
    channels
        The names of the channels to use; by default all.
    prefix
        Text put before each column name, to tell two entries of one kind apart.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> healthy = bs.simulate.Blade(sensors=(1.4, 2.36)).ambient(12, random_seed=1)
    >>> fitted = bs.features.FeatureSet([bs.features.HybridResidues()]).fit(healthy)
    >>> bs.features.extract(healthy, fitted).attrs["features"]
    ['var_r2', 'var_box_m', 'subspace_epsilon', 'subspace_gamma', 'hybrid']
    """

    kind: ClassVar[str] = "hybrid_residues"

    var: VARResidues = dataclasses.field(default_factory=VARResidues)
    subspace: SubspaceResidues = dataclasses.field(default_factory=SubspaceResidues)

    def _check(self) -> None:
        if any(part.channels is not None or part.prefix for part in (self.var, self.subspace)):
            raise InputError("Give channels and prefix to HybridResidues itself, not to its var or subspace.")

    def _least_records(self) -> int:
        return 6

    def _summarise(self, signals: Signals) -> Arrays:
        return self.var._summarise(signals) | self.subspace._summarise(signals)

    def _fit(self, summaries: Arrays, channels: pd.Index, folds: int) -> tuple[Arrays, Arrays]:
        var, subspace = (part._fit(summaries, channels, folds) for part in (self.var, self.subspace))
        columns = var[1] | subspace[1]
        points = np.column_stack(list(columns.values()))
        distances = [mahalanobis(points[held], *_moments(points[~held])) for held in held_out(len(points), folds)]
        mean, covariance = _moments(points)
        reference = var[0] | subspace[0] | {"hybrid_mean": mean, "hybrid_covariance": covariance}
        return reference, columns | {"hybrid": np.concatenate(distances)}

    def _score(self, summaries: Arrays, reference: Arrays, channels: pd.Index) -> Arrays:
        columns = self.var._score(summaries, reference, channels) | self.subspace._score(summaries, reference, channels)
        points = np.column_stack(list(columns.values()))
        return columns | {"hybrid": mahalanobis(points, reference["hybrid_mean"], reference["hybrid_covariance"])}


def _moments(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return points.mean(axis=0), np.cov(points.T)
