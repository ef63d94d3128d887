"""Sound files that use the rarer parts of Parquet, netCDF, HDF5, xlsx and zip."""

import bz2
import datetime
import io
import sqlite3
import zipfile

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest
import xarray as xr

import bayes_shm as bs

pytestmark = pytest.mark.filterwarnings("error")

TIMES = pd.date_range("2024-03-14 06:00", periods=3, freq="h", unit="ns")


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (pd.Index(["a", "b", "c"]), {"index": ["a", "b", "c"]}),
        (pd.Index([0.0, 0.5, 1.0]), {"index": [0, 0.5, 1]}),
        (pd.Index([4, 7, 9]), {}),
        (pd.Index([1.5, 2.5, 3.5], name="x"), {}),
        (pd.Index([4, 7, 9], name="x"), {"x.1": [4, 7, 9]}),
        (
            pd.MultiIndex.from_arrays([[1, 1, 2], TIMES.tz_localize("CET")]),
            {"index": [1, 1, 2], "time": list(TIMES.shift(-1))},
        ),
    ],
)
def test_a_parquet_index_is_kept_unless_it_repeats_a_column_or_numbers_the_rows(tmp_path, index, expected):
    pd.DataFrame({"x": [1.5, 2.5, 3.5]}, index).to_parquet(tmp_path / "a.parquet")
    assert bs.read_table(tmp_path / "a.parquet").to_dict("list") == expected | {"x": [1.5, 2.5, 3.5]}


def test_arrow_types_and_far_dates(tmp_path):
    columns = {
        "time": pa.array(TIMES.tz_localize("+05:30"), pa.timestamp("ms", "+05:30")),
        "valid_to": pa.array([datetime.date(2024, 5, 1), datetime.date(9999, 12, 31), None]),
        "count": pa.array([1, None, 3]),
        "exact": pa.array(["1.125", "2.250", None]).cast(pa.decimal128(6, 3)),
        "pier": pa.array(["NA", "NB", None]).dictionary_encode(),
    }
    pa.table(columns).to_pandas(types_mapper=pd.ArrowDtype).drop(columns="pier").to_parquet(tmp_path / "a.parquet")
    pyarrow.parquet.write_table(pa.table(columns), tmp_path / "b.parquet")
    for name in "ab":
        with pytest.warns(bs.DataWarning, match="'valid_to' has 1 date"):
            table = bs.read_table(tmp_path / f"{name}.parquet")
        assert table.dtypes[:4].tolist() == ["datetime64[ns]", "datetime64[ns]", float, float]
        assert table.time.tolist() == (TIMES - pd.Timedelta("5.5h")).tolist()
        np.testing.assert_array_equal(table[["count", "exact"]], [[1, 1.125], [np.nan, 2.25], [3, np.nan]])
    assert table.pier[:2].tolist() == ["NA", "NB"]


@pytest.fixture(params=["netCDF 3", "netCDF 4", "HDF5"])
def stored(request, tmp_path):
    def stored(**variables):
        path = tmp_path / "a.dat"
        if request.param == "HDF5":
            with h5py.File(path, "w") as file:
                for name, (values, attrs) in variables.items():
                    file.create_dataset(name, data=values).attrs.update(attrs)
        else:
            dataset = xr.Dataset({name: ("time", *variable) for name, variable in variables.items()})
            dataset.to_netcdf(path, engine="scipy" if request.param == "netCDF 3" else "h5netcdf")
        return path

    return stored


@pytest.mark.parametrize(
    ("units", "calendar", "first", "per_hour"),
    [
        ("min since 2024-3-14 6:0:0", "standard", 0, 60),
        ("Seconds since 2024-03-14T11:30:00+0530", "gregorian", 0, 3600),
        ("h since 2024-03-14 00:00:00 -6:00", "standard", 0, 1),
        ("msec since 2024-03-14 07:00 CET", "standard", 0, 3.6e6),
        ("days since 0001-01-01", "proleptic_gregorian", TIMES[0].toordinal() - 0.75, 1 / 24),
        # Julian days count from 4713 BC, and 1 January of the Julian year 1 is their day 1721423.5.
        ("hours since 1-1-1 00:00:0.0", "standard", 24 * (TIMES[0].to_julian_date() - 1721423.5), 1),
    ],
)
def test_units_of_time(stored, units, calendar, first, per_hour):
    path = stored(time=(first + per_hour * np.arange(3.0), {"units": units, "calendar": calendar}), x=([1.0, 2, 3], {}))
    is_zoned = units.endswith(("0530", "6:00", "CET"))
    assert bs.read_table(path, timezone="Asia/Tokyo" if is_zoned else None).time.tolist() == TIMES.tolist()


@pytest.mark.parametrize(
    ("units", "calendar"), [("months since 2024-01-01", "standard"), ("days since 2024-01-01", "360_day")]
)
def test_times_that_are_no_dates_are_refused_without_talk_of_damage(stored, units, calendar):
    with pytest.raises(bs.InputError, match="fixes no real dates"):
        bs.read_table(stored(time=([0.0, 1], {"units": units, "calendar": calendar}), x=([1.0, 2], {})))


@pytest.mark.parametrize("limits", [{"valid_range": np.array([0, 200], "i2")}, {"valid_max": 30.0}])
def test_a_valid_range_in_packed_or_unpacked_units(stored, limits):
    path = stored(
        x=(np.array([100, 201, 200], "i2"), {"scale_factor": 0.1, "add_offset": 10.0, "units": "mm"} | limits)
    )
    with pytest.warns(bs.DataWarning, match="1 value.* valid range"):
        table = bs.read_table(path)
    np.testing.assert_allclose(table.x, [20, np.nan, 30])
    assert table.attrs["units"] == {"x": "mm"}


@pytest.mark.parametrize("epoch", [openpyxl.utils.datetime.WINDOWS_EPOCH, openpyxl.utils.datetime.MAC_EPOCH])
def test_midnight_as_24_hours_and_a_formula_that_was_never_computed(tmp_path, epoch):
    book = openpyxl.Workbook()
    book.epoch = epoch
    for row in (
        ["date", "time", "x", "y"],
        [datetime.date(2024, 3, 14), 23 / 24, 1.5, "=C2"],
        [datetime.date(2024, 3, 14), 1, 2.5, 7],
    ):
        book.active.append(row)
        book.active.cell(book.active.max_row, 2).number_format = "h:mm"
    book.save(tmp_path / "a.xlsx")
    with pytest.warns(bs.DataWarning, match="no stored result"):
        assert bs.read_table(tmp_path / "a.xlsx").time.astype(str).tolist() == [
            "2024-03-14 23:00:00",
            "2024-03-15 00:00:00",
        ]


def zipped(members):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


@pytest.mark.parametrize(
    "name", ["log\\Desktop.ini", "ehthumbs.db", "log/~$day.xlsx", "$RECYCLE.BIN/a.csv", "day.csv:Zone.Identifier"]
)
def test_what_windows_leaves_in_a_folder(write, name):
    assert bs.read_table(write(zipped({"day.csv": "a,b\n1,2\n", name: b"\x00\x01"}), "a.zip")).shape == (1, 2)


def test_sound_files_of_other_kinds_are_not_called_damaged(write):
    deflate64 = bytearray(zipped({"a.csv": "a,b\n1,2\n"}))
    deflate64[8] = deflate64[deflate64.index(b"PK\x01\x02") + 10] = 9
    database = sqlite3.connect(":memory:")
    database.execute("create table a (x)")
    files = {
        "not supported": bytes(deflate64),
        "SQLite": database.serialize(),
        "Unpack it": bz2.compress(b"a,b\n1,2\n"),
        "OpenDocument": zipped({"mimetype": "", "content.xml": ""}),
        "rename it": "a,b\n1,2\n",
    }
    database.close()
    for cause, content in files.items():
        with pytest.raises(bs.FileFormatError, match=cause) as raised:
            bs.read_table(write(content, "a.xlsx"))
        assert "damaged" not in str(raised.value).partition("a.xlsx")[2]
    with pytest.raises(bs.FileFormatError, match="truncated or damaged"):
        bs.read_table(write(zipped({"a.csv": "a,b\n1,2\n"})[:-30], "a.zip"))
