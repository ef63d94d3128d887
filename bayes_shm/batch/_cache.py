"""The results of an archive's files, kept in SQLite so that each is safe from the moment it is done."""

import contextlib
import dataclasses
import json
import sqlite3
import zlib
from collections.abc import Iterator
from pathlib import Path

from bayes_shm._errors import FileFormatError, InputError
from bayes_shm._messages import from_plain, to_plain

_APPLICATION_ID = 0x4253484D  # "BSHM"
_FORMAT = 1  # of the table below; a cache of another is refused
_SCHEMA = """CREATE TABLE IF NOT EXISTS results (
    settings TEXT, file BLOB, stamp TEXT, digest TEXT, summary BLOB, rows BLOB, PRIMARY KEY (settings, file)
)"""


@dataclasses.dataclass(frozen=True)
class Outcome:
    """What became of one file: its rows, as the bytes of a structured array of `layout`, or why it failed.

    `digest` identifies the file's content, and is empty for a failure that may pass, such as a lost connection.
    """

    digest: str = ""
    rows: bytes = b""
    layout: str = ""
    sampling_rate: float | None = None
    failure: str | None = None
    notes: tuple[str, ...] = ()


class Cache:
    """The outcomes under one digest of the settings. Those under other settings stay, should they be wanted again."""

    def __init__(self, connection: sqlite3.Connection, settings: str) -> None:
        self._connection, self._settings = connection, settings

    def has_only_other_settings(self) -> bool:
        used = {row[0] for row in self._connection.execute("SELECT DISTINCT settings FROM results")}
        return bool(used) and self._settings not in used

    def known(self, file: str) -> tuple[str, str]:
        """The stamp and digest that the file had when it was done, or empty text."""
        query = "SELECT stamp, digest FROM results WHERE settings = ? AND file = ?"
        return self._connection.execute(query, self._key(file)).fetchone() or ("", "")

    def put(self, file: str, stamp: str, outcome: Outcome) -> None:
        failure, notes = outcome.failure and to_plain(outcome.failure), [to_plain(note) for note in outcome.notes]
        summary = json.dumps([outcome.layout, outcome.sampling_rate, failure, notes])
        row = (*self._key(file), stamp, outcome.digest, zlib.compress(summary.encode(), 1), outcome.rows)
        self._connection.execute("INSERT OR REPLACE INTO results VALUES (?, ?, ?, ?, ?, ?)", row)

    def restamp(self, file: str, stamp: str) -> None:
        query = "UPDATE results SET stamp = ? WHERE settings = ? AND file = ?"
        self._connection.execute(query, (stamp, *self._key(file)))

    def get(self, file: str) -> Outcome:
        query = "SELECT digest, summary, rows FROM results WHERE settings = ? AND file = ?"
        digest, summary, rows = self._connection.execute(query, self._key(file)).fetchone()
        layout, sampling_rate, failure, notes = json.loads(zlib.decompress(summary))
        return Outcome(
            digest, rows, layout, sampling_rate, failure and from_plain(failure), tuple(map(from_plain, notes))
        )

    def _key(self, file: str) -> tuple[str, bytes]:
        return self._settings, file.encode(errors="surrogateescape")


def is_cache(path: Path, start: bytes) -> bool:
    """Whether a file that begins with these bytes is a cache, or the journal that SQLite keeps beside one."""
    if path.name.endswith("-journal"):
        return path.with_name(path.name.removesuffix("-journal")).is_file()
    return start.startswith(b"SQLite format 3") and start[68:72] == _APPLICATION_ID.to_bytes(4)


@contextlib.contextmanager
def open_cache(path: str | Path | None, settings: str) -> Iterator[Cache]:
    """The cache in a file, or in a temporary one if `path` is None."""
    if path is not None and not Path(path).parent.is_dir():
        raise InputError(f"Cannot write {path}: the folder {Path(path).parent} does not exist. Create it first.")
    try:
        with contextlib.closing(sqlite3.connect(path or "", timeout=60, autocommit=True)) as connection:
            _prepare(connection, path)
            yield Cache(connection, settings)
    except sqlite3.OperationalError as error:
        raise InputError(f"The cache {path} cannot be used ({error}). Name a file on a disk you can write.") from error
    except sqlite3.DatabaseError as error:
        raise FileFormatError(f"{path} is damaged or is not a cache ({error}). Name another file.") from error


def _prepare(connection: sqlite3.Connection, path: str | Path | None) -> None:
    application, version, tables = (
        connection.execute(query).fetchone()[0]
        for query in ("PRAGMA application_id", "PRAGMA user_version", "SELECT count(*) FROM sqlite_master")
    )
    if tables and (application, version) != (_APPLICATION_ID, _FORMAT):
        raise FileFormatError(f"{path} is not a cache of this release of bayes_shm. Name another file.")
    connection.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
    connection.execute(f"PRAGMA user_version = {_FORMAT}")
    connection.execute("PRAGMA journal_mode = TRUNCATE")
    connection.execute("PRAGMA synchronous = NORMAL")
    connection.execute(_SCHEMA)
