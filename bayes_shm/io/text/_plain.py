"""A quick parser for the usual recording: complete rows of numbers, perhaps after an ISO time stamp."""

import io
import re

import numpy as np
import pandas as pd

from bayes_shm.io._reading import Reading
from bayes_shm.io.text._layout import TextLayout
from bayes_shm.io.text._numbers import is_number

_ISO_STAMP = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d[:\d.]*")  # without a zone
_ONE_PIECE = 2**23  # bytes; parsing in pieces saves memory, but joining them takes time
_ROWS = 20  # that must be plain first; a shorter file gains nothing from this parser


def read_plain(data: bytes, layout: TextLayout, decimal: str | None, reading: Reading) -> pd.DataFrame | None:
    """The columns by number, or None if any line is irregular, which pandas detects because each type is fixed."""
    rows = [row.cells for row in layout.sample[:_ROWS]]
    names = layout.names or [""] * len(rows[0])
    if len(rows) < _ROWS or any(len(row) != len(names) or not all(row) for row in rows) or not data.endswith(b"\n"):
        return None
    if layout.separator in (" ", decimal) or not all(is_number(str(code)) for code in reading.missing or ()):
        return None
    columns = list(zip(*rows, strict=True))
    is_dated = reading.date_format is None and all(map(_ISO_STAMP.fullmatch, columns[0]))
    texts = ["".join(cells) for cells in columns]
    if any(text.strip("0123456789+-.,eE") for text in texts[is_dated:]):
        return None
    kinds = {j: "float64" if text.strip("0123456789+-") else "int64" for j, text in enumerate(texts)}
    stream = io.BytesIO(data)
    for _ in range(layout.data_line):
        stream.readline()
    try:
        frame = pd.read_csv(
            stream,
            sep=layout.separator,
            header=None,
            decimal=decimal or ".",
            na_filter=False,
            low_memory=len(data) > _ONE_PIECE,
            dtype=kinds | ({0: "S32"} if is_dated else {}),
        )
        if is_dated:
            frame.isetitem(0, _iso_stamps(frame[0].to_numpy("S32")))
    except (ValueError, OverflowError):
        return None
    return frame


def _iso_stamps(cells: np.ndarray) -> np.ndarray:
    """NumPy parses these without making a Python string of each, but must be kept from zones and far-off years."""
    codes = cells.view(np.uint8).reshape(len(cells), -1)
    century = 10 * (codes[:, 0] - ord("0")) + (codes[:, 1] - ord("0"))
    text = cells.tobytes()
    has_zone = b"Z" in text or b"+" in text or np.count_nonzero(codes == ord("-")) != 2 * len(cells)
    is_padded = np.count_nonzero(codes == ord(" ")) != np.count_nonzero(codes[:, len("2024-05-21")] == ord(" "))
    if has_zone or is_padded or century.min() < 17 or century.max() > 21:
        raise ValueError("not plain time stamps")
    return cells.astype("datetime64[ns]")
