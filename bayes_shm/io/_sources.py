"""A file's bytes, unpacked within stated limits, and its kind as told by its content."""

import dataclasses
import fnmatch
import gzip
import io
import os
import re
import zipfile
from pathlib import Path, PurePosixPath

from bayes_shm._errors import FileFormatError, InputError, listing, unknown
from bayes_shm._messages import mention
from bayes_shm.io._notices import advice, naming, refusal

MAX_BYTES = 4 * 2**30  # a file is held in memory whole, and its table takes as much again
MAX_EXPANSION = 200  # measurements pack to a tenth or so, and zeros to a thousandth
ANY_EXPANSION_BELOW = 128 * 2**20  # too little to exhaust the memory, however well it packed
MAX_NESTING = 3  # a gzip file within a zip of zips

_SIGNATURES = {
    b"PAR1": "parquet",
    b"\x93NUMPY": "npy",
    b"TDSm": "tdms",
    b"MATLAB 7.3": "mat73",
    b"MATLAB 5.0": "mat",
    b"\x89HDF\r\n": "hdf5",
    b"CDF\x01": "netcdf3",
    b"CDF\x02": "netcdf3",
    b"\x1f\x8b": "gzip",
}
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "It is an old .xls workbook, or one with a password. Save it as plain .xlsx or CSV.",
    b'"TOB': "It is a Campbell logger's binary table. Convert it to TOA5 with CardConvert.",
    b"CDF\x05": "It is a netCDF file of the CDF-5 kind. Convert it with nccopy -k nc4.",
    b"SQLite format 3": "It is an SQLite database. Export one of its tables as CSV.",
    b"ARROW1": "It is an Arrow or Feather file. Save it as Parquet.",
    b"%PDF": "It is a PDF document. Export the data as CSV.",
    **dict.fromkeys(  # 7-Zip, RAR, bzip2, xz and Zstandard
        (
            b"7z\xbc\xaf",
            b"Rar!\x1a",
            *(b"BZh%d1AY" % level for level in range(1, 10)),
            b"\xfd7zXZ",
            b"\x28\xb5\x2f\xfd",
        ),
        "It is packed in another way than zip or gzip. Unpack it first.",
    ),
    b"TDSh": "It is the index of a TDMS file, and holds no data. Read the .tdms file beside it.",
}
_BINARY_SUFFIXES = {".parquet", ".npy", ".npz", ".tdms", ".nc", ".xlsx", ".uff", ".unv", ".wav", ".mseed"}
# Folders, and what macOS, Windows, Office and LabVIEW leave in them.
_CLUTTER = re.compile(
    r"(?i)/$|(?:^|/)(?:__MACOSX/|\$RECYCLE\.BIN/|System Volume Information/|(?:\.|~\$)[^/]*$)"
    r"|(?:thumbs\.db|desktop\.ini|\.tdms_index|\.lnk|Zone\.Identifier)$"
)
_WAV_START = re.compile(rb"(?s)(?:RIF[FX]|RF64)....WAVE")
# Version 2 has a sequence number, a quality letter, the channel's codes, and a year from 1792 to 2303.
_MINISEED_START = re.compile(rb"(?s)MS\x03|[\d \x00]{6}[DRQM][ \x00].{12}(?:[\x07\x08].|.[\x07\x08])")
_UFF_START = re.compile(rb"[\xef\xbb\xbf\xfe\xff\s]* {4}-1 *[\r\n]+ {2,5}\d+b?\s")


@dataclasses.dataclass(frozen=True)
class Source:
    """One unpacked file; `name` is how messages refer to it."""

    name: str
    data: bytes
    kind: str

    def stream(self) -> io.BytesIO:
        return io.BytesIO(self.data)


def open_sources(path: str | Path, member: str | None, *, several: bool) -> list[Source]:
    """The file, or the files packed in it that match `member`."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, not {type(path).__name__}.")
    file = Path(path).expanduser()
    if file.is_dir():
        raise InputError(f"{path} is a folder. Name a file in it, or use " + mention("bayes_shm.batch") + " for all.")
    if not file.exists():
        raise FileNotFoundError(f"There is no file {path}. Check the path.")
    with naming(str(path)):
        check_size(file.stat().st_size)
        with file.open("rb") as opened:
            data = opened.read() if file.is_file() else _read_up_to(opened, MAX_BYTES)
        return _Unpacker(len(data), several).unpack(str(path), data, member)


def check_size(size: float, packed: int | None = None) -> None:
    """Refuse data that would take more than the limits once read."""
    if size > MAX_BYTES:
        raise FileFormatError(
            f"It holds at least {size / 2**30:.1f} GiB, and the limit is {MAX_BYTES / 2**30:g} GiB a file. Split it."
        )
    if packed is not None and size > _allowance(packed):
        raise FileFormatError(
            f"It would expand from {packed:,} to at least {size:,.0f} bytes, beyond the limit of {MAX_EXPANSION} "
            "times. If it is genuine, store it unpacked and uncompressed."
        )


def _allowance(packed: int) -> int:
    return min(max(MAX_EXPANSION * packed, ANY_EXPANSION_BELOW), MAX_BYTES)


def _read_up_to(stream: io.BufferedIOBase, limit: int) -> bytes:
    collected = io.BytesIO()
    while collected.tell() <= limit and (block := stream.read(2**22)):
        collected.write(block)
    check_size(collected.tell())
    return collected.getvalue()


class _Unpacker:
    """Opens archives within archives, counting all that comes out against the size of the outer file."""

    def __init__(self, packed: int, several: bool) -> None:
        self.packed, self.several, self.expanded = packed, several, 0

    def unpack(self, name: str, data: bytes, member: str | None, depth: int = 0) -> list[Source]:
        kind = _kind(name, data, is_member=depth > 0)
        if kind in ("xlsx", "npz"):
            self._count(sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist()))
        if kind not in ("zip", "gzip"):
            if member is not None:
                raise InputError(advice("member= chooses a file in a zip archive, and this is not one. Leave it out."))
            return [Source(name, data, kind)]
        if depth == MAX_NESTING:
            raise FileFormatError(f"It nests archives beyond the limit of {MAX_NESTING} deep. Unpack it first.")
        if kind == "gzip":
            inner = _read_up_to(gzip.GzipFile(fileobj=io.BytesIO(data)), _allowance(self.packed) - self.expanded)
            self._count(len(inner))
            return self.unpack(name, inner, member, depth + 1)
        archive = zipfile.ZipFile(io.BytesIO(data))
        entries = self._choose(archive, member)
        self._count(sum(entry.file_size for entry in entries))
        return [
            source
            for entry in entries
            for source in self.unpack(f"{name}/{entry.filename}", _extract(archive, entry), None, depth + 1)
        ]

    def _count(self, size: int) -> None:
        self.expanded += size
        check_size(self.expanded, self.packed)

    def _choose(self, archive: zipfile.ZipFile, member: str | None) -> list[zipfile.ZipInfo]:
        entries = {entry.filename: entry for entry in archive.infolist() if not _is_clutter(entry)}
        if not entries:
            raise FileFormatError("The archive holds no files.")
        chosen = sorted(entries)
        if member is not None:
            exact = [name for name in chosen if member in (name, PurePosixPath(name).name)]
            chosen = exact or [name for name in chosen if fnmatch.fnmatch(name.lower(), member.lower())]
            if not chosen:
                raise unknown("member", member, entries)
        if len(chosen) > 1 and not self.several:
            raise refusal(f"The archive holds several files: {listing(chosen)}.", "Choose one with member=.")
        return [entries[name] for name in chosen]


def _extract(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> bytes:
    if entry.flag_bits & 1:
        raise FileFormatError(f"{entry.filename} is protected by a password. Unpack it first.")
    with archive.open(entry) as opened:
        return opened.read(entry.file_size + 1)


def _is_clutter(entry: zipfile.ZipInfo) -> bool:
    return _CLUTTER.search(entry.filename.replace("\\", "/")) is not None


def binary_kind(start: bytes) -> str | None:
    """The format whose signature these first bytes of a file carry, if any."""
    if _WAV_START.match(start):
        return "wav"
    if _MINISEED_START.match(start):
        return "miniseed"
    return next((kind for signature, kind in _SIGNATURES.items() if start.startswith(signature)), None)


def _kind(name: str, data: bytes, *, is_member: bool) -> str:
    if not data:
        raise FileFormatError("The file is empty. Export it again.")
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        names = zipfile.ZipFile(io.BytesIO(data)).namelist()
        if "xl/workbook.xml" in names:
            return "xlsx"
        if "xl/workbook.bin" in names or {"mimetype", "content.xml"} <= set(names):
            raise FileFormatError("It is an .xlsb or OpenDocument file. Save it as .xlsx or CSV.")
        return "npz" if names and all(entry.endswith(".npy") for entry in names) else "zip"
    if refusal := next((reason for start, reason in _UNREADABLE.items() if data.startswith(start)), None):
        raise FileFormatError(refusal)
    if kind := binary_kind(data):
        return kind
    if _UFF_START.match(data[:1000].replace(b"\x00", b"")):
        return "uff"
    suffix = PurePosixPath(name).suffix.lower()
    if suffix == ".mat":
        return "mat"  # version 4 has no signature
    if re.match(rb"\x80[\x02-\x05]", data):
        raise FileFormatError("It is a Python pickle, which can run code and is never opened. Save it as Parquet.")
    if suffix in _BINARY_SUFFIXES or (suffix == ".zip" and not is_member):
        if re.search(rb"[\x00-\x08]", data[:1000]) is None:
            raise FileFormatError(f"It is text, and misnamed as a {suffix} file. If it is a table, rename it to .csv.")
        raise FileFormatError(f"It does not begin as a {suffix} file does. Check its name, or export it again.")
    return "text"
