"""A project's copy of every row that its table has held, so that a table of new rows serves as a growing one does."""

import dataclasses
import json
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._columns import holds_labels
from bayes_shm._errors import InputError, inform
from bayes_shm.io._frames import decode_frame, encode_frame
from bayes_shm.io._store import read_tree, write_tree
from bayes_shm.monitoring.resuming._marks import PLACE, counted, digests, places_in
from bayes_shm.monitoring.resuming._screening import Roles

_KIND = "table of a project's records"  # as it reads in the errors of `read_tree`
# What has become of a row. One is withdrawn when its values turn up again under another time or structure.
LISTED, LEFT, WITHDRAWN = 1, 0, -1


@dataclasses.dataclass(frozen=True, eq=False)
class Records:
    """The `rows` in order of arrival, numbered from 1, and the `standing` of each.

    That is `LISTED` if the latest table holds it, and otherwise `LEFT` or `WITHDRAWN`. `settings` are those that give
    the columns their meaning, and `time` is the column of times.
    """

    rows: pd.DataFrame
    standing: pd.Series
    time: str
    settings: Any

    @classmethod
    def load(cls, path: Path) -> Self:
        tree = read_tree(path, _KIND)
        stored = tree.to_dataset()
        rows = decode_frame(stored)
        standing = pd.Series(stored["standing"].to_numpy(), rows.index)
        return cls(rows, standing, tree.attrs["time"], json.loads(tree.attrs["settings"]))

    def save(self, path: Path) -> None:
        stored = encode_frame(self.rows).assign(standing=("row", self.standing.to_numpy("int8")))
        write_tree(xr.DataTree(stored.assign_attrs(time=self.time, settings=json.dumps(self.settings))), path, _KIND)

    def numbers_in(self, table: pd.DataFrame, roles: Roles) -> list[str]:
        """The columns of a table that should hold numbers, whatever stray text has got into them."""
        return [
            str(name)
            for name, cells in table.items()
            if name not in (roles["time"], roles["group"], "file")
            and cells.dtype.kind not in "mMb"
            and (not holds_labels(cells) or (name in self.rows and _holds_numbers(self.rows[name])))
        ]

    def merged(self, table: pd.DataFrame, roles: Roles, keys: list[str]) -> tuple[Self, pd.Index]:
        """The records with a table's rows, and the numbers of those that were added.

        Where the table has something new for a structure and time, its rows take the place of the earlier ones. Rows
        that differ in one of the columns `keys` are never taken for each other.
        """
        time, group = roles["time"], roles["group"]
        if len(self.rows) and (table[time].dtype.kind == "M") != (self.rows[time].dtype.kind == "M"):
            raise InputError(f"Column {time!r} holds dates in only one of this table and the earlier ones. Correct it.")
        both = pd.concat([one for one in (self.rows, table) if len(one)], ignore_index=True)
        marks = places_in(both, roles).assign(values=_digest(both.drop(columns=list(filter(None, [time, group])))))
        marks["kind"] = np.where(both[time].isna(), marks["values"], _digest(both[keys]) if keys else 0)
        old, new, place = marks[: len(self.rows)], marks[len(self.rows) :], [*PLACE, "kind"]
        same_old, same_new = (counted(one[[*place, "values"]]) for one in (old, new))
        fresh, absent = ~same_new.isin(same_old), ~same_old.isin(same_new)
        at_old, at_new = (digests(one[place]) for one in (old, new))
        replaced = absent & at_old.isin(at_new[fresh])
        # A corrected row keeps its turn in the order of arrival.
        turns = pd.Series(old.index[replaced], counted(old[place][replaced]))
        turn = pd.Series(turns.reindex(counted(new[place][fresh])).to_numpy(), new.index[fresh])
        added, standing = turn.index[turn.isna()], self.standing.to_numpy()
        moved = absent & (standing == LISTED) & _turns_up_again(old, new.loc[added], ~absent)
        if moved.any():
            inform(f"{moved.sum():,} row(s) have been given another time or structure, and are moved.")
        standing = np.select([~absent, moved], [LISTED, WITHDRAWN], np.minimum(standing, LEFT))
        order = pd.concat([old.index.to_series()[~replaced], turn.fillna(turn.index.to_series())]).sort_values().index
        numbers = pd.RangeIndex(1, len(order) + 1, name="row")
        standings = pd.Series(standing, old.index).reindex(order, fill_value=LISTED).set_axis(numbers)
        rows = both.loc[order].set_axis(numbers)
        return dataclasses.replace(self, rows=rows, standing=standings), numbers[order.isin(added)]


def _holds_numbers(values: pd.Series) -> bool:
    return values.dtype.kind == "f" and bool(values.notna().any())


def _digest(rows: pd.DataFrame) -> np.ndarray:
    """A number for each row that is the same for the same values, however a file spelt what is missing."""
    plain = {}
    for name, cells in rows.items():
        if cells.dtype.kind == "O":
            plain[name] = cells.astype(str).where(cells.notna(), "")
        else:
            plain[name] = cells.fillna(np.inf) if cells.dtype.kind == "f" else cells
    return digests(pd.DataFrame(plain, rows.index, copy=False)).to_numpy()


def _turns_up_again(old: pd.DataFrame, added: pd.DataFrame, kept: np.ndarray) -> np.ndarray:
    """Which earlier rows have values that only they had, and that an added row now has.

    Only those count that follow a row which the table still holds, since a frozen logger repeats its values too.
    """
    unique = ~old["values"].duplicated(keep=False) & old["values"].isin(added["values"].drop_duplicates(keep=False))
    return unique.to_numpy() & np.maximum.accumulate(kept)
