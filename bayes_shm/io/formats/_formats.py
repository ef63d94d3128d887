"""The reader for each format. Text is tried against the signatures of loggers before its layout is guessed."""

import contextlib
import functools
import re
from collections.abc import Callable

from bayes_shm._errors import InputError
from bayes_shm.io._found import Found
from bayes_shm.io._notices import advice, warn
from bayes_shm.io._reading import Reading
from bayes_shm.io._sources import Source
from bayes_shm.io.formats import _catman, _lvm, _odisi, _peer, _toa5
from bayes_shm.io.formats._arrays import read_numpy, read_parquet
from bayes_shm.io.formats._hdf5 import read_hdf5
from bayes_shm.io.formats._matlab import read_matlab
from bayes_shm.io.formats._miniseed import read_miniseed
from bayes_shm.io.formats._netcdf import read_netcdf
from bayes_shm.io.formats._tdms import read_tdms
from bayes_shm.io.formats._uff import read_uff
from bayes_shm.io.formats._variables import Stored, as_signals, as_table
from bayes_shm.io.formats._wav import read_wav
from bayes_shm.io.formats._workbook import read_workbook
from bayes_shm.io.text._encoding import as_utf8
from bayes_shm.io.text._text import read_delimited

_SIGNED_BYTES = 2**14  # holds the longest signature, which is ODiSI's whole header
_TITLE_LINES = 3  # that someone may have typed above a logger's own header


def read_found(source: Source, reading: Reading, *, as_recording: bool) -> Found:
    """The file's table as it stands. For a recording, only what was sampled together."""
    match source.kind:
        case "text":
            return _read_text(as_utf8(source.data, reading.encoding), reading, as_recording)
        case "xlsx":
            return read_workbook(source, reading)
        case "parquet":
            return read_parquet(source)
        case "tdms":
            return read_tdms(source, reading)
        case "wav":
            return read_wav(source, reading)
        case "uff":
            return read_uff(source, reading, as_recording=as_recording)
        case "miniseed":
            return read_miniseed(source, reading, as_recording=as_recording)
    stored = _read_arrays(source, reading)
    if stored is None:
        return read_netcdf(source, reading, as_recording=as_recording)
    return (as_signals if as_recording else as_table)(stored, reading)


def _read_arrays(source: Source, reading: Reading) -> Stored | None:
    if source.kind in ("npy", "npz"):
        return Stored(read_numpy(source))
    if source.kind in ("mat", "mat73"):
        return Stored(read_matlab(source))
    return read_hdf5(source, reading) if source.kind == "hdf5" else None


def _read_text(data: bytes, reading: Reading, as_recording: bool) -> Found:
    if data[:1000].lstrip()[:3] == b"```":
        data = re.sub(rb"(?m)^```.*$", b"", data)
    signed = _signed(data, as_recording)
    if signed is None:
        return read_delimited(data, reading)
    kind, read = signed
    if reading.header_line is None:
        return read(reading)
    with contextlib.suppress(InputError):
        if (found := read(reading)).names_line == reading.header_line:
            return found
    warn(f"it looks like a {kind}" + advice(" file, but is read as plain text because of header_line=."))
    return read_delimited(data, reading)


def _signed(data: bytes, as_recording: bool) -> tuple[str, Callable[[Reading], Found]] | None:
    """The name and the reader of the format whose signature the text carries, if any."""
    formats = (
        ("TOA5", _toa5.SIGNATURE, _toa5.read_toa5),
        ("LabVIEW", _lvm.SIGNATURE, functools.partial(_lvm.read_lvm, as_recording=as_recording)),
        ("catman", _catman.SIGNATURE, _catman.read_catman),
        ("PEER", _peer.SIGNATURE, _peer.read_peer),
        ("ODiSI", _odisi.SIGNATURE, _odisi.read_odisi),
    )
    start = 0
    for line in range(_TITLE_LINES + 1):
        for kind, signature, read in formats:
            if signature.match(data, start, start + _SIGNED_BYTES):
                return kind, functools.partial(read, b"\n" * line + data[start:])
        start = data.find(b"\n", start) + 1
    return None
