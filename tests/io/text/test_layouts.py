"""Headers, missing-value codes and ragged ends of text and workbooks."""

import contextlib
import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayes_shm as bs
from tests.io.writers import AB, signals

pytestmark = pytest.mark.filterwarnings("error")

DAYS = [datetime.datetime(2024, 5, day) for day in range(1, 5)]
TIERED = ["Date", "Pendulum 1 radial", "Pendulum 1 tangential", "Pendulum 2 radial", "Pendulum 2 tangential"]


def column(*values, name="temp"):
    return f"{name},other\n" + "".join(f"{value},1\n" for value in values)


@pytest.mark.parametrize("code", [7999, -7999, -6999, 9999, 32767, -999999, 999.9, -99.9, "inf", "-inf", 9.96921e36])
def test_a_usual_code_draws_a_warning_whose_advice_works(write, code):
    path = write(column(10.5, code, 11, 12))
    with pytest.warns(bs.DataWarning, match=r"'temp' holds .*missing=\["):
        assert bs.read_table(path).temp.notna().all()
    assert bs.read_table(path, missing=[code]).temp.isna().tolist() == [False, True, False, False]
    assert bs.read_table(path, missing=[]).temp.notna().all()


def test_a_code_is_told_by_its_distance_from_the_other_values(write):
    for text in (
        column(7998, 7999),
        column(7000, 7999, 7500),
        column(7999, 0, name="RECORD"),
        column(-32768, -9, 32000, -30000),
    ):
        assert len(bs.read_table(write(text))) > 1
    with pytest.warns(bs.DataWarning, match="9999"):
        bs.read_table(write(column(8100.5, 9999, 8102.5)))


def test_declaring_one_code_does_not_silence_the_others(write):
    text = column(10.5, -9999, 11, -999, 12)
    for path, options in [(write(text), {"missing": [-9999]}), (write(f"Missing value: -9999\n{text}", "b.csv"), {})]:
        with pytest.warns(bs.DataWarning, match=r"missing=\[-999\]"):
            np.testing.assert_array_equal(bs.read_table(path, **options).temp, [10.5, np.nan, 11, -999, 12])
    assert bs.read_table(write(f"Missing values: -9999, -999\n{text}")).temp.count() == 3


def test_codes_in_a_stack_of_records(tmp_path):
    np.save(path := tmp_path / "a.npy", np.stack([AB, np.where(AB == 0, -9999, AB)]))
    with pytest.warns(bs.DataWarning, match="-9999"):
        bs.read_recording(path, sampling_rate=1)
    assert bs.read_recording(path, sampling_rate=1, missing=-9999).isnull().sum() == 2


@pytest.mark.parametrize("labels", [["1D1", "1D2", "2D1"], ["1E1", "1E2", "2E1"]])
def test_labels_that_look_like_exponents_stay_text(write, labels):
    assert bs.read_table(write(column(*labels * 10, name="pier"))).pier.tolist() == labels * 10
    assert bs.read_table(write(column("1.5D2", "1D+2", "1E2"))).temp.tolist() == [150, 100, 100]


def test_serial_numbers_as_names(write):
    with pytest.warns(bs.DataWarning, match="header_line="):
        recording = bs.read_recording(write(signals("4101,4102")), sampling_rate=1)
    assert (recording.channel.values.tolist(), len(recording)) == (["4101", "4102"], 12)
    assert len(bs.read_table(write(signals("4101,4102")), header_line=0)) == 13
    assert len(bs.read_table(write(signals("1,-1")))) == len(bs.read_table(write(signals("2,1")))) == 13


@pytest.mark.parametrize("count", [2, 450])
def test_rows_from_before_the_later_sensors_were_fitted(write, count):
    days = pd.date_range("2024", periods=count + 7)
    rows = "".join(f"{day},1.5{',2.5,3.5,4.5' * (i >= count)}\n" for i, day in enumerate(days))
    with pytest.warns(bs.DataWarning, match="2 line.* fewer than 5") if count == 2 else contextlib.nullcontext():
        table = bs.read_table(write(f"time,a,b,c,d\n{rows}"))
    assert (table.a.count(), table.d.count()) == (count + 7, 7)


@pytest.mark.parametrize("line", ["# Gauge {} checked", "Gauge {}: 1.5", "Gauge {},1.5,mm", "Note {}: ok, 2"])
@pytest.mark.parametrize("count", [30, 395, 20_000])
def test_a_long_preamble(write, line, count):
    path = write("Sample rate: 50 Hz\n" + "".join(f"{line.format(i)}\n" for i in range(count)) + signals())
    for options in ({}, {"header_line": count + 2}):
        recording = bs.read_recording(path, **options)
        assert (recording.shape, recording.channel[0], recording.attrs["sampling_rate"]) == ((12, 2), "deck", 50)


def test_rows_that_open_with_a_label_are_no_preamble(write):
    assert len(bs.read_table(write(column(*["north"] * 30, "7a", "7b", name="site")))) == 32
    assert len(bs.read_table(write("# note\n" * 500 + column("north", "south", name="site")))) == 2


def test_a_preamble_of_empty_lines(write):
    assert bs.read_table(write("\n" * 200_000 + signals())).shape == (12, 2)


def test_a_title_does_not_make_one_column_of_two(write):
    assert bs.read_table(write("Pier 3\n" + column(10, 11, 12))).shape == (3, 2)


def test_a_rule_of_dashes_is_no_row_of_units(write):
    assert len(bs.read_table(write(f"{'-' * 80}x,y\n{signals()}"), header_line=2)) == 12
    with pytest.warns(bs.DataWarning, match="is taken for the names"):
        assert len(bs.read_table(write(f"{'-' * 80}x,y,z\n{signals('n,deck,pier', range(12))}"))) == 12


def test_files_joined_with_their_preambles(write):
    assert len(bs.read_table(write(f"Logger,CR6\n{signals()}" * 2))) == 24


@pytest.mark.parametrize("last", ["3.", "3", "3.9"])
def test_a_last_number_that_may_be_cut_short(write, last):
    with pytest.warns(bs.DataWarning, match="may be cut short"):
        bs.read_table(write(f"x,f1\n1,3.912\n2,3.915\n3,{last}"))
    assert len(bs.read_table(write(f"x,f1\n1,3.912\n2,3.915\n3,{last}\n"))) == 3
    assert len(bs.read_table(write("x,f1\n1,3.912\n2,3.9\n3,3.8"))) == 3


@pytest.mark.parametrize("last", ["3,-", "3,3.9e", '3,"3.9'])
def test_a_last_line_that_ends_within_a_cell_is_left_out(write, last):
    with pytest.warns(bs.DataWarning, match="is cut short"):
        assert bs.read_table(write(f"x,f1\n1,3.9e0\n2,3.8e0\n{last}")).f1.tolist() == [3.9, 3.8]


@pytest.mark.parametrize(
    "late",
    [
        "",
        ",,",
        "# restarted",
        "time,a,b",
        "{time},,1",
        "{time},1.5,2.5",
        "{time}Z,1.5,1",
        "{time} ,1.5,1",
        "9{time},1.5,1",
    ],
)
def test_a_late_irregular_line_is_read_as_an_early_one_is(write, late):
    def outcome(position):
        rows = [f"{time},1.5,1" for time in pd.date_range("2024", periods=500, freq="s")]
        rows[position] = late.format(time=rows[position][:19])
        try:
            table = bs.read_table(write("\n".join(["time,a,b", *rows, ""])))
        except bs.InputError:
            return "refused"
        return table.shape, table.dtypes.tolist(), table.count().tolist(), table.b.sum()

    assert outcome(450) == outcome(10)


@pytest.mark.parametrize(
    "header",
    [
        "Date,Pendulum 1,,Pendulum 2,\n,radial,tangential,radial,tangential",
        "Dam\n,Pendulum 1,Pendulum 1,Pendulum 2,Pendulum 2\nDate,radial,tangential,radial,tangential\n,mm,mm,mm,mm",
        "Date,Pendulum,,,\n,1,,2,\n,radial,tangential,radial,tangential",
    ],
)
def test_names_in_two_tiers(write, header):
    assert list(bs.read_table(write(header + "".join(f"\n{day},1.5,2.5,3.5,4.5" for day in DAYS)))) == TIERED


@pytest.fixture
def book(tmp_path):
    def book(rows, merged=(), **cells):
        sheet = (workbook := openpyxl.Workbook()).active
        for row in rows:
            sheet.append(row)
        for span in merged:
            sheet.merge_cells(span)
        for place, value in cells.items():
            sheet[place] = value
            sheet[place].fill = openpyxl.styles.PatternFill("solid", "FFFF00")
        workbook.save(tmp_path / "a.xlsx")
        return tmp_path / "a.xlsx"

    return book


def test_merged_headings(book):
    rows = [["Dam"], ["Date", "Pendulum 1", None, "Pendulum 2"], [None, *["radial", "tangential"] * 2]]
    path = book(rows + [[day, 1.5, 2.5, 3.5, 4.5] for day in DAYS], ["A1:E1", "A2:A3", "B2:C2", "D2:E2"])
    assert list(bs.read_table(path)) == TIERED
    rows = [
        ["Date", "Pendulum", None, "Level"],
        [None, "radial", "tangential"],
        *[[day, 1.5, 2.5, 3.5] for day in DAYS],
    ]
    path = book(rows, ["A1:A2", "B1:C1", "D1:D2"])
    assert list(bs.read_table(path)) == ["Date", "Pendulum radial", "Pendulum tangential", "Level"]


def test_a_merged_date_holds_for_each_of_its_rows(book):
    rows = [[day, datetime.time(hour), 1.5] for day in DAYS[:2] for hour in (0, 12)]
    table = bs.read_table(book([["Date", "Time", "x"], *rows], ["A2:A3", "A4:A5"]))
    assert table.Time.tolist() == pd.date_range(DAYS[0], periods=4, freq="12h").tolist()


@pytest.mark.parametrize("first", ["Date", "Tag der Messung"])
def test_numbers_as_names_below_a_title(book, first):
    path = book([["Piezometers"], [first, 101, 102, 103], *[[day, 1.5, 2.5, 3.5] for day in DAYS]])
    table = bs.read_table(path)
    assert (list(table), len(table)) == ([first, "101", "102", "103"], 4)


def test_far_off_cells_are_no_part_of_the_table(book):
    rows = [["Date", "Level"], *[[day, 101.5] for day in DAYS]]
    assert bs.read_table(book(rows, XFD1048576=None)).shape == (4, 2)
    with pytest.warns(bs.DataWarning, match="2 cell.* far from the table"):
        assert bs.read_table(book(rows, XFD2="x", A1048576="x")).shape == (4, 2)
