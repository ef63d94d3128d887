"""Replaces several files of a folder together or not at all.

The new files are written into a subfolder, beside copies of the old ones and a list of both. They are then moved into
place one by one. Until that list is deleted the change can be undone, by this process if it fails, or by the next if
this one is killed.
"""

import contextlib
import itertools
import json
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from bayes_shm.io._store import write_bytes, writing


class Transaction:
    """Use it through `transaction`. Names are paths from the folder."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._pending = folder, folder / ".pending"
        self._list = self._pending / "files.json"
        self.names: list[str] = []

    @contextlib.contextmanager
    def file(self, name: str) -> Iterator[Path]:
        """A path at which to write the new version of a file. If the block fails, that file stays as it is."""
        with writing(self._folder / name):
            yield self._at("new", name)
        self.names.append(name)

    def write(self, name: str, content: bytes) -> None:
        with self.file(name) as path:
            write_bytes(path, content)

    def keep(self, name: str, copy: str | None = None) -> Path:
        """Keep the present version of a file as `copy`, or under the first free name such as `fit.1.nc`."""
        numbered = (name.replace(".", f".{number}.", 1) for number in itertools.count(1))
        copy = copy or next(one for one in numbered if not (self._folder / one).exists())
        with self.file(copy) as path:
            _link(self._folder / name, path)
        return self._folder / copy

    def apply(self) -> None:
        """Move the new files into place."""
        existed = {name: (self._folder / name).exists() for name in self.names}
        for name in filter(existed.get, existed):
            with writing(self._folder / name):
                _link(self._folder / name, self._at("old", name))
        with writing(self._folder):
            write_bytes(self._list, json.dumps(existed).encode())
        for name in existed:
            with writing(target := self._folder / name):
                target.parent.mkdir(exist_ok=True)
                self._at("new", name).replace(target)

    def undo(self) -> None:
        """Put back whatever an unfinished change has replaced."""
        existed = json.loads(self._list.read_bytes()) if self._list.exists() else {}
        for name in existed:
            if self._at("new", name).exists():
                continue
            with writing(target := self._folder / name):
                if not existed[name]:
                    target.unlink(missing_ok=True)
                elif self._at("old", name).exists():
                    self._at("old", name).replace(target)
        self.finish()

    def finish(self) -> None:
        self._list.unlink(missing_ok=True)
        shutil.rmtree(self._pending, ignore_errors=True)

    def _at(self, side: str, name: str) -> Path:
        path = self._pending / side / name
        path.parent.mkdir(parents=True, exist_ok=True)
        return path


@contextlib.contextmanager
def transaction(folder: Path) -> Iterator[Transaction]:
    """The block writes its files and calls `apply`. The change is undone unless the block then ends without error."""
    change = Transaction(folder)
    try:
        yield change
    except BaseException:
        with contextlib.suppress(OSError):  # the next run tries again, and the first error is the one to report
            change.undo()
        raise
    change.finish()


def _link(source: Path, target: Path) -> None:
    """A second name for a file, which takes no space; or a copy, on a disk that has no such links."""
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)
