"""The saved-file format: one netCDF file with a format number, written atomically, with no pickle."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

import xarray as xr

from bayes_shm._errors import FileFormatError, InputError
from bayes_shm._messages import mention
from bayes_shm._version import __version__

FORMAT_VERSION = 3  # docs/file-format.md says what each format holds


@contextlib.contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only if the block ends without an error."""
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: the folder {target.parent} does not exist. Create it first.")
    if target.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder. Give a file name.")
    scratch = target.with_name(f".{target.stem}.{uuid.uuid4().hex[:8]}.part{target.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def write_bytes(path: str | Path, content: bytes) -> None:
    """Replace a file by a whole new one."""
    with atomic_path(path) as scratch:
        scratch.write_bytes(content)


def write_tree(tree: xr.DataTree, path: str | Path, kind: str) -> None:
    """Save a tree as a file of the given kind, such as `"fit"`."""
    marked = tree.copy()
    marked.attrs.update(bayes_shm_format=FORMAT_VERSION, bayes_shm_kind=kind, bayes_shm_version=__version__)
    with atomic_path(path) as scratch:
        marked.to_netcdf(scratch, engine="h5netcdf")


def read_tree(path: str | Path, kind: str) -> xr.DataTree:
    """Read into memory what `write_tree` saved as this kind."""
    if not Path(path).is_file():
        raise FileNotFoundError(f"There is no file {path}. Check the path.")
    try:
        with xr.open_datatree(path, engine="h5netcdf", phony_dims="sort") as opened:
            _check_header(dict(opened.attrs), path, kind)
            return opened.load()
    except (InputError, PermissionError):
        raise
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise FileFormatError(
            f"{path} cannot be read as a saved {kind}: it is truncated, damaged or not a netCDF-4 file ({error}). "
            "Restore it from a copy, or save it again."
        ) from error


def _check_header(attrs: dict, path: str | Path, kind: str) -> None:
    if "bayes_shm_format" not in attrs:
        cure = "Give a file written by " + mention("save", "save()") + "."
        raise FileFormatError(f"{path} is a netCDF file but was not saved by bayes_shm. " + cure)
    if int(attrs["bayes_shm_format"]) > FORMAT_VERSION:
        raise FileFormatError(
            f"{path} has the newer format {attrs['bayes_shm_format']} (bayes_shm {attrs.get('bayes_shm_version')}); "
            f"this release reads formats up to {FORMAT_VERSION}. Upgrade bayes_shm."
        )
    if attrs.get("bayes_shm_kind") != kind:
        raise FileFormatError(f"{path} holds a saved {attrs.get('bayes_shm_kind')}, not a {kind}. Check the path.")
