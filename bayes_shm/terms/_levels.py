"""An offset for each operating state."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_shm._columns import check_count
from bayes_shm._errors import InputError
from bayes_shm.terms._axis import Inputs, Setting
from bayes_shm.terms._block import Block, Contrasts, simplest
from bayes_shm.terms._term import Term

_RESTARTS = 5  # of k-means, whose single runs often end in a poor optimum


class Clusters(Contrasts, kind="clusters"):
    """Offsets of the clusters whose centres are `points`."""

    def levels(self, inputs: Inputs) -> np.ndarray:
        located, centres = _located(inputs, self.inputs, self.circular), np.asarray(self.points)
        return np.argmin((centres**2).sum(axis=1) - 2 * located @ centres.T, axis=1)


def _located(inputs: Inputs, names: Sequence[str], circular: Sequence[bool]) -> np.ndarray:
    """Conditions as (record, coordinate) points, each circular one on a circle of unit diameter."""
    parts: list[np.ndarray] = []
    for name, wraps in zip(names, circular, strict=True):
        angle = 2 * np.pi * inputs[name]
        parts += [np.cos(angle) / 2, np.sin(angle) / 2] if wraps else [inputs[name]]
    return np.column_stack(parts)


@dataclass(frozen=True, repr=False)
class Levels(Term):
    """A partially pooled offset for each label of a column, or for each cluster of some numeric conditions.

    Parameters
    ----------
    condition
        The column, whose values are taken as labels; or with `clusters`, the numeric columns. Without one there are
        levels for each categorical condition given to `fit`, if there is any.
    clusters
        The number of k-means clusters.
    period
        For clusters, the period of each of the conditions that wraps round, with 0 for the others.
    name, features, prior
        As in `Term`. The prior is that of the offsets, which sum to zero, and replaces their learned scale.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> bs.terms.Levels(["wind", "rpm"], clusters=6).name
    'regime'
    """

    condition: str | tuple[str, ...] = ()
    clusters: int | None = None
    period: tuple[float, ...] = ()

    def _check(self) -> None:
        if self.clusters is not None:
            check_count(self.clusters, "The clusters of Levels", 2)
        if (len(self._conditions) > 1 and self.clusters is None) or (self.clusters and not self.condition):
            raise InputError(f"{self!r} must have one column of labels, or numeric columns together with clusters.")
        if self.period and (len(self.period) != len(self._conditions) or min(self.period) < 0):
            raise InputError(f"The period of {self!r} needs a value for each condition: 0 unless it wraps round.")

    @property
    def _default_name(self) -> str:
        return "regime" if self.clusters else "".join(self._conditions)

    @property
    def _conditions(self) -> tuple[str, ...]:
        return (self.condition,) if isinstance(self.condition, str) else self.condition

    @property
    def _labelled(self) -> tuple[str, ...]:
        return () if self.clusters else self._conditions

    @property
    def _periods(self) -> dict[str, float]:
        return {name: period for name, period in zip(self._conditions, self.period, strict=False) if period}

    def _for_each(self, numeric: Sequence[str], labelled: Sequence[str]) -> list[Term]:
        return [self] if self.condition else [self.replace(condition=name) for name in labelled]

    def _blocks(self, setting: Setting) -> list[Block]:
        names = list(self._conditions)
        if self.clusters is None:
            return [Block(self.name, [simplest(names[0], setting)], "term_scale")]
        from sklearn.cluster import KMeans

        for name in (name for name in names if setting.axes[name].levels is not None):
            raise InputError(
                f"Term {self.name!r} cannot cluster {name!r}, which is categorical. Give it its own Levels."
            )
        circular = [setting.axes[name].circular for name in names]
        located = _located(setting.inputs, names, circular)
        count = min(self.clusters, len(np.unique(located, axis=0)))
        centres = KMeans(count, n_init=_RESTARTS, random_state=0).fit(located).cluster_centers_
        return [Block(self.name, [Clusters(names, count, sorted(centres.tolist()), circular)], "term_scale")]
