"""What `score --state` remembers between runs: the evidence so far, and the last judged time of each structure."""

import dataclasses
import json
from pathlib import Path
from typing import Any, Self

import pandas as pd

from bayes_shm._columns import column, labels
from bayes_shm._errors import FileFormatError, InputError
from bayes_shm.io._store import atomic_path

_FORMAT = 1


@dataclasses.dataclass(frozen=True)
class State:
    """`evidence` is the text that `fit.monitor` resumes from; `latest` holds dates as ISO text, or numbers."""

    evidence: str | None = None
    latest: dict[str, str | float] = dataclasses.field(default_factory=dict)

    @classmethod
    def load(cls, path: Path, fit: Any) -> Self:
        """The state in a file, or a fresh one if there is no file yet."""
        if not hasattr(fit, "monitor") or not fit.columns.get("time"):
            raise InputError("--state needs a Baseline fitted with a time column, to tell which rows are new.")
        if not path.parent.is_dir():
            raise InputError(f"Cannot write {path}: the folder {path.parent} does not exist. Create it first.")
        if not path.exists():
            return cls()
        try:
            stored = json.loads(path.read_bytes())
            if stored["bayes_shm_state"] <= _FORMAT:
                return cls(stored["evidence"], dict(stored["latest"]))
        except (ValueError, KeyError, TypeError) as error:
            raise FileFormatError(f"{path} is not a state written by score. Name another file.") from error
        raise FileFormatError(f"{path} was written by a newer bayes_shm. Upgrade.")

    def save(self, path: Path) -> None:
        with atomic_path(path) as scratch:
            scratch.write_text(json.dumps({"bayes_shm_state": _FORMAT, **vars(self)}), encoding="utf-8")

    def newer_rows(self, fit: Any, data: pd.DataFrame) -> pd.DataFrame:
        if not self.latest:
            return data
        times = column(data, fit.columns["time"])
        ends = {name: pd.Timestamp(end) if isinstance(end, str) else end for name, end in self.latest.items()}
        seen = pd.Series(False, data.index)
        for name, own in times.groupby(_structures(fit, data)):
            if name in ends:
                seen[own.index] = own <= ends[name]
        if seen.all():
            raise InputError(f"No row is newer than {times.max()}, which was judged before. Has the logger stopped?")
        return data[~seen]

    def after(self, fit: Any, judged: pd.DataFrame, evidence: str | None) -> Self:
        """The state once these rows are in the evidence."""
        ends = column(judged, fit.columns["time"]).groupby(_structures(fit, judged)).max()
        latest = {str(name): end.isoformat() if isinstance(end, pd.Timestamp) else end for name, end in ends.items()}
        return type(self)(evidence, self.latest | latest)


def _structures(fit: Any, data: pd.DataFrame) -> pd.Series:
    group = fit.columns.get("group")
    return pd.Series(labels(data, group, allow_missing=True) if group else "", data.index)
