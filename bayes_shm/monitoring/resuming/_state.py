"""What `score --state` and a project remember from one run to the next, and the file that holds it."""

import dataclasses
import hashlib
import json
import zlib
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_shm._errors import DamagedFileError, FileFormatError, InputError, inform, warn
from bayes_shm.io._store import write_bytes
from bayes_shm.monitoring._fit import MonitoredFit
from bayes_shm.monitoring.resuming._ledger import Ledger
from bayes_shm.monitoring.resuming._marks import PLACE, digests, key_of, places_of

_FORMAT = 2  # docs/file-format.md says what each format holds


class OtherFitError(InputError):
    """The state was made with another fit."""


@dataclasses.dataclass(frozen=True, eq=False)
class State:
    """The monitor's state after the older rows, and the newer rows themselves.

    The monitor takes rows in time order and cannot go back. So its state is saved as it was some way before the latest
    row, and the rows since are kept. A late or corrected row can then be put among them. Older rows are *settled*.

    Attributes
    ----------
    evidence
        The text that `fit.monitor` resumes from, after the settled rows.
    ledgers
        Which those rows were, for each structure.
    recent
        The plain rows after them, which each run gives to the monitor again.
    unplaced
        The digests of what was reported once and is not judged: rows that have no time or were set aside, and files.
    alone
        The structure and key of the latest rows that were set aside for following a long gap, which vouch for the next.
    levels
        For each structure, and the key of each of its repairs: the level last learnt after it.
    options
        What the monitor was told, to see when that changes.
    start
        The key of the last time before monitoring began: that of a training row, or of one that the first run left out.
    whole
        Whether the ledgers list every settled row, which they do not in a state that began in format 1.
    unlisted
        Whether it was just read from format 1, so that its ledgers are empty.
    """

    evidence: str | None = None
    ledgers: dict[str, Ledger] = dataclasses.field(default_factory=dict)
    recent: pd.DataFrame | None = None
    unplaced: list[int] = dataclasses.field(default_factory=list)
    levels: dict[str, dict[str, list[float]]] = dataclasses.field(default_factory=dict)
    options: dict[str, Any] | None = None
    start: int | None = None
    whole: bool = True
    alone: list[list[Any]] = dataclasses.field(default_factory=list)
    unlisted: bool = False

    @classmethod
    def load(cls, path: Path, fit: MonitoredFit) -> Self:
        """The state in a file, or a fresh one if there is no file yet."""
        if not path.exists():
            return cls()
        try:
            stored = json.loads(path.read_bytes())
            if (number := stored.pop("bayes_shm_state")) > _FORMAT:
                raise FileFormatError(f"{path} was written by a newer bayes_shm. Upgrade.")
            if stored.pop("checksum", None) not in (None, _checksum({"bayes_shm_state": number, **stored})):
                raise ValueError("its checksum differs")
            if number == 1:
                ledgers = {name: Ledger(key_of(fit, end, "the state")) for name, end in stored["latest"].items()}
                return cls(stored["evidence"], ledgers, whole=False, unlisted=True)
            if stored.pop("fit") != fingerprint(fit):
                raise OtherFitError(f"{path} comes from another fit. Use that fit, or delete the file to start afresh.")
            stored["ledgers"] = {name: Ledger.from_plain(one) for name, one in stored["ledgers"].items()}
            stored["recent"] = pd.DataFrame({name: _decoded(**one) for name, one in stored["recent"].items()})
            return cls(**stored)
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError, zlib.error) as error:
            raise DamagedFileError(
                f"{path} is damaged, has been edited, or is not a state written by score. Restore it from a copy, or "
                "name a new file and give all the rows since monitoring began."
            ) from error

    def places(self, fit: MonitoredFit) -> pd.DataFrame:
        """The `structure` and `key` of the rows that the monitor has been given."""
        parts = [pd.DataFrame({"structure": name, "key": one.judged}) for name, one in self.ledgers.items()]
        recent = fit.data[:0] if self.recent is None or self.recent.empty else self.recent
        return pd.concat([*parts, places_of(fit, recent)], ignore_index=True)

    def without(self, fit: MonitoredFit, places: pd.DataFrame) -> Self:
        """The state without the rows at these places. If any has settled, the evidence of all settled rows goes too."""
        unwanted = digests(places[PLACE])
        held = digests(self.places(fit)).isin(unwanted)
        if not held.any():
            return self
        warn(f"{held.sum():,} row(s) that were judged before no longer count, and are taken out of the evidence.")
        settled = len(held) - (0 if self.recent is None else len(self.recent))
        state = dataclasses.replace(self, recent=None if self.recent is None else self.recent[~held[settled:]])
        return dataclasses.replace(state, evidence=None, ledgers={}, levels={}) if held[:settled].any() else state

    def mentioning(self, things: pd.DataFrame) -> tuple[np.ndarray, Self]:
        """Which rows of a list no earlier run has reported, and the state that has reported them."""
        marks = digests(things)
        is_new = ~marks.isin(self.unplaced)
        return is_new, dataclasses.replace(self, unplaced=[*self.unplaced, *marks[is_new].tolist()])

    def starting(self, fit: MonitoredFit, table: pd.DataFrame, chosen: pd.DataFrame) -> Self:
        """On a first run, the state that begins with the chosen rows of the table."""
        if self.ledgers or self.options is not None:
            return self
        first = places_of(fit, chosen.dropna(subset=fit.columns["time"]))["key"].min()
        keys = pd.concat([places_of(fit, rows)["key"] for rows in (table, fit.data)])
        return dataclasses.replace(self, start=int(keys[keys < first].max())) if (keys < first).any() else self

    def since_start(self, fit: MonitoredFit, data: pd.DataFrame) -> pd.DataFrame:
        """The rows less those from before monitoring began, which are not late."""
        if self.start is None:
            return data
        before = (places_of(fit, data)["key"] <= self.start) & data[fit.columns["time"]].notna()
        if before.any():
            inform(f"{before.sum():,} row(s) are from before monitoring began with this state, and are left out.")
        return data[~before]

    def save(self, path: Path, fit: MonitoredFit) -> None:
        stored = {"bayes_shm_state": _FORMAT, "fit": fingerprint(fit), **vars(self)}
        stored["ledgers"] = {name: ledger.to_plain() for name, ledger in self.ledgers.items()}
        stored["recent"] = {} if self.recent is None else {name: _encoded(one) for name, one in self.recent.items()}
        del stored["unlisted"]
        stored["checksum"] = _checksum(stored)
        write_bytes(path, json.dumps(stored, separators=(",", ":"), allow_nan=False).encode())


def fingerprint(fit: MonitoredFit) -> str:
    """What tells a baseline's fit from any other."""
    return hashlib.sha256(np.asarray(fit.draws("sigma"), "<f8").tobytes()).hexdigest()[:16]


def _checksum(stored: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(stored, sort_keys=True).encode()).hexdigest()


def _encoded(values: pd.Series) -> dict[str, Any]:
    plain = values.astype("int64") if values.dtype.kind in "mM" else values.astype(object).where(values.notna(), None)
    return {"dtype": "object" if values.dtype.kind == "O" else str(values.dtype), "values": plain.tolist()}


def _decoded(dtype: str, values: list[Any]) -> pd.Series:
    return pd.Series(np.array(values, dtype), dtype=dtype)
