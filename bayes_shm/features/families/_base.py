"""What a declared feature is, and how one that learns from healthy records scores them out of sample."""

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._errors import InputError, listing, unknown
from bayes_shm._messages import mention
from bayes_shm._options import Options
from bayes_shm.features.signals._signals import Signals

type Arrays = dict[str, np.ndarray]

_FAMILIES: dict[str, type["Feature"]] = {}


@dataclasses.dataclass(frozen=True)
class Feature(Options):
    """One entry of a `FeatureSet`: a family of features with its settings.

    Parameters
    ----------
    channels
        The names of the channels to use; by default all.
    prefix
        Text put before each column name, to tell two entries of one kind apart.

    Examples
    --------
    Every family of features takes these two options.

    >>> import bayes_shm as bs
    >>> records = bs.simulate.Blade(sensors=(1.4, 2.36)).ambient(3, random_seed=1)
    >>> tip = bs.features.Statistics(["rms"], channels=["a2"], prefix="tip_")
    >>> bs.features.extract(records, bs.features.FeatureSet([tip])).attrs["features"]
    ['tip_rms_a2']
    """

    kind: ClassVar[str]

    channels: tuple[str | int, ...] | None = dataclasses.field(default=None, kw_only=True)
    prefix: str = dataclasses.field(default="", kw_only=True)

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            _FAMILIES.setdefault(cls.kind, cls)

    def to_plain(self) -> dict[str, Any]:
        """The options, under the `kind` that names this family in TOML.

        Returns
        -------
        dict
            Lists and scalars by option name. Options that are None or empty text are left out.

        Examples
        --------
        >>> import bayes_shm as bs
        >>> bs.features.AR(order=8).to_plain()
        {'kind': 'ar', 'order': 8}
        """
        return {"kind": self.kind} | {name: value for name, value in super().to_plain().items() if value != ""}

    @classmethod
    def from_plain(cls, options: Any) -> Any:
        """The feature that a table with a `kind` declares.

        Parameters
        ----------
        options
            A mapping of `kind`, such as `"ar"` or `"statistics"`, and that family's options.

        Returns
        -------
        Feature
            Of the class that `kind` names.

        Examples
        --------
        >>> import bayes_shm as bs
        >>> bs.features.Feature.from_plain({"kind": "ar", "order": 8}) == bs.features.AR(order=8)
        True
        """
        kinds = {kind: family for kind, family in _FAMILIES.items() if issubclass(family, cls)}
        if not isinstance(options, Mapping):
            raise InputError(f"A feature is an object such as Statistics() or a table with a kind, not {options!r}.")
        kind = options.get("kind", getattr(cls, "kind", ""))
        if not isinstance(kind, str) or kind not in kinds:
            raise unknown("feature kind", kind, sorted(kinds))
        return super(Feature, kinds[kind]).from_plain({name: options[name] for name in options if name != "kind"})

    def _inputs(self, signals: Signals) -> Signals:
        return signals if self.channels is None else signals.select(self.channels)

    def _columns(self, signals: Signals) -> Arrays:
        """A value for each record under each column name. Flagged channels arrive as NaN and must spread it."""
        raise NotImplementedError


@dataclasses.dataclass(frozen=True)
class LearntFeature(Feature):
    """A feature measured against a reference from healthy records.

    Each record is reduced once to a small summary; references are learnt from summaries alone, which makes
    refitting without some of the records cheap.
    """

    def _least_records(self) -> int:
        """How many records a reference needs."""
        return 1

    def _summarise(self, signals: Signals) -> Arrays:
        raise NotImplementedError

    def _learn(self, summaries: Arrays) -> Arrays:
        raise NotImplementedError

    def _score(self, summaries: Arrays, reference: Arrays, channels: pd.Index) -> Arrays:
        raise NotImplementedError

    def _fit(self, summaries: Arrays, channels: pd.Index, folds: int) -> tuple[Arrays, Arrays]:
        """The reference, and each record's columns against a reference learnt without it."""
        parts = [
            self._score(rows_of(summaries, held), self._learn(rows_of(summaries, ~held)), channels)
            for held in held_out(len(next(iter(summaries.values()))), folds)
        ]
        return self._learn(summaries), stacked(parts)


class FeatureNames(list[str]):
    """The list kept in a table's `attrs`, which pandas would otherwise copy name by name at every column access."""

    def __deepcopy__(self, memo: dict[int, Any]) -> "FeatureNames":
        return FeatureNames(self)


def held_out(n_records: int, folds: int) -> Iterator[np.ndarray]:
    """Masks of consecutive blocks, so that overlapping or similar neighbours are held out together."""
    block = np.arange(n_records) * min(folds, n_records) // n_records
    return (block == fold for fold in range(block[-1] + 1))


def fingerprints(records: np.ndarray) -> np.ndarray:
    """A number for each record along the first axis, by which a training record is known again."""
    digests = (hashlib.sha256(np.ascontiguousarray(record, "<f8").data).digest()[:8] for record in records)
    return np.frombuffer(b"".join(digests), "<i8")


def rows_of(arrays: Arrays, rows: np.ndarray) -> Arrays:
    """The same records of each array."""
    return {name: values[rows] for name, values in arrays.items()}


def stacked(parts: list[Arrays]) -> Arrays:
    """The records of several parts, one after another."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def by_channel(arrays: Mapping[str, np.ndarray], channels: pd.Index) -> Arrays:
    """Columns `<name>_<channel>` from arrays of shape (record, channel)."""
    return {f"{name}_{channel}": values[:, k] for name, values in arrays.items() for k, channel in enumerate(channels)}


def led_by(reference: str | int, channels: Sequence[str | int] | None, signals: Signals) -> Signals:
    """The reference channel, followed by the other chosen ones."""
    names = signals.channels if channels is None else channels
    return signals.select([reference, *(name for name in names if str(name) != str(reference))])


def plain_dataset(arrays: Arrays) -> xr.Dataset:
    """Arrays in a form that can be saved, each with dimensions of its own."""
    return xr.Dataset({name: ([f"{name}_{k}" for k in range(np.ndim(item))], item) for name, item in arrays.items()})


def plain_arrays(node: xr.DataTree) -> Arrays:
    """The inverse of `plain_dataset`."""
    return {str(name): variable.to_numpy() for name, variable in node.data_vars.items()}


def check_choices(chosen: Sequence[str], valid: Sequence[str], what: str) -> None:
    """Refuse an empty choice, or a name that is not on offer."""
    if not chosen:
        raise InputError(f"Name at least one {what} among {listing(valid)}.")
    for name in chosen:
        if name not in valid:
            raise unknown(what, name, valid)


def require_samples(signals: Signals, least: int, purpose: str) -> None:
    """Refuse records too short for a purpose."""
    if signals.n_samples < least:
        raise InputError(
            f"Records of {signals.n_samples} samples are too short for {purpose}, which needs {least}. "
            "Use longer records or a lower setting."
        )


def require_same_length(found: np.ndarray, learnt: np.ndarray, kind: str) -> None:
    """Refuse records whose length differs from that of the healthy ones."""
    if (found != learnt).any():
        raise InputError(
            f"The {kind} feature was fitted on records of {int(learnt)} samples, but these have "
            f"{int(found[found != learnt][0])}. Cut them to one length with "
            + mention("conditioning.segment_duration", "Conditioning(segment_duration=...)")
            + "."
        )


def lengths(signals: Signals) -> np.ndarray:
    """The number of samples, once for each record."""
    return np.full(len(signals.values), signals.n_samples)


def mahalanobis(points: np.ndarray, mean: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Squared distances of points (..., dimension), whatever the units of the dimensions."""
    scale = np.sqrt(np.einsum("...ii->...i", covariance))
    scale = np.where(scale > 0, scale, 1)
    precision = np.linalg.pinv(covariance / (scale[..., :, None] * scale[..., None, :]), hermitian=True)
    offsets = (points - mean) / scale
    return np.einsum("...i,...ij,...j->...", offsets, precision, offsets)
