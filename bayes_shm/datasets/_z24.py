"""The natural frequencies of the Z24 bridge, before and after it was damaged."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pooch

from bayes_shm._errors import FileFormatError
from bayes_shm.io._tables import read_table

_NAME = "Z24Full2.mat"
_URL = (
    f"https://raw.githubusercontent.com/AlessandroFC15/TCC1/7e412aa3d967e2c2451820def8083b8a12f0b9b6/database/{_NAME}"
)
_SHA256 = "94f4172b8a864f57ba05e6acf8fdcb64d519e9364030e47829071aafcd84b0ef"
_LAST_HEALTHY, _FIRST_DAMAGED = 3462, 3475
_CREDIT = (
    "Z24 bridge: measured by KU Leuven and EMPA in the SIMCES project. "
    "This copy is from the GitHub repository AlessandroFC15/TCC1."
)


def z24(*, cache: str | os.PathLike[str] | None = None) -> pd.DataFrame:
    """The Z24 bridge in Switzerland: four natural frequencies and the temperature, with real damage at the end.

    The records are in time order and about an hour apart, with gaps and no time stamps. The file `z24/Z24Full2.mat` is
    taken from the folder that the variable `BAYES_SHM_DATA` names, if it is there. Otherwise its 254 kB are downloaded
    from GitHub once and kept. Either way its checksum is verified. The data are not under this library's licence:
    credit KU Leuven and EMPA, and ask them before any commercial use.

    Parameters
    ----------
    cache
        The folder that keeps the download; by default `bayes_shm` in the user's cache folder.

    Returns
    -------
    pandas.DataFrame
        3,932 rows, numbered from 1, with the frequencies `f1` to `f4` in Hz, the mean of seven thermometers as `temp`
        in °C, and `state`. That is `"healthy"` up to row 3462, `"damaged"` from row 3475 and `"unknown"` between them.
        `attrs` holds the `credit` and the `units`.

    Raises
    ------
    OSError
        If the file is not at hand and cannot be downloaded.
    FileFormatError
        If the file is not the published one.
    """
    path = _local_copy() or _download(Path(pooch.os_cache("bayes_shm") if cache is None else cache))
    table = read_table(path, variables=["data", "temp"]).rename(columns=lambda name: name.replace("data_", "f"))
    table.index = pd.RangeIndex(1, len(table) + 1, name="row")
    known = [table.index <= _LAST_HEALTHY, table.index >= _FIRST_DAMAGED]
    table["state"] = np.select(known, ["healthy", "damaged"], "unknown")
    table.attrs = {"credit": _CREDIT, "units": dict.fromkeys(["f1", "f2", "f3", "f4"], "Hz") | {"temp": "°C"}}
    return table


def _local_copy() -> Path | None:
    folder = os.environ.get("BAYES_SHM_DATA")
    if not folder or not (path := Path(folder, "z24", _NAME)).is_file():
        return None
    if pooch.file_hash(str(path)) != _SHA256:
        raise FileFormatError(
            f"{path} is not the published file, so the labels may not fit it. Replace it with {_URL}, "
            "or read it with bs.read_table."
        )
    return path


def _download(cache: Path) -> Path:
    by_hand = f"On another network, save {_URL} as z24/{_NAME} in a folder, and name that folder in BAYES_SHM_DATA."
    try:
        return Path(pooch.retrieve(_URL, f"sha256:{_SHA256}", fname=_NAME, path=cache))
    except OSError as error:
        raise OSError(f"The Z24 data could not be downloaded into {cache}. {by_hand}") from error
    except ValueError as error:
        raise FileFormatError(f"The download is not the published Z24 file, and was not kept. {by_hand}") from error
