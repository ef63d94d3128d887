"""Tables as people save them give the same result as clean ones, or a message that names the cure."""

import gzip
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_shm as bs
from tests.io.writers import save_mat73

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = """time,f1,temp,site
2024-01-13 00:00:00,3.912,-1.5,Brücke
2024-01-13 01:00:00,3.915,0.25,Brücke
2024-01-14 02:00:00,3.921,1200.5,north
2024-02-01 13:00:00,3.899,2.0,north
"""
HEADER, *ROWS = CLEAN.splitlines()
BODY = "\n".join(ROWS) + "\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
EXPECTED = pd.DataFrame(
    {
        "time": pd.to_datetime([row[:19] for row in ROWS]).as_unit("ns"),
        "f1": [3.912, 3.915, 3.921, 3.899],
        "temp": [-1.5, 0.25, 1200.5, 2.0],
        "site": ["Brücke", "Brücke", "north", "north"],
    }
)


@pytest.fixture
def read(tmp_path):
    def read(content, name="table.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return bs.read_table(tmp_path / name, **options)

    return read


def with_dates(layout, shift="0h"):
    return EXPECTED.assign(time=(EXPECTED.time + pd.Timedelta(shift)).dt.strftime(layout)).to_csv(index=False)


SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "latin-1": CLEAN.encode("latin-1"),
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1200,5", "1.200,5"),
    "thousands commas": CLEAN.replace("1200.5", '"1,200.5"'),
    "typographic minus": CLEAN.replace("-1.5", "−1.5"),
    "white space": CLEAN.replace(",", "   "),
    "white space and decimal commas": GERMAN.replace(";", " "),
    "commented header": "# " + CLEAN.replace(",", " "),
    "separator line": "sep=|\n" + CLEAN.replace(",", "|"),
    "title": "Bridge 7, north span\n\n" + CLEAN,
    "export details": "Logger,CR6\nSerial,4411\nExported,2024-03-01\n" + CLEAN,
    "units": f"{HEADER}\n,Hz,°C,\n{BODY}",
    "units as dashes": f"{HEADER}\n-,-,-,-\n{BODY}",
    "campbell logger": f'"TOA5","Mast","CR6","4411"\n{HEADER}\n"TS","Hz","Deg C",""\n"","Avg","Avg","Smp"\n{BODY}',
    "group names": f",modes,weather,\n{CLEAN}",
    "empty rows": CLEAN.replace("ücke\n", "ücke\n\n,,,\n") + ",,,\n  \n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separator in the header": f"{HEADER},\n{BODY}",
    "trailing separators in the data": f"{HEADER}\n" + BODY.replace("\n", ",\n"),
    "stray spaces": CLEAN.replace(",", " , "),
    "header written again": "\n".join([HEADER, *ROWS[:2], HEADER, *ROWS[2:]]),
    "comment": "\n".join([HEADER, *ROWS[:3], "# logger restarted", *ROWS[3:]]),
    "day first": with_dates("%d/%m/%Y %H:%M"),
    "month first": with_dates("%m/%d/%Y %I:%M %p"),
    "dotted dates": with_dates("%d.%m.%y %H:%M:%S,000"),
    "month names": with_dates("%d-%b-%Y %H:%M:%S"),
    "spelt-out months": with_dates("%B %d, %Y %H:%M"),
    "utc": with_dates("%Y-%m-%dT%H:%M:%SZ"),
    "offsets": with_dates("%Y-%m-%dT%H:%M:%S+02:00", "2h"),
    "zone names": with_dates("%d.%m.%Y %H:%M CET", "1h"),
    "gzip": gzip.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_files_as_people_save_them_read_as_the_clean_one(read, content):
    pd.testing.assert_frame_equal(read(content), EXPECTED)


SETTLED = {
    "dayfirst": (with_dates("%d/%m/%y %H:%M"), {"dayfirst": True}),
    "encoding": (CLEAN.replace("site", "мост").encode("cp1251", "replace"), {"encoding": "cp1251"}),
    "decimal": ("f1\ttemp\n3,912\t1\n3,915\t2\n3,921\t3\n3,899\t4\n", {"decimal": ","}),
    "date_format": (with_dates("%Y-%m-%d %H:%M EST"), {"date_format": "%Y-%m-%d %H:%M EST"}),
    "timezone": (CLEAN.replace("01:00:00", "01:00:00Z"), {"timezone": "UTC"}),
}


@pytest.mark.parametrize("option", SETTLED)
def test_an_ambiguous_file_is_refused_until_the_named_option_settles_it(read, option):
    content, options = SETTLED[option]
    with pytest.raises(bs.InputError, match=rf"table\.csv: .*{option}="):
        read(content)
    table = read(content, **options)
    assert table.f1.tolist() == EXPECTED.f1.tolist()
    assert "time" not in table or table.time.tolist() == EXPECTED.time.tolist()


def test_day_and_month_are_never_guessed(read):
    content = "date,x\n01/02/2024,1\n01/03/2024,2\n"
    with pytest.raises(bs.InputError, match=r"01/02/2024.*dayfirst"):
        read(content)
    assert read(content, dayfirst=True).date.dt.month.tolist() == [2, 3]
    assert read(content, dayfirst=False).date.dt.day.tolist() == [2, 3]
    with pytest.raises(bs.InputError, match="spelt one way"):
        read("date,x\n13/02/2024,1\n02/14/2024,2\n")


def test_a_label_with_a_comma_does_not_turn_fractions_into_thousands(read):
    content = 'f1,sensors\n3.912,"1,2"\n3.915,"1,3"\n'
    with pytest.raises(bs.InputError, match="decimal="):
        read(content)
    assert read(content, decimal=".").f1.tolist() == [3.912, 3.915]


def test_columns_match_whatever_their_case_spaces_and_units(read):
    table = read(CLEAN.replace(HEADER, "TIME , F1 [Hz],Temp (°C),site"), columns=["temp", "f1", "time"])
    pd.testing.assert_frame_equal(table, EXPECTED[["temp", "f1", "time"]])
    assert table.attrs["units"] == {"temp": "°C", "f1": "Hz"}
    with pytest.raises(bs.InputError, match="Did you mean 'temp'"):
        read(CLEAN, columns=["tmp"])


def test_date_and_clock_columns_are_joined(read):
    content = GERMAN.replace("time", "date;time").replace(" ", ";")
    assert read(content).time.tolist() == EXPECTED.time.tolist()


@pytest.mark.parametrize(
    ("date_format", "count"),
    [("excel", 45304.5), ("matlab", 739264.5), ("unix", 1705147200), ("unix_ms", 1705147200e3)],
)
def test_dates_written_as_numbers(read, date_format, count):
    content = f"time,x\n{count},1\n{count + 1},2\n"
    with pytest.warns(bs.DataWarning, match=f"date_format='{date_format}'"):
        read(content)
    assert read(content, date_format=date_format).time[0] == pd.Timestamp("2024-01-13 12:00")


@pytest.mark.parametrize("step", ["1h", "10min"])
@pytest.mark.parametrize("start", ["2024-03-30 22:00", "2024-10-26 22:00"])
def test_clock_changes_leave_even_steps_in_utc(read, start, step):
    utc = pd.date_range(start, periods=40, freq=step, unit="ns")
    local = utc.tz_localize("UTC").tz_convert("Europe/Berlin")
    for stamps, options in [(local, {}), (local.tz_localize(None), {"timezone": "Europe/Berlin"})]:
        table = read(pd.DataFrame({"time": stamps, "x": range(40)}).to_csv(index=False), **options)
        assert table.time.tolist() == utc.tolist()


def test_clock_changes_that_cannot_be_resolved_are_named(read):
    with pytest.warns(bs.DataWarning, match="timezone="):
        assert len(read("time,x\n2024-10-27 02:00,1\n2024-10-27 02:00,2\n2024-10-27 03:00,3\n")) == 3
    with pytest.raises(bs.InputError, match="clocks went forward"):
        read("time,x\n2024-03-31 02:30,1\n", timezone="Europe/Berlin")
    with pytest.raises(bs.InputError, match="Unknown timezone"):
        read(CLEAN, timezone="Europe/Berlim")


def test_unsorted_and_repeated_rows_are_mended_with_a_warning(read):
    content = "\n".join([HEADER, *ROWS[::-1], ROWS[1]])
    with pytest.warns(bs.DataWarning, match="repeat an earlier row|are sorted") as caught:
        pd.testing.assert_frame_equal(read(content), EXPECTED)
    assert len(caught) == 2
    assert read(content, keep_order=True).f1.tolist() == [3.899, 3.921, 3.915, 3.912, 3.915]


def test_a_fleet_and_repeated_trials_keep_their_rows(read):
    fleet = pd.concat([EXPECTED.assign(site=name) for name in "AB"], ignore_index=True)
    pd.testing.assert_frame_equal(read(fleet.to_csv(index=False)), fleet)
    assert len(read("date,size,hit\n" + "2024-01-13,1.5,1\n2024-01-13,1.5,0\n" * 3)) == 6


def test_missing_values(read):
    coded = CLEAN.replace("0.25", "-999.0")
    with pytest.warns(bs.DataWarning, match=r"missing=\[-999\]"):
        assert read(coded).temp[1] == -999
    assert read(coded, missing=[]).temp[1] == -999
    for table in (read(coded, missing=-999), read("Missing value: -999\n" + coded)):
        assert table.temp.isna().tolist() == [False, True, False, False]
    assert read(CLEAN.replace("3.912", "#DIV/0!").replace("3.921", "-")).f1.isna().sum() == 2
    assert read("x,damage\n1,None\n2,crack\n").damage.tolist() == ["None", "crack"]


def test_a_slip_in_a_column_of_numbers_is_pointed_out(read):
    content = CLEAN.replace("3.912", "fault")
    with pytest.warns(bs.DataWarning, match="'fault' in data row 1"):
        assert len(read(content)) == 4
    assert read(content, missing=["fault"]).f1.dropna().tolist() == [3.915, 3.921, 3.899]


@pytest.mark.parametrize(("last", "cause"), [("Total,15.6,1201.25,\n", "summary"), ("2024-02-02 00:00:00,3.9", "cut")])
def test_a_last_line_that_is_not_data_is_left_out_with_a_warning(read, last, cause):
    with pytest.warns(bs.DataWarning, match=cause):
        pd.testing.assert_frame_equal(read(CLEAN + last), EXPECTED)


@pytest.mark.parametrize("position", [3, 700])
@pytest.mark.parametrize(("separator", "line"), [(",", "1,5,2.5,3.5"), (",", "1,5,2,5,3,5"), (" ", "1.5 3.5")])
def test_rows_whose_values_slipped_are_refused_by_line(read, separator, line, position):
    lines = ["a,b,c", *["1.5,2.5,3.5"] * 900]
    lines[position] = line
    with pytest.raises(bs.InputError, match=f"Line {position + 1} "):
        read("\n".join(lines).replace(",", separator))


@pytest.mark.parametrize(
    "content", ["state,10,20\nA,0.5,0.6\nB,0.5,0.6\n", "x,y,z\nerr,err,err\n1,2,3\n", "x,y,z\nfoo,bar,baz\n1,2,3\n"]
)
def test_a_doubtful_header_draws_a_warning(read, content):
    with pytest.warns(bs.DataWarning, match="header_line="):
        read(content)


def test_short_names_labels_and_the_end_of_a_day(read):
    assert list(read("Gain,2\ntime,a\n0,1.5\n1,2.5\n")) == ["time", "a"]
    assert read("gauge,x\n1.2.10,1\n1.3.11,2\n").gauge.tolist() == ["1.2.10", "1.3.11"]
    assert read("time,x\n13.01.2024 23:00,1\n13.01.2024 24:00,2\n").time[1] == pd.Timestamp("2024-01-14")


def test_small_and_bare_tables(read):
    assert read("1.5 2\n2.5 3\n").to_dict("list") == {"column_1": [1.5, 2.5], "column_2": [2, 3]}
    assert read("a,b\n1,2\n").to_dict("list") == {"a": [1], "b": [2]}
    assert read("temp\n1,5\n-2,25\n").temp.tolist() == [1.5, -2.25]
    assert read("state\ngood\nbad\n").state.tolist() == ["good", "bad"]
    assert read("10,20\n1.5,2\n", header_line=1).to_dict("list") == {"10": [1.5], "20": [2]}
    assert read("a\tb\n1\t\t2\n3\t4\n").b.tolist() == [2, 4]
    assert read("a\tb\tc\n1\t\t2\n3\t4\t5\n").c.tolist() == [2, 5]
    assert list(read("Time [s]  Deck acceleration [g]\n0 1.5\n1 2.5\n")) == ["Time [s]", "Deck acceleration [g]"]
    with pytest.warns(bs.DataWarning, match="several columns"):
        assert list(read("a,a\n1,2\n")) == ["a", "a.1"]


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    values=st.lists(st.tuples(*[st.floats(-1e9, 1e9) | st.just(np.nan)] * 2), min_size=1, max_size=6),
    style=st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", ".")]),
    encoding=st.sampled_from(["utf-8", "utf-16", "latin-1"]),
)
def test_whatever_pandas_writes_is_read_back(tmp_path_factory, values, style, encoding):
    frame = pd.DataFrame(values, columns=["höhe", "temp"]).assign(row=range(len(values)))
    path = tmp_path_factory.getbasetemp() / "written.csv"
    frame.to_csv(path, index=False, sep=style[0], decimal=style[1], encoding=encoding)
    pd.testing.assert_frame_equal(bs.read_table(path, missing=[]), frame, rtol=1e-14, atol=1e-300)


def test_workbooks(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as writer:
        pd.DataFrame({"Notes": ["see the next sheet"]}).to_excel(writer, sheet_name="About", index=False)
        EXPECTED.to_excel(writer, sheet_name="Log", index=False, startrow=2, startcol=1)
    pd.testing.assert_frame_equal(bs.read_table(path), EXPECTED)
    book = openpyxl.load_workbook(path)
    book.copy_worksheet(book["Log"])["C4"] = "=1+1"
    book.save(path)
    with pytest.raises(bs.InputError, match="sheet="):
        bs.read_table(path)
    pd.testing.assert_frame_equal(bs.read_table(path, sheet="log"), EXPECTED)
    with pytest.warns(bs.DataWarning, match="formulas"):
        bs.read_table(path, sheet="Log Copy")


def test_parquet_and_netcdf(tmp_path):
    indexed = EXPECTED.set_index("time")
    indexed.tz_localize("UTC").tz_convert("Asia/Tokyo").to_parquet(tmp_path / "a.parquet")
    indexed.astype({"site": object}).to_xarray().to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    indexed.astype({"site": object}).to_xarray().to_netcdf(tmp_path / "old.nc", engine="scipy")
    for name in ("a.parquet", "a.nc", "old.nc"):
        pd.testing.assert_frame_equal(bs.read_table(tmp_path / name), EXPECTED, check_like=True)


def test_netcdf_spreads_other_dimensions_and_honours_fill_values(tmp_path):
    mean = xr.DataArray([[1.0, np.nan], [3.0, 4.0]], {"sensor": ["a", "b"], "time": [0, 1]}, attrs={"units": "K"})
    xr.Dataset({"mean": mean}).to_netcdf(tmp_path / "a.nc", engine="h5netcdf", encoding={"mean": {"_FillValue": -9}})
    table = bs.read_table(tmp_path / "a.nc")
    pd.testing.assert_frame_equal(table, pd.DataFrame({"time": [0, 1], "mean_a": [1, np.nan], "mean_b": [3.0, 4.0]}))
    assert table.attrs["units"] == {"mean_a": "K", "mean_b": "K"}


@pytest.mark.parametrize("version", ["4", "5", "7.3", "structure"])
def test_mat_files(tmp_path, version):
    variables = {"data": np.arange(10.0).reshape(5, 2), "temp": np.arange(5.0), "n": 5.0, "other": np.ones(3)}
    path = tmp_path / "a.mat"
    if version == "7.3":
        save_mat73(path, variables)
    else:
        scipy.io.savemat(path, {"log": variables} if version == "structure" else variables, format=min(version, "5"))
    with pytest.warns(bs.DataWarning, match="'other' left out"):
        table = bs.read_table(path)
    assert table.to_dict("list") == {"data_1": [0, 2, 4, 6, 8], "data_2": [1, 3, 5, 7, 9], "temp": [0, 1, 2, 3, 4]}
    assert table.attrs["n"] == 5
    assert list(bs.read_table(path, variables="other")) == ["other"]


def test_zip_members_are_chosen_or_stacked(tmp_path):
    path = tmp_path / "logs.zip"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("b/early.csv", "\n".join([HEADER, *ROWS[:2]]))
        archive.writestr("a/late.csv", "\n".join([HEADER.upper(), *ROWS[2:]]))
        archive.writestr("__MACOSX/a/._late.csv", b"\x00\x05\x16\x07")
    with pytest.warns(bs.DataWarning, match="stacked"):
        pd.testing.assert_frame_equal(bs.read_table(path, columns=list(EXPECTED)), EXPECTED)
    pd.testing.assert_frame_equal(bs.read_table(path, member="early.csv"), EXPECTED[:2])
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("sensors.csv", "name,height\nA,3\n")
    with pytest.raises(bs.InputError, match="member="):
        bs.read_table(path)


def test_the_measured_tables(measured_data):
    with warnings.catch_warnings(action="ignore", category=bs.DataWarning):
        z24 = bs.read_table(measured_data / "z24" / "Z24Full2.mat")
        weather = bs.read_table(measured_data / "logger_files" / "TemperatureData2022-04-11.zip")
    np.testing.assert_array_equal(
        z24.filter(like="data_"), scipy.io.loadmat(measured_data / "z24/Z24Full2.mat")["data"]
    )
    assert weather.iloc[0].tolist() == [pd.Timestamp("2022-04-11 08:36:25.984"), pytest.approx(1.6)]
    assert list(weather) == ["Time (-)", "Air Temperature (°C)"]
    for path in [*measured_data.glob("pod/*.csv"), measured_data / "lanl_frame" / "features.csv"]:
        pd.testing.assert_frame_equal(bs.read_table(path), pd.read_csv(path))
    assert bs.read_table(measured_data / "tower" / "stats_wind.nc", variables="mean").shape == (525, 5)
    spectrum = bs.read_table(measured_data / "logger_files" / "sample_dataset58_psd.uff")
    assert spectrum.shape == (3201, 2)
    assert spectrum.attrs["units"] == {"Pilot 1": "g²/Hz"}


def test_the_measured_frequency_responses(measured_data):
    paths = list(measured_data.glob("beam_frf/*/*.txt"))
    assert len(paths) == 280
    for path in [*sorted(paths)[::20], measured_data / "beam_frf/Beam_healthy/P-62.txt"]:  # the last has a double tab
        np.testing.assert_allclose(bs.read_table(path), np.loadtxt(path, skiprows=1), rtol=1e-14)


def test_names_of_files_that_begin_with_a_stamp_stay_text(tmp_path):
    (tmp_path / "t.csv").write_text(
        "time,file\n2024-01-01 00:00,20240101_000000.npy\n2024-01-01 01:00,20240101_010000.npy\n"
    )
    assert bs.read_table(tmp_path / "t.csv")["file"].tolist() == ["20240101_000000.npy", "20240101_010000.npy"]
