"""A compact list of one structure's settled rows, by which a late or corrected one is recognised years later."""

import base64
import dataclasses
import zlib
from typing import Any, Self

import numpy as np
import pandas as pd

_BLOCK = 500  # rows to a checksum: ten years of ten-minute rows then take under 30 kB


def _none() -> np.ndarray:
    return np.zeros(0, np.int64)


@dataclasses.dataclass(frozen=True, eq=False)
class Ledger:
    """The times of the rows seen up to `until`: those `judged`, and those `lacking` a condition or their features.

    Values are not kept, only a checksum for each block of rows. Blocks end at the times `edges`, but for the last,
    which is still growing, and `sums` has the sum of the digests in each. Times are keys, and methods take tables, as
    `marks_of` gives them.
    """

    until: int
    judged: np.ndarray = dataclasses.field(default_factory=_none)
    lacking: np.ndarray = dataclasses.field(default_factory=_none)
    edges: np.ndarray = dataclasses.field(default_factory=_none)
    sums: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(1, np.int64))

    def unseen(self, marks: pd.DataFrame) -> pd.Series:
        """The rows that are new here, or can now be judged for the first time."""
        keys, ready = marks["key"], marks["ready"]
        copies = np.searchsorted(self.judged, keys, "right") - np.searchsorted(self.judged, keys, "left")
        beyond = marks.groupby(["key", "ready"]).cumcount() >= copies
        return beyond & (ready | ~keys.isin(self.lacking))

    def altered(self, marks: pd.DataFrame) -> pd.Series:
        """The rows of each block that is all there and has other values than it had."""
        known = marks[marks["ready"] & ~self.unseen(marks)]
        size = len(self.sums)
        whole = np.bincount(self._blocks(known["key"]), minlength=size) == np.bincount(
            self._blocks(self.judged), minlength=size
        )
        differs = whole & (self._summed(known) != self.sums)
        return pd.Series(differs[self._blocks(known["key"])], known.index).reindex(marks.index, fill_value=False)

    def is_within(self, marks: pd.DataFrame) -> bool:
        """Whether there is a row for every time that was judged."""
        return bool(np.isin(self.judged, marks["key"]).all())

    def with_rows(self, marks: pd.DataFrame) -> Self:
        """The ledger with rows that it has not seen."""
        ready = marks[marks["ready"]]
        judged, edges = np.sort(np.concatenate([self.judged, ready["key"]])), self.edges.tolist()
        while (end := (np.searchsorted(judged, edges[-1], "right") if edges else 0) + _BLOCK) <= len(judged):
            edges.append(max([judged[end - 1], *self.judged[-1:]]))  # rows already summed stay in their block
        grown = dataclasses.replace(
            self,
            until=int(np.max(marks["key"].to_numpy(), initial=self.until)),
            judged=judged,
            lacking=np.union1d(np.setdiff1d(self.lacking, ready["key"]), marks["key"][~marks["ready"]]),
            edges=np.array(edges, np.int64),
            sums=np.pad(self.sums, (0, len(edges) - len(self.edges))),
        )
        return dataclasses.replace(grown, sums=grown.sums + grown._summed(ready))

    def with_values(self, marks: pd.DataFrame) -> Self:
        """The ledger with the present values of the rows that `altered` found."""
        touched = np.isin(np.arange(len(self.sums)), self._blocks(marks["key"]))
        return dataclasses.replace(self, sums=np.where(touched, self._summed(marks), self.sums))

    def _blocks(self, keys: Any) -> np.ndarray:
        return np.searchsorted(self.edges, keys)

    def _summed(self, marks: pd.DataFrame) -> np.ndarray:
        sums = np.zeros(len(self.sums), np.int64)
        np.add.at(sums, self._blocks(marks["key"]), marks["digest"].to_numpy())
        return sums

    def to_plain(self) -> dict[str, Any]:
        return {name: value if name == "until" else _packed(value) for name, value in vars(self).items()}

    @classmethod
    def from_plain(cls, stored: dict[str, Any]) -> Self:
        arrays = {name: _unpacked(stored[name]) for name in ("judged", "lacking", "edges", "sums")}
        return cls(int(stored["until"]), **arrays)


def _packed(values: np.ndarray) -> str:
    """Evenly spaced times have equal differences, which compress to almost nothing."""
    return base64.b64encode(zlib.compress(np.diff(values, prepend=0).astype("<i8").tobytes())).decode()


def _unpacked(text: str) -> np.ndarray:
    return np.cumsum(np.frombuffer(zlib.decompress(base64.b64decode(text)), "<i8"))
