"""WAV files, as sound cards and acoustic-emission recorders write them."""

import io
import struct

import numpy as np

from bayes_shm._errors import FileFormatError
from bayes_shm.io._found import Found
from bayes_shm.io._notices import warn
from bayes_shm.io._reading import Reading
from bayes_shm.io._sources import Source
from bayes_shm.io.formats._channels import Channel, side_by_side

_UNKNOWN_LENGTH = (0, 2**32 - 1)  # of a recording that was never closed, or one of the RF64 kind


def read_wav(source: Source, reading: Reading) -> Found:
    """The channels `0`, `1` and so on; whole numbers become fractions of full scale."""
    from scipy.io import wavfile

    try:
        rate, samples = wavfile.read(io.BytesIO(_only_samples(source)))
    except (ValueError, ZeroDivisionError, TypeError) as error:
        raise FileFormatError(f"The WAV file cannot be read ({error}). Save it as PCM or floating point.") from error
    if samples.dtype.kind in "iu":
        limits = np.iinfo(samples.dtype)
        half = (limits.max - limits.min + 1) / 2
        samples = (samples - (limits.min + half)) / half
    with np.errstate(invalid="ignore"):  # a signalling NaN
        columns = samples.astype(float).reshape(len(samples), -1).T
    channels = [Channel(str(j), values, rate=float(rate) or None) for j, values in enumerate(columns)]
    return side_by_side(channels, reading)


def _only_samples(source: Source) -> bytes:
    """The file with just its format and its whole frames, since SciPy remarks on any other chunk."""
    data, order = source.data, ">" if source.data.startswith(b"RIFX") else "<"
    position, layout, long_size = 12, b"", 0
    while position + 8 <= len(data):
        name, size = struct.unpack_from(f"{order}4sI", data, position)
        position += 8
        if name == b"fmt ":
            layout = data[position - 8 : position + size + size % 2]
        elif name == b"ds64":
            long_size = int.from_bytes(data[position + 8 : position + 16], "little")
        elif name == b"data" and len(layout) >= 24:
            frame, left = struct.unpack_from(f"{order}H", layout, 20)[0], len(data) - position
            size = (long_size or left + 1) if size in _UNKNOWN_LENGTH else size
            if not frame or not (frames := min(size, left) // frame):
                break
            if size > left:
                warn(f"the file is cut short or was never closed. Its {frames} whole samples are kept.")
            body = b"WAVE" + layout + struct.pack(f"{order}4sI", b"data", frames * frame)
            head = struct.pack(f"{order}4sI", b"RIFX" if order == ">" else b"RIFF", len(body) + frames * frame)
            return head + body + data[position : position + frames * frame]
        position += size + size % 2
    raise FileFormatError("The WAV file holds no samples; it may be truncated. Restore it from a copy.")
