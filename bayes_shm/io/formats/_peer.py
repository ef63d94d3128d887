"""Strong-motion records in the PEER format: AT2, VT2 and DT2, whose samples run along the lines."""

import re

import numpy as np

from bayes_shm._errors import FileFormatError
from bayes_shm.io._found import Found
from bayes_shm.io._notices import warn
from bayes_shm.io._reading import Reading
from bayes_shm.io.formats._blocks import header_number
from bayes_shm.io.formats._channels import Channel, side_by_side
from bayes_shm.io.time._rates import rate_of_step

_COUNT_AND_STEP = (
    rb"NPTS ?= *(?P<count>\d{1,12})[ \t,;]+DT ?= *(?P<step>[\d.]+(?:E[-+]?\d+)?)"
    rb"|(?P<old_count>\d{1,12})[ \t]+(?P<old_step>[\d.]+(?:E[-+]?\d+)?)[ \t]+NPTS, *DT"
)
SIGNATURE = re.compile(rb"(?i)(?P<title>(?:.*\n){0,8}?)[ \t\"]*(?:" + _COUNT_AND_STEP + rb").*\n(?=\s*[-+.\d])")
# Fixed widths leave no space before a minus sign.
_NUMBER = re.compile(rb"[-+]?(?:\d+\.?\d*|\.\d+)(?:[EeDd][-+]?\d+)?")
_QUANTITY = re.compile(r"(?i)(acceleration|velocity|displacement)\b.*?\b(?:units of|in(?! units)) +([a-z][\w/^*]*)")


def read_peer(data: bytes, reading: Reading) -> Found:
    """The one channel, named for its quantity."""
    header = SIGNATURE.match(data)
    assert header is not None
    count = int(header["count"] or header["old_count"])
    step = header_number((header["step"] or header["old_step"]).decode(), "DT")
    body = data[header.end() :]
    if strange := re.search(rb"[^\s,;]+", _NUMBER.sub(b" ", body)):
        raise FileFormatError(f"Its samples include {strange[0][:20].decode(errors='replace')!r}. Correct the file.")
    values = np.array(_NUMBER.findall(body.upper().replace(b"D", b"E")), dtype=float)
    if len(values) < count:
        raise FileFormatError(f"It has {len(values)} of the {count} samples that it announces, so it is truncated.")
    if values[count:].any():  # zeros only fill the last line
        warn(f"it has {len(values)} samples but announces {count}; all are kept.")
        count = len(values)
    about = _QUANTITY.search(header["title"].decode())
    name, unit = (about[1].lower(), about[2].lower()) if about else ("acceleration", "")
    return side_by_side([Channel(name, values[:count], unit, rate=rate_of_step(step))], reading)
