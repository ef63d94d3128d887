"""What databases and field loggers add to delimited text: repeated headers, footers, labels and units in cells."""

import numpy as np
import pandas as pd
import pytest

import bayes_shm as bs
from tests.io.writers import signals

pytestmark = pytest.mark.filterwarnings("error")

TIMES = pd.date_range("2024-03-14 06:00", periods=200, freq="h")
VALUES = np.arange(200) / 4 + 0.25
ROWS = [f"{time},{value},12.4\n" for time, value in zip(TIMES, VALUES, strict=True)]


def check(table, count):
    assert table.columns.tolist() == ["time", "tilt", "battery"]
    assert table.time.tolist() == TIMES[:count].tolist()
    np.testing.assert_array_equal(table.tilt, VALUES[:count])


@pytest.mark.parametrize(("count", "every"), [(2, 1), (200, 1), (9, 2), (200, 150)])
@pytest.mark.parametrize(
    "header",
    [
        "time,tilt,battery\n",
        "time,tilt,battery\nTS,mrad,V\n",
        "Logger 7\nRestart: {0}\nSerial,{0}\n\ntime,tilt,battery\n",
        "#boot {0}\ntime,tilt,battery\n",
        "# time,tilt,battery\n",
    ],
)
def test_a_header_that_is_written_again(write, header, count, every):
    text = "".join(header.format(i) * (i % every == 0) + row for i, row in enumerate(ROWS[:count]))
    for separator in ",\t":
        check(bs.read_table(write(text.replace(",", separator))), count)


def test_rows_above_a_header_with_other_names_are_pointed_out(write):
    with pytest.warns(bs.DataWarning, match="line 2 looks like data"):
        check(bs.read_table(write("".join(["Zeit,Neigung,Akku\n", ROWS[9], "time,tilt,battery\n", *ROWS[:6]]))), 6)


def test_a_header_again_in_another_spelling_or_without_dates(write):
    check(bs.read_table(write("".join(["time,tilt,battery\n", ROWS[0], "TIME,Tilt,Battery\n", *ROWS[1:6]]))), 6)
    check(bs.read_table(write("".join(["time,tilt,battery\n", *ROWS[:3], '"time","tilt","battery"\n', *ROWS[3:6]]))), 6)
    assert len(bs.read_table(write("".join(f"time,1,2\n{row}" for row in ROWS)))) == 200
    assert bs.read_table(write("".join(f"a,b\n{i},0.5\n" for i in range(30)))).a.tolist() == list(range(30))


@pytest.mark.parametrize("first", [1, 3, 190])
def test_a_header_that_changes_is_matched_by_name(write, first):
    swapped = [f"{time},12.4,{value}\n" for time, value in zip(TIMES, VALUES, strict=True)]
    text = "".join(["time,tilt,battery\n", *ROWS[:first], "time,battery,tilt\n", *swapped[first:]])
    check(bs.read_table(write(text)), 200)
    with pytest.raises(bs.InputError, match=f"table that begins at line {first + 2}: Line"):
        bs.read_table(write(text + f"{TIMES[0]},1,2,3,4\n" + ROWS[0]))


BARS = [f" {row.replace(',', ' | ')}" for row in ROWS[:5]]
BOX = "+---------------------+------+---------+\n"
SHELLS = {
    "psql": ["  time  | tilt | battery\n", "--------+------+--------\n", *BARS, "(5 rows)\n\nTime: 0.4 ms\n"],
    "mysql": [
        BOX,
        "| time | tilt | battery |\n",
        BOX,
        *(f"|{row[:-1]} |\n" for row in BARS),
        BOX,
        "5 rows in set (0.01 sec)",
    ],
    "sqlite": [BOX, "| time | tilt | battery |\n", BOX, *(f"|{row[:-1]} |\n" for row in BARS), BOX],
    "sqlcmd": [
        "time   tilt  battery\n----- ---- ----\n",
        *(row.replace(",", "  ") for row in ROWS[:5]),
        "\n(5 row(s) affected)\n",
    ],
    "management studio": [
        "time,tilt,battery\n",
        *ROWS[:5],
        "\n(5 rows affected)\n\nCompletion time: 2024-03-15T10:00:00.1+01:00\n",
    ],
    "influx": [
        "name: deck\ntime tilt battery\n---- ---- -------\n",
        *(row.replace(" ", "T").replace(",", " ") for row in ROWS[:5]),
    ],
    "usgs": ["# provisional\ntime\ttilt\tbattery\n20d\t14n\t14n\n", *(row.replace(",", "\t") for row in ROWS[:5])],
    "oracle": ["time,tilt,battery\n", *ROWS[:5], "\n5 rows selected.\n"],
    "german": ["time,tilt,battery\n", *ROWS[:5], "(5 Zeilen)\n"],
    "two queries": ["time,tilt,battery\n", *ROWS[:2], "(2 rows)\n\ntime,tilt,battery\n", *ROWS[2:5], "(3 rows)\n"],
}


@pytest.mark.parametrize("shell", SHELLS)
def test_what_database_shells_print(write, shell):
    check(table := bs.read_table(write("".join(SHELLS[shell]))), 5)
    assert table.attrs["units"] == {}


@pytest.mark.parametrize(
    ("footer", "warning"), [("(9 rows)\n", "5 of the 9 rows"), ("END OF DATA FILE OF LOGGER\n", "holds no values")]
)
def test_a_footer_that_draws_a_warning(write, footer, warning):
    with pytest.warns(bs.DataWarning, match=warning):
        check(bs.read_table(write("".join(["time,tilt,battery\n", *ROWS[:5], footer]))), 5)


def labelled(heading, labels, repeats=3, separator=","):
    rows = [(str(time), label, "1.5") for time in TIMES[:repeats] for label in labels]
    return "".join(separator.join(row) + "\n" for row in [("time", heading, "x"), *rows])


@pytest.mark.parametrize(
    ("heading", "labels", "repeats"),
    [
        ("sensor", ["1.1", "1.2", "1.10"], 1),
        ("sensor", ["1.9", "1.10", "1.11"], 30),
        ("Lager", ["2.1", "2.2", "2.10"], 30),
        ("SensorID", ["007", "012", "103"], 1),
        ("site_no", ["01646500", "01646501"], 30),
        ("serial", ["123456789012345678901", "123456789012345678902"], 3),
        ("pier", ["NA", "NB"], 1),
        ("region", ["NA", "Europe", "Asia"], 3),
        ("pier", ["NA"], 3),
    ],
)
@pytest.mark.parametrize("separator", ", ")
def test_labels_keep_their_spelling(write, heading, labels, repeats, separator):
    assert (
        bs.read_table(write(labelled(heading, labels, repeats, separator)), keep_order=True)[heading].tolist()
        == labels * repeats
    )


def test_labels_that_first_differ_far_down(write):
    text = "time,sensor,x\n" + "".join(f"{t},{label},1\n" for label in ("1.1", "1.2", "1.3", "1.10") for t in TIMES)
    assert bs.read_table(write(text)).sensor.nunique() == 4


@pytest.mark.parametrize(
    ("heading", "cells"),
    [("gauge", ["1.10", "1.20", "1.10"] * 2), ("sensor", ["1", "2", "1.0"] * 2), ("temp", ["1.1", "1.10", "2", "3.5"])],
)
def test_measurements_stay_numbers(write, heading, cells):
    table = bs.read_table(write(f"{heading},x\n" + "".join(f"{cell},1\n" for cell in cells)))
    assert table[heading].tolist() == list(map(float, cells))


def test_na_that_may_be_a_label(write):
    path = write("pier,x\n" + "north,1\nsouth,2\n" * 5 + "NA,3\n")
    with pytest.warns(bs.DataWarning, match=r"NA in column 'pier'.*missing=\[\]"):
        assert bs.read_table(path).pier.count() == 10
    assert bs.read_table(path, missing=[]).pier.count() == 11
    assert bs.read_table(path, missing="NA").pier.count() == 10


@pytest.mark.parametrize(
    ("cells", "unit"),
    [
        (["7.5 mrad", "-2 mrad", "NA"], "mrad"),
        (["7,5mm", "-2mm", "--"], "mm"),
        (["7.5 °C", "-2.0 °C", ""], "°C"),
        (["7.5%", "-2%", ""], "%"),
        (["75e-1 m/s²", "-2", ""], "m/s²"),
    ],
)
def test_a_unit_after_each_number(write, cells, unit):
    table = bs.read_table(
        write("time;x\n" + "".join(f"{time};{cell}\n" for time, cell in zip(TIMES, cells, strict=False)))
    )
    np.testing.assert_array_equal(table.x, [7.5, -2, np.nan])
    assert table.attrs["units"] == {"x": unit}


def test_mixed_units_and_labels_stay_text(write):
    with pytest.warns(bs.DataWarning, match="kept as text.*'µm', 'mm'"):
        assert bs.read_table(write("n,x\n1,900 µm\n2,1.2 mm\n")).x.tolist() == ["900 µm", "1.2 mm"]
    table = bs.read_table(write("n,bay,location\n1,1A,10 m\n2,2A,20 m\n"))
    assert table.iloc[0, 1:].tolist() == ["1A", "10 m"]
    table = bs.read_table(write("bay,light\n" + "".join(f"{i}A,{i} lux\n" for i in range(9))))
    assert table.iloc[1].tolist() == ["1A", 1]


@pytest.mark.parametrize(
    ("heading", "unit"),
    [
        ("Temp, °F (LGR S/N: 1, SEN S/N: 2, LBL: deck)", "°F"),
        ("Temp, °C", "°C"),
        ("Temp (°C) (LGR S/N: 1)", "°C"),
        ("Temp (LGR S/N: 1)", None),
        ("Temp, north", None),
    ],
)
def test_units_in_a_loggers_headings(write, heading, unit):
    assert bs.read_table(write(f'n,"{heading}"\n1,2.5\n2,3.5\n')).attrs["units"].get(heading) == unit


@pytest.mark.parametrize(
    "stamp",
    ["3/14/2024,\u00a01:00\u202fPM", "\u200e14.\u200e03.\u200e2024 \u200f13:00", "14/3/2024 1:00\u00a0p.\u00a0m."],
)
def test_invisible_marks_in_dates(write, stamp):
    table = bs.read_table(write(f"time;x\n{stamp};1\u202f234,5\n"))
    assert table.iloc[0].tolist() == [pd.Timestamp("2024-03-14 13:00"), 1234.5]


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("<html>\n<table><tr><td>1</td><td>2</td></tr></table>\n</html>\n", "HTML"),
        ('<?xml version="1.0"?>\n<a>\n<r t="1" x="2"/>\n<r t="2" x', "XML"),
        ('[\n  {\n    "x": 1.5\n  }\n]', "JSON"),
        ('{"x": [1, 2], "y": [3, 4]}', "JSON"),
        ("[[1, 2],\n [3, 4]]\n", "JSON"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_markup_is_refused_by_name(write, text, kind, encoding):
    with pytest.raises(bs.FileFormatError, match=kind):
        bs.read_table(write(text.encode(encoding)))


@pytest.mark.parametrize("top", ["<a>,<b>", '{"logger": 7}\na,b', "<logger id='7'/>\na,b"])
def test_a_table_that_only_begins_like_markup(write, top):
    assert bs.read_table(write(f"{top}\n1,2\n3,4\n")).to_numpy().tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize("preamble", ["Serial number = AB 12", "Range: 0 to 20", "#\tTrace\t0\tred\n#\tTrace\t1\tblue"])
def test_no_names_are_taken_from_a_preamble(write, preamble):
    separator, width = ("\t", 4) if "\t" in preamble else (" ", len(preamble.split()))
    rows = "".join(separator.join([f"{i}.5"] * width) + "\n" for i in range(6))
    with pytest.warns(bs.DataWarning) if separator == "\t" else np.errstate():
        table = bs.read_table(write(f"{preamble}\n{rows}" if separator == "\t" else f"Logger\n{preamble}\n{rows}"))
    assert (len(table), table.columns[0]) == (6, "column_1")


def test_a_rate_whose_point_may_part_the_thousands(write):
    path = write(f"Sample rate: 2.000 Hz\n{signals()}")
    with pytest.warns(bs.DataWarning, match="taken as 2 Hz, but is 2000 Hz.*sampling_rate="):
        assert bs.read_recording(path).attrs["sampling_rate"] == 2
    assert bs.read_recording(path, decimal=".").attrs["sampling_rate"] == 2
    for rate in (2, 2000):
        assert bs.read_recording(path, sampling_rate=rate).attrs["sampling_rate"] == rate
    for rate in (2, 2000):
        timed = signals("time [s],deck,pier", np.arange(12) / rate)
        assert bs.read_recording(write(f"Sample rate: 2.000 Hz\n{timed}")).attrs["sampling_rate"] == rate
    assert bs.read_recording(write(f"Sample rate: 2.048 kHz\n{signals()}")).attrs["sampling_rate"] == 2048
