"""Small files in the layouts that loggers write."""

import io

import h5py
import nptdms
import numpy as np
import pandas as pd
import pymseed

A = np.array([-0.5, 0.2, -0.2, 0.5, 0.1, -0.3, 0.4, 0.0, -0.4, 0.3, -0.1, -0.5])
AB = np.column_stack([A, A[::-1]])
START = pd.Timestamp("2024-05-21 10:00:00")


def signals(header="deck,pier", first=None, separator=","):
    """The text of AB, after a first column if given."""
    rows = [[*([] if first is None else [first[i]]), *row] for i, row in enumerate(AB)]
    return "\n".join([header, *(separator.join(map(str, row)) for row in rows)]) + "\n"


def describe(recording):
    return recording.channel.values.tolist(), recording.attrs["sampling_rate"], recording.attrs.get("start_time")


def lvm(segments, x_columns="One", step=0.01, *, separator="\t", decimal=".", headers=True, restart=False, tags=None):
    """A LabVIEW file of segments, each its seconds after START and its values."""

    def line(*cells):
        return separator.join(cells) + "\r\n"

    def number(value):
        return f"{value:.6f}".replace(".", decimal)

    def each(tag, value):
        values = (tags or {}).get(tag, [value] * count)
        return line(tag, *(cell for one in values for cell in [one, ""][: 1 + (x_columns == "Multi")]))

    count = segments[0][1].shape[1]
    text = line("LabVIEW Measurement", "") + line("Writer_Version", "2") + line("Decimal_Separator", decimal)
    text += line("X_Columns", x_columns) + line("Date", "2024/05/21") + line("***End_of_Header***", "")
    for i, (late, values) in enumerate(segments):
        first = 0 if restart else late
        if headers or i == 0:
            clock = (START + pd.Timedelta(seconds=late * restart)).strftime(f"%H:%M:%S{decimal}%f0000000001")
            text += line("", "") + line("Channels", str(count)) + each("Samples", str(len(values)))
            text += each("Date", "2024/05/21") + each("Time", clock) + each("Y_Unit_Label", "g")
            text += each("X_Dimension", "Time") + each("X0", number(first)) + each("Delta_X", number(step))
            names = [name for j in range(count) for name in ["X_Value", f"ch{j}"][j > 0 and x_columns != "Multi" :]]
            text += line("***End_of_Header***") + line(*names, "Comment")
        for k, row in enumerate(values):
            x = "" if x_columns == "No" else number(first + k * step)
            cells = [[x, "" if np.isnan(value) else number(value)] for value in row]
            text += line(*(cell for j, pair in enumerate(cells) for cell in pair[j > 0 and x_columns != "Multi" :]))
    return text


def toa5(columns, first=0, units="mm"):
    """A Campbell table of hourly rows from record `first` on."""
    lines = [["TOA5", "Pier", "CR6"], ["TIMESTAMP", "RECORD", *columns], ["TS", "RN", *[units] * len(columns)]]
    text = "".join(
        ",".join(f'"{cell}"' for cell in line) + "\r\n" for line in [*lines, ["", "", *["Smp"] * len(columns)]]
    )
    for i, row in enumerate(zip(*columns.values(), strict=True), start=first):
        text += ",".join([f'"{START + pd.Timedelta(hours=i)}"', str(i), *map(str, row)]) + "\r\n"
    return text


def catman(values, step=0.02, seconds=None, start="21.05.2024 10:00:00", digits=4):
    count = values.shape[1] + 1
    seconds = np.arange(len(values)) * step if seconds is None else seconds
    lines = ["HBM_CATMAN_DATAFILE_40", "", "21.05.2024", "10:00", f"CHANNELS: {count}", "SEPARATOR: 9"]
    lines += [
        f"MAXLINES: {len(values)}",
        "",
        "Time  1 - default sample rate\t" + "\t".join(f"ch{j}" for j in range(count - 1)),
    ]
    lines += ["s" + "\tµm/m" * (count - 1)]
    lines += ["\t".join([cell] * count) for cell in (f"T0 ={start}", f"dt ={1000 * step:.3g} ms", "1", "Zero: off")] + [
        ""
    ]
    rows = [
        f"{time:.{digits}f}\t" + "".join(f"{x:.6f}\t" for x in row) for time, row in zip(seconds, values, strict=True)
    ]
    return "\r\n".join([*lines, *(row.replace(".", ",") for row in rows), ""]).encode("cp1252")


def odisi(values, names=None, zone="UTC+0"):
    def line(*labels, cells):
        return "\t".join([*labels, *map(str, cells)]) + "\n"

    text = f"Test Name:\tBeam\nProduct:\tODiSI 6104\nTimezone:\t{zone}\nMeasurement Rate per Channel:\t10 Hz\n"
    text += (
        "Units:\tmicrostrain\n" + "-" * 40 + "\n" + (line("Gage/Segment Name", "", "", cells=names) if names else "")
    )
    text += line("Tare", "", "strain", cells=[1.5] * values.shape[1])
    text += line("x-axis", "", "", cells=[(j + 1) / 4 for j in range(values.shape[1])])
    stamps = pd.date_range(START, periods=len(values), freq="100ms").strftime("%Y-%m-%d %H:%M:%S.%f")
    return text + "".join(
        line(time, "measurement", "strain", cells=row) for time, row in zip(stamps, values, strict=True)
    )


def peer(values, counts="NPTS= {:5d}, DT=   .0050 SEC", width=15):
    text = f"Strong-motion record\nTest site, 90\nVELOCITY TIME SERIES IN UNITS OF CM/S\n{counts.format(len(values))}\n"
    return text + "".join(
        "".join(f"{x:{width}.7E}" for x in values[i : i + 5]) + "\n" for i in range(0, len(values), 5)
    )


def tdms(*segments):
    """Each segment maps channel names to their values and properties."""
    with nptdms.TdmsWriter(stream := io.BytesIO()) as writer:
        for segment in segments:
            writer.write_segment(
                [nptdms.ChannelObject("Data", name, np.array(x), p) for name, (x, p) in segment.items()]
            )
    return stream.getvalue()


def timing(late=0.0, **others):
    return {"wf_increment": 0.01, "wf_start_time": (START + pd.Timedelta(seconds=late)).to_datetime64()} | others


def uff_set(number, *lines):
    return "\n".join(["    -1", f"{number:6d}", *lines, "    -1", ""])


def uff_function(node=1, date="21-May-24 10:00:00", kind=1, reference=0, step=0.01, unit="s"):
    axis = "{:10d}    0    0    0 {:20s} {:20s}".format
    return uff_set(
        58,
        *["acceleration", "NONE", date, "NONE", "NONE"],
        f"{kind:5d}         0    0         0 NONE      {node:10d}   3 NONE      {reference:10d}   3",
        f"         2        12         1{0:13.5E}{step:13.5E}{0:13.5E}",
        *[axis(17 if kind == 1 else 18, "x", unit), axis(12, "y", "g"), *[axis(0, "NONE", "NONE")] * 2],
        *("".join(f"{x:13.5E}" for x in half) for half in A.reshape(2, 6)),
    )


def uff_shape(mode, about, nodes, is_complex=False):
    def numbers(values):
        return "".join(f"{x:13.5E}" for x in values)

    kinds = (1, 3, 2, 8, 5, 3) if is_complex else (1, 2, 2, 8, 2, 3)
    counts = ["".join(f"{n:10d}" for n in line) for line in (kinds, (2, len(about), 1, mode))]
    rows = [line for node, values in nodes.items() for line in (f"{node:10d}", numbers(values))]
    return uff_set(55, *["NONE"] * 5, *counts, numbers(about), *rows)


def miniseed(*traces, version=2):
    """Each trace is a channel code, its seconds after START, its counts and its rate."""
    records = []
    for code, late, counts, rate in traces:
        written = pymseed.MS3TraceList()
        start = (START + pd.Timedelta(seconds=late)).value
        written.add_data(f"FDSN:XX_DAM__{'_'.join(code)}", np.asarray(counts, "int32"), "i", rate, starttime=start)
        records += written.generate(max_record_length=512, format_version=version)
    return b"".join(records)


def save_mat73(path, variables):
    """Dictionaries are structures, tuples of them arrays of structures, lists cells, and None a string object."""

    def references(group, name, items):
        saved = [put(file.require_group("#refs#"), f"r{next(numbers)}", item).ref for item in items]
        return group.create_dataset(name, data=np.array([saved], h5py.ref_dtype).T)

    def put(group, name, value):
        if isinstance(value, dict):
            entry, kind = group.create_group(name), "struct"
            for field, item in value.items():
                put(entry, field, item)
        elif isinstance(value, tuple):
            entry, kind = group.create_group(name), "struct"
            for field in value[0]:
                references(entry, field, [item[field] for item in value])
        elif isinstance(value, list):
            entry, kind = references(group, name, value), "cell"
        elif isinstance(value, str):
            entry, kind = group.create_dataset(name, data=np.array([list(map(ord, value))], "u2").T), "char"
        elif value is None:
            entry, kind = group.create_dataset(name, data=np.ones((1, 6), "u4")), "string"
            entry.attrs["MATLAB_object_decode"] = 3
        else:
            entry, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
        entry.attrs["MATLAB_class"] = np.bytes_(kind)
        return entry

    numbers = iter(range(1000))
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as header:
        header.write(b"MATLAB 7.3 MAT-file")
