"""In an environment with core dependencies only, each feature of an extra must say how to install it."""

import sys
import zipfile
from pathlib import Path

import bayes_shm as bs

Path("log.tdms").write_bytes(b"TDSm" + bytes(64))
Path("log.mseed").write_bytes(b"MS\x03" + bytes(64))
with zipfile.ZipFile("table.xlsx", "w") as book:
    book.writestr("xl/workbook.xml", "<workbook/>")
table = bs.simulate.monitoring_table(50)
fit = bs.load_spec("baseline-mahalanobis").fit(table, ["f1"])
USES = [
    ("loggers", lambda: bs.read_recording("log.tdms")),
    ("loggers", lambda: bs.read_recording("log.mseed")),
    ("tables", lambda: bs.read_table("table.xlsx")),
    ("dask", lambda: bs.compare({"a": fit, "b": fit}, by="time", client=object())),
    ("fem", lambda: bs.simulate.plate_strains("I")),
]
for extra, use in USES:
    try:
        use()
    except ImportError as error:
        if f"pip install '.[{extra}]'" not in str(error):
            raise
        print(error)
    else:
        sys.exit(f"The {extra} extra is not installed, yet nothing said so.")
