"""Universal files: functions of time or frequency (data set 58), and mode shapes (55) with their nodes (15, 2411)."""

import dataclasses
import re
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_shm._errors import FileFormatError, import_extra, listing
from bayes_shm.io._found import Found
from bayes_shm.io._notices import warn
from bayes_shm.io._reading import Reading, match_name
from bayes_shm.io._sources import Source
from bayes_shm.io.formats._channels import SPECTRUM, Channel, side_by_side
from bayes_shm.io.text._encoding import as_utf8
from bayes_shm.io.time._rates import hertz_in, simplest_rate
from bayes_shm.io.time._stamps import is_stamp
from bayes_shm.io.time._starts import takes_date_format
from bayes_shm.io.time._time_names import seconds_in

type DataSet = dict[str, Any]

_FUNCTION, _SHAPE, _NODES, _COORDINATE_SYSTEMS = 58, 55, (15, 2411), (18, 2420)  # the numbers of data sets
_DIRECTIONS = ("", "X", "Y", "Z", "RX", "RY", "RZ")  # by their code in data set 58
_COMPONENTS = ("ux", "uy", "uz", "rx", "ry", "rz")  # in the order of data set 55
_TIME_FUNCTIONS = (0, 1)  # the function types "unknown" and "time response" of data set 58
_FUNCTION_NAMES = {2: "autospectrum", 3: "cross spectrum", 4: "FRF", 5: "transmissibility", 6: "coherence", 9: "PSD"}
_CORRELATIONS = (7, 8)  # the function types of auto- and cross-correlation
_FREQUENCY_AXIS = 18  # the code of frequency among the types of axis
_DATE_RESOLUTION = 1.0  # seconds, to which UFF writes its dates


def read_uff(source: Source, reading: Reading, *, as_recording: bool) -> Found:
    """The functions side by side, or else the mode shapes; `variables` chooses if a file has both."""
    if not re.search(rb"\n {4}58b", source.data):  # text throughout, so an editor may have saved it
        text = re.sub(rb"(?m)^([-+.\dEe ]*\d) +$", rb"\1", as_utf8(source.data, reading.encoding))
        source = dataclasses.replace(source, data=text)
    sets, kinds = _data_sets(source.data)
    present = [name for name, kind in (("functions", _FUNCTION), ("modes", _SHAPE)) if kind in kinds]
    if not present:
        raise FileFormatError(
            f"It holds the data sets {listing(sorted(kinds))}, and only 58 and 55 are read. Export those."
        )
    if reading.variables and len(present) > 1:
        present = [match_name(reading.variables[0], present, "variable")]
    if present == ["modes"]:
        return _mode_shapes(sets, bool(kinds & set(_COORDINATE_SYSTEMS)))
    if len(present) > 1 and not as_recording:
        warn("its mode shapes are left out.", "Choose with variables='modes' or variables='functions'.")
    functions = [entry for entry in sets if entry["type"] == _FUNCTION]
    channels = _told_apart([_channel(entry, source, reading) for entry in functions], functions)
    timed = [channel for channel in channels if channel.axis == "time"]
    if as_recording and 0 < len(timed) < len(channels) and reading.channels is None:
        warn(f"{len(channels) - len(timed)} spectra are left out.", "Choose with channels=.")
    is_mixed = as_recording and bool(timed) and reading.channels is None
    return side_by_side(timed if is_mixed else channels, reading, slack=_DATE_RESOLUTION)


def _data_sets(data: bytes) -> tuple[list[DataSet], set[int]]:
    """The data sets that are used, and the numbers of all that the file has."""
    pyuff = import_extra("pyuff", "loggers", "Reading UFF files")
    with tempfile.TemporaryDirectory() as folder:  # pyuff reads only from a path
        path = Path(folder, "record.uff")
        path.write_bytes(data)
        file = pyuff.UFF(str(path))
        if hasattr(file, "read_datasets"):  # the names from pyuff 2.8 on
            read, kinds = file.read_datasets, file.get_dataset_types()
        else:
            read, kinds = file.read_sets, file.get_set_types()
        used = (_FUNCTION, _SHAPE, *_NODES) if _SHAPE in kinds else (_FUNCTION,)
        sets = [read(int(i)) for i in np.flatnonzero(np.isin(kinds, used))]
    is_short = any(len(entry["data"]) != entry["num_pts"] for entry in sets if entry["type"] == _FUNCTION)
    if is_short or not data.rstrip().endswith(b"-1"):
        raise FileFormatError("The UFF file is truncated: its last data set is incomplete. Export it again.")
    return sets, set(map(int, kinds))


def _place(entry: DataSet, role: str) -> str:
    node, direction = entry[f"{role}_node"], int(entry[f"{role}_dir"])
    return f"{node}{'+-'[direction < 0]}{_DIRECTIONS[abs(direction)]}" if node else ""


def _channel(entry: DataSet, source: Source, reading: Reading) -> Channel:
    def text(field: str) -> str:
        label = str(entry[field]).strip()
        return "" if label.upper() == "NONE" else _restore(label, source.data, reading.encoding)

    unit = text("abscissa_axis_units_lab")
    is_time = entry["func_type"] in _TIME_FUNCTIONS and entry["abscissa_spec_data_type"] != _FREQUENCY_AXIS
    axis = "lag" if entry["func_type"] in _CORRELATIONS else "time" if is_time and not hertz_in(unit) else SPECTRUM
    scale = seconds_in(unit) or hertz_in(unit) or 1.0
    is_even = bool(entry["abscissa_spacing"]) and axis == "time"
    date = " ".join(text("id3").split())  # the standard reserves this line for the date, but does not insist
    return Channel(
        name=" ".join(filter(None, [text("rsp_ent_name"), _place(entry, "rsp")])) or text("id1") or "channel",
        values=entry["data"],
        unit=text("ordinate_axis_units_lab"),
        rate=simplest_rate(1 / (entry["abscissa_inc"] * scale), 5e-6) if is_even else None,  # six digits are stored
        abscissa=None if is_even else entry["x"] * scale,
        start=date if is_stamp(date) or takes_date_format(date, reading) else None,
        offset=entry["abscissa_min"] * scale if is_even else 0.0,
        axis=axis,
    )


def _told_apart(channels: list[Channel], entries: list[DataSet]) -> list[Channel]:
    """Functions of one response get their reference, and then their kind, added to their names."""
    references = [_place(entry, "ref") or str(entry["ref_ent_name"]).strip().removeprefix("NONE") for entry in entries]
    kinds = [_FUNCTION_NAMES.get(entry["func_type"], "") for entry in entries]
    for joint, additions in ((" / ", references), (" ", kinds)):
        pairs = list(zip(channels, additions, strict=True))
        if max(Counter(name for name, _ in {(one.name, added) for one, added in pairs}).values()) > 1:
            channels = [dataclasses.replace(one, name=one.name + (added and joint + added)) for one, added in pairs]
    return channels


def _restore(label: str, data: bytes, encoding: str | None) -> str:
    """A label as the file spells it, where pyuff has replaced bytes that are not UTF-8."""
    if "\ufffd" in label:
        pattern = rb"[\x80-\xff]".join(re.escape(part.encode()) for part in label.split("\ufffd"))
        if found := re.search(pattern, data):
            return found[0].decode(encoding or "latin-1")
    return label


def _mode_shapes(sets: list[DataSet], has_systems: bool) -> Found:
    """A row for each mode and node."""
    shapes = [entry for entry in sets if entry["type"] == _SHAPE]
    numbers = [entry.get("mode_n", 0) for entry in shapes]
    numbers = numbers if len(set(numbers)) == len(numbers) and all(numbers) else list(range(1, len(shapes) + 1))
    table = pd.concat(map(_one_shape, shapes, numbers), ignore_index=True)
    fields = ("node_nums", "def_cs", "disp_cs", "x", "y", "z")
    if places := [pd.DataFrame({key: entry[key] for key in fields}) for entry in sets if entry["type"] in _NODES]:
        nodes = pd.concat(places).drop_duplicates("node_nums", keep="last").set_index("node_nums")
        located = nodes.reindex(table["node"].astype(float)).reset_index(drop=True)
        for position, name in enumerate("xyz", start=list(table).index("node") + 1):
            table.insert(position, name, located[name])
        if len(absent := table["node"][located["x"].isna()].unique()):
            warn(f"the nodes {listing(absent, 5)} have no coordinates in the file, which are left missing.")
        if has_systems and located[["def_cs", "disp_cs"]].stack().nunique() > 1:
            warn("its nodes use several coordinate systems, and each node's values are given in its own.")
    return Found(table, {"frequency": "Hz"}, not_a_recording="mode shapes (data set 55)")


def _one_shape(entry: DataSet, number: int) -> pd.DataFrame:
    if "eig" in entry:  # a pole in radians per second
        frequency, damping = abs(entry["eig"]) / (2 * np.pi), -entry["eig"].real / (abs(entry["eig"]) or np.nan)
    elif "freq" in entry and entry["n_data_per_node"] in (3, 6):
        frequency, damping = entry["freq"], entry.get("modal_damp_vis", np.nan)
    else:
        raise FileFormatError("Its data set 55 holds no mode shape of three or six values a node. Export the modes.")
    components = {name: entry[f"r{j}"] for j, name in enumerate(_COMPONENTS, start=1) if f"r{j}" in entry}
    about = {"mode": number, "frequency": frequency, "damping": damping, "node": entry["node_nums"]}
    return pd.DataFrame(about | components)
