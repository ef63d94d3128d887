"""The saved-file format: one netCDF file with a format number and a checksum, written atomically, with no pickle."""

import contextlib
import hashlib
import io
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

import xarray as xr

from bayes_shm._errors import DamagedFileError, FileFormatError, InputError
from bayes_shm._messages import mention
from bayes_shm._version import __version__

FORMAT_VERSION = 4  # docs/file-format.md says what each format holds
# These follow the netCDF data, where other readers ignore them, and then comes the SHA-256 of those data.
_TRAILER = b"\nbayes_shm sha256 "
_HDF5 = b"\x89HDF\r\n\x1a\n"  # the first bytes of every netCDF-4 file
_CLOSE_IT = ". If the file is open in another program, such as a spreadsheet, close it"  # Windows locks open files


@contextlib.contextmanager
def writing(path: str | Path) -> Iterator[None]:
    """Make the system's errors in a block name this file, and not a scratch file or none at all."""
    try:
        yield
    except OSError as error:
        cause = (error.strerror or str(error)).removesuffix(_CLOSE_IT)
        advice = _CLOSE_IT if isinstance(error, PermissionError) else ""
        raise type(error)(error.errno, cause + advice, str(path)) from error


@contextlib.contextmanager
def locked(path: Path, busy: str) -> Iterator[None]:
    """Hold a lock that the system frees when the process ends, however it ends. `busy` begins the refusal."""
    import filelock

    lock = filelock.FileLock(path)
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout as error:
        raise InputError(f"{busy}, so this one has done nothing. Try again when that has ended.") from error
    try:
        yield
    finally:
        lock.release()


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
        with writing(path):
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
    buffer = io.BytesIO()  # HDF5 may crash the process if a write to disk fails, so it is given none to make
    marked.to_netcdf(buffer, engine="h5netcdf")
    buffer.seek(0, os.SEEK_END)
    buffer.write(_TRAILER + hashlib.sha256(buffer.getbuffer()).hexdigest().encode())
    write_bytes(path, buffer.getvalue())


def read_tree(path: str | Path, kind: str) -> xr.DataTree:
    """Read into memory what `write_tree` saved as this kind."""
    if not Path(path).is_file():
        raise FileNotFoundError(f"There is no file {path}. Check the path.")
    try:
        _check_sum(Path(path))
        with xr.open_datatree(path, engine="h5netcdf", phony_dims="sort") as opened:
            _check_header(dict(opened.attrs), path, kind)
            return opened.load()
    except (InputError, PermissionError):
        raise
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise DamagedFileError(
            f"{path} cannot be read as a saved {kind}: it is truncated, damaged or not a netCDF-4 file ({error}). "
            "Restore it from a copy, or save it again."
        ) from error


def _check_sum(path: Path) -> None:
    """Compare a file with its checksum before HDF5 reads it. One with nothing after its data has none, and passes."""
    content = memoryview(path.read_bytes())
    if content[: len(_HDF5)] != _HDF5 or len(content) == len(_HDF5):
        raise ValueError("it does not begin as one")
    at = {0: 40, 1: 44}.get(content[8], 28)  # where each version of HDF5's superblock states the end of the data
    end = int.from_bytes(content[at : at + 8], "little")
    if len(content) != end and content[end:] != _TRAILER + hashlib.sha256(content[:end]).hexdigest().encode():
        raise ValueError("it is shorter than it should be" if len(content) < end else "its checksum differs")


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
