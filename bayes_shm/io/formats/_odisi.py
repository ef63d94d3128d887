"""The text export of Luna's ODiSI, a row of strain or temperature along an optical fibre for each scan."""

import re

import numpy as np
import pandas as pd

from bayes_shm._errors import FileFormatError, listing
from bayes_shm.io._found import Found
from bayes_shm.io._notices import NO_ROWS, warn
from bayes_shm.io._reading import Reading, fold, make_distinct
from bayes_shm.io.formats._blocks import as_numbers, cell_at, cells_of, header_number, read_block
from bayes_shm.io.text._stated_rates import rates_in_text
from bayes_shm.io.time._zones import zone_in_preamble

SIGNATURE = re.compile(rb"(?ims)(?=.{0,1000}ODiSI).*?^\"?-{10,}+[ \t,;\"]*\n+\"?(?:Tare|x-axis|Gage/Segment Name)")
_RULE = re.compile(rb"(?m)^\"?-{10,}[ \t,;\"]*\n")  # the dashes that end the preamble
_FIRST_SCAN = re.compile(rb'(?m)^"?\d')
_LABELS = 3  # the time, the kind of row and the kind of sensor


def read_odisi(data: bytes, reading: Reading) -> Found:
    """The times and the gauges, which go by their names or else their positions. The tare is not applied again."""
    rule = _RULE.search(data)
    scan = rule and _FIRST_SCAN.search(data, rule.end())
    if rule is None or scan is None:
        raise FileFormatError(NO_ROWS)
    preamble, lines = data[: rule.start()].decode(), data[rule.end() : scan.start()].decode().strip().split("\n")
    mark = re.search(r"[\t;,]", lines[0])
    separator = reading.separator or (mark[0] if mark else "\t")
    stated = filter(None, (cells_of(line, separator) for line in preamble.split("\n")))
    about = {fold(cells[0]).rstrip(": "): cell_at(cells, 1) for cells in stated}
    rows = {fold(cells[0]): cells[_LABELS:] for line in lines if (cells := cells_of(line, separator))}
    positions, named = rows.get("x-axis", []), rows.get("gage/segment name", [])
    count = max(map(len, rows.values()))
    names = make_distinct(
        [cell_at(named, j) or cell_at(positions, j).replace(",", ".") or str(j) for j in range(count)]
    )
    first_line = data.count(b"\n", 0, scan.start()) + 1
    block = read_block(data[scan.start() :], first_line, separator, _LABELS + count, reading)
    kinds = block[1].astype("string").fillna("").str.strip('" ').str.lower()
    if len(others := kinds[kinds != "measurement"].unique()):
        warn(f"the rows of {listing(others)} are left out, for being no measurements.")
        block = block[kinds == "measurement"].reset_index(drop=True)
    gauges = block.iloc[:, _LABELS:]
    if any(kind.kind not in "iuf" for kind in gauges.dtypes):
        gauges = pd.DataFrame({j: as_numbers(gauges[j], name, reading) for j, name in zip(gauges, names, strict=True)})
    frame = pd.DataFrame(gauges.to_numpy(float), columns=names)
    frame.insert(0, "time", block[0].astype("string").str.strip('" '), allow_duplicates=True)
    notes = {
        key: {
            name: np.nan if fold(cell) in ("", "nan") else header_number(cell, label)
            for name, cell in zip(names, rows[label], strict=False)
        }
        for key, label in (("positions", "x-axis"), ("tare", "tare"))
        if label in rows
    }
    units = dict.fromkeys(names, about.get("units", ""))
    rates = rates_in_text(re.sub(r"(?i) per channel", "", preamble), separator, ".", reading)
    return Found(frame, units, notes, rates, timezone=zone_in_preamble(preamble))
