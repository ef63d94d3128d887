"""Times as loggers and offices spell them, in one column or in several."""

import numpy as np
import pandas as pd
import pytest

import bayes_shm as bs
from tests.io.writers import AB, START, describe, signals

pytestmark = pytest.mark.filterwarnings("error")

TIMES = pd.to_datetime(["2024-05-21 23:50", "2024-05-22 00:00", "2024-05-22 00:10", "2024-05-22 13:30"])


def log(header, layout, separator=",", times=TIMES):
    rows = (f"{time.strftime(layout)}{separator}{i}.5\n" for i, time in enumerate(times))
    return f"{header}{separator}temp\n{''.join(rows)}"


SPELT = [
    ("Date,Time", "%d/%m/%Y,%H:%M", "Time"),
    ("Time,Date", "%I:%M:%S %p,%m/%d/%Y", "Time"),
    ("Päivä,Aika", "%d.%m.%Y,%H.%M.%S", "Aika"),
    ("Ημέρα,Λεπτό", "%Y-%m-%d 00:00:00,%Hh%M", "Λεπτό"),
    ("日期,时刻", "%Y年%m月%d日,%H:%M:%S:000", "时刻"),
    ("Fecha,Hora", "%d mayo %Y,%H:%M", "Hora"),
    ("Date,Sunrise,Time", "%Y-%m-%d,05:10,%H:%M", "Time"),
    ("Date,Duration,Klokke", "%Y-%m-%d,00:10:00,%H:%M", "Klokke"),
    ("Date,Time", "%Y%m%d,%H:%M", "Time"),
    ("Date,Time", "%Y-%m-%d,%H%M", "Time"),
    ("Date,Time", "%Y-%m-%d,%H%M%S", "Time"),
    ("Date,Hour,Minute", "%Y-%m-%d,%H,%M", "time"),
    ("year,month,day,hour,minute,second", "%Y,%m,%d,%H,%M,%S", "time"),
    ("Tag,Monat,Jahr,Stunde,Minute", "%d,%b,%y,%H,%M", "time"),
    ("#YY,MM,DD,hh,mm", "%Y,%m,%d,%H,%M", "time"),
    ("Year,Month,Day,Time", "%Y,%m,%d,%H:%M", "Time"),
    ("Year,DOY,hhmm", "%Y,%j,%H%M", "time"),
    ("Year_RTM,Day_RTM,Hour_Minute_RTM", "%Y,%j,%H%M", "time"),
    ("Date/Time", "%d %m %Y %H:%M", "Date/Time"),
    ("when", "%Y %m %d %H:%M", "when"),
    ("when", "%d-Mai-%y %H:%M", "when"),
    ("when", "%a %d.%m.%Y %H.%M.%S", "when"),
    ("when", "%Y%m%d_%H%M%S", "when"),
    ("when", "%-m/%-d/%Y %-I:%M %p", "when"),
]


@pytest.mark.parametrize(("header", "layout", "column"), SPELT)
def test_times_in_one_column_or_several(write, header, layout, column):
    stamps = [time.strftime(layout.replace("%-", "~%")).replace("~0", "").replace("~", "") for time in TIMES]
    rows = "".join(f"{stamp},{i}.5\n" for i, stamp in enumerate(stamps))
    path = write(f"{header},temp\n{rows}")
    assert bs.read_table(path)[column].tolist() == TIMES.tolist()
    chosen = bs.read_table(path, columns=[column, "temp"], timezone="+02:00")
    assert chosen[column].tolist() == (TIMES - pd.Timedelta("2h")).tolist()


@pytest.mark.parametrize(("header", "column"), [("stamp", "stamp"), ("Date Time", "Time")])
@pytest.mark.parametrize("layout", ["%d %m %Y %H:%M", "%m/%d/%Y %I:%M:%S %p"])
def test_a_stamp_of_several_words_among_white_space(write, header, column, layout):
    table = bs.read_table(write(log(header, layout, " ")))
    assert (table[column].tolist(), table.temp[0]) == (TIMES.tolist(), 0.5)


@pytest.mark.parametrize(
    ("header", "layout"), [("Datum,Uhrzeit", "%d.%m.%Y,%H:%M:%S.%f"), ("yr,doy,hour,min,sec", "%Y,%j,%H,%M,%S.%f")]
)
def test_the_parts_of_a_time_are_no_channels(write, header, layout):
    path = write(signals(f"{header},deck,pier", pd.date_range(START, periods=12, freq="10ms").strftime(layout)))
    assert describe(bs.read_recording(path)) == (["deck", "pier"], 100, START.isoformat())
    if header.startswith("Datum"):
        np.testing.assert_array_equal(bs.read_recording(path, time="Datum"), AB)


def test_columns_that_only_look_like_parts_of_a_date(write):
    assert "time" not in bs.read_table(write("year,month,mm\n2024,5,1.5\n2024,6,2.5\n"))
    assert bs.read_table(write("year,month,day,x,min\n2024,5,21,1,7\n")).time[0] == pd.Timestamp("2024-05-21")
    with pytest.warns(bs.DataWarning, match="not joined"):
        assert "time" not in bs.read_table(write("year,month,day\n2024,40,1\n2024,50,2\n"))
    with pytest.raises(bs.InputError, match="no valid time in data row 3"):
        bs.read_table(write("year,month,day\n2023,2,27\n2023,2,28\n2023,2,29\n"))


def test_a_date_written_once_a_day_runs_on_until_the_clock_turns(write):
    with pytest.warns(bs.DataWarning, match="2 row.* 1 of them take the date above"):
        table = bs.read_table(write("Date,Time,x\n21.05.2024,06:00,1\n,18:00,2\n,06:00,3\n23.05.2024,06:00,4\n"))
    assert table.Time.dt.day.fillna(0).tolist() == [21, 21, 0, 23]


@pytest.mark.parametrize(
    ("header", "layout", "date_format", "column"),
    [
        ("Date,Time", "%y/%d/%m,%H:%M", "%y/%d/%m %H:%M", "Time"),
        ("Date,Time", "%y/%d/%m,%H:%M", "%y/%d/%m", "Time"),
        ("Date,Time", "%d/%m/%Y,%H:%M", "%d/%m/%Y %H:%M", "Time"),
        ("Date,Time", "%Y-%m-%d,%H:%M", "%Y-%m-%d", "Time"),
        ("Date,Time", "%Y-%m-%d,%M:%H", "%M:%H", "Time"),
        ("a,b,c", "%Y,%j,%H%M", "%Y %j %H%M", "time"),
        ("gemessen", "%Y-%d-%m %H:%M", "%Y-%d-%m %H:%M", "gemessen"),
        ("gemessen", "%H%M%d%m%Y", "%H%M%d%m%Y", "gemessen"),
    ],
)
def test_date_format_is_used_whatever_the_columns_are_called(write, header, layout, date_format, column):
    assert bs.read_table(write(log(header, layout)), date_format=date_format)[column].tolist() == TIMES.tolist()


def test_a_date_format_that_fits_nothing_is_never_passed_over(write):
    with pytest.raises(bs.InputError, match="does not fit date_format"):
        bs.read_table(write(log("when", "%Y-%m-%d %H:%M")), date_format="%d/%m/%Y")
    with pytest.raises(bs.InputError, match="not a valid format"):
        bs.read_table(write(log("when", "%Y-%m-%d %H:%M")), date_format="%Q")
    with pytest.raises(bs.InputError, match="look like 'unix_ms'"):
        bs.read_table(write("time,x\n1716285600000,1\n"), date_format="unix")
    for text, date_format in [("a,b\n1,2\n", "%Y-%m-%d"), (log("time", "%Y-%m-%d %H:%M"), "excel")]:
        with pytest.warns(bs.DataWarning, match="date_format=.* is not used"):
            bs.read_table(write(text), date_format=date_format)
    assert bs.read_table(write("t0,x\n45433.5,1\n"), date_format="excel").t0[0] == pd.Timestamp("2024-05-21 12:00")


@pytest.mark.parametrize(
    ("count", "date_format"),
    [
        (1716285600 * 10**6, "unix_us"),
        (1716285600 * 10**9, "unix_ns"),
        (3799130400, "labview"),
        (2024052110, "%Y%m%d%H"),
    ],
)
def test_further_dates_written_as_numbers(write, count, date_format):
    with pytest.warns(bs.DataWarning, match=f"date_format='{date_format}'"):
        bs.read_table(path := write(f"time,x\n{count},1\n"))
    assert bs.read_table(path, date_format=date_format).time[0] == START


def test_years_of_two_digits(write):
    dam = write("date,level\n15.03.68,1\n15.03.69,2\n15.03.99,3\n15.03.01,4\n", "dam.csv")
    for options in ({}, {"date_format": "%d.%m.%y"}):
        assert bs.read_table(dam, **options).date.dt.year.tolist() == [1968, 1969, 1999, 2001]
    year_first = write("time,x\n24.05.01 10:00,1\n24.05.02 10:00,2\n")
    with pytest.raises(bs.InputError, match="or the year could be first"):
        bs.read_table(year_first)
    assert bs.read_table(year_first, date_format="%y.%m.%d %H:%M").time.dt.day.tolist() == [1, 2]
    with pytest.warns(bs.DataWarning, match="could be 2024-05-01"):
        bs.read_table(write("time,x\n24.05.01 10:00,1\n24.05.01 11:00,2\n"))
    with pytest.warns(bs.DataWarning, match="in the future"):
        bs.read_table(write(f"date,x\n15-Mar-{(pd.Timestamp.now().year + 5) % 100},1\n"))


def test_mixed_offsets(write):
    stamps = ["2024-05-21T10:00Z", "2024-05-21 13:00+0200", "21.05.2024 07:00 GMT-5", "2024-05-21 18:30:00+05:30"]
    table = bs.read_table(write("time,x\n" + "".join(f"{stamp},1\n" for stamp in stamps)))
    assert table.time.tolist() == pd.date_range(START, periods=4, freq="h").tolist()


@pytest.mark.parametrize(("heading", "hours"), [("Time (UTC)", 0), ("time_utc", 0), ('"Date Time, GMT-05:00"', 5)])
def test_a_zone_in_the_heading_is_that_of_the_column(write, heading, hours):
    table = bs.read_table(write(log(heading, "%Y-%m-%d %H:%M")), timezone="Europe/Berlin")
    assert table.iloc[:, 0].tolist() == (TIMES + pd.Timedelta(hours=hours)).tolist()


def test_a_zone_above_the_table_gives_way_to_the_users(write):
    path = write("Time zone: UTC+1\n" + log("time", "%Y-%m-%d %H:%M"))
    assert bs.read_table(path).time[0] == TIMES[0] - pd.Timedelta("1h")
    with pytest.warns(bs.DataWarning, match=r"states UTC\+01:00"):
        assert bs.read_table(path, timezone="UTC").time[0] == TIMES[0]


@pytest.mark.parametrize("step", ["1h", "10min"])
@pytest.mark.parametrize(("header", "layout"), [("time", "%Y-%m-%d %H:%M"), ("date,time", "%d.%m.%Y,%H:%M")])
def test_a_newest_first_log_over_a_clock_change(write, step, header, layout):
    utc = pd.date_range("2024-10-26 23:00", periods=20, freq=step)
    local = utc.tz_localize("UTC").tz_convert("Europe/Berlin")[::-1]
    with pytest.warns(bs.DataWarning, match="are sorted"):
        table = bs.read_table(write(log(header, layout, times=local)), timezone="Europe/Berlin")
    assert (table.time.tolist(), table.temp.is_monotonic_decreasing) == (utc.tolist(), True)


@pytest.mark.parametrize(
    ("start", "options", "expected"),
    [
        ("05.03.2024 10:00:00", {}, "2024-03-05T10:00:00"),
        ("05.03.2024 10:00:00", {"timezone": "Europe/Berlin"}, "2024-03-05T09:00:00"),
        ("05/03/2024 10:00", {"dayfirst": False}, "2024-05-03T10:00:00"),
        ("24 065 10", {"date_format": "%y %j %H"}, "2024-03-05T10:00:00"),
        ("2024-03-05T10:00:00+02:00", {"timezone": "Asia/Tokyo"}, "2024-03-05T08:00:00"),
        ("Tue Mar  5 10:00:00 2024", {}, "2024-03-05T10:00:00"),
        (739316.5, {}, "2024-03-05T12:00:00"),
        (1709632800, {}, "2024-03-05T10:00:00"),
        ([2024, 3, 5, 10, 0, 0.5], {}, "2024-03-05T10:00:00.500000"),
        (["2024-03-05 10:00"], {}, "2024-03-05T10:00:00"),
        (np.datetime64("2024-03-05T10:00", "ns"), {}, "2024-03-05T10:00:00"),
        (0, {}, None),
    ],
)
def test_starts_in_any_spelling(tmp_path, start, options, expected):
    np.savez(tmp_path / "a.npz", acc=AB, fs=100, start_time=start)
    assert bs.read_recording(tmp_path / "a.npz", **options).attrs.get("start_time") == expected


@pytest.mark.parametrize("start", ["05/03/2024 10:00", "morning", 12.5, 45433.5, "1970-01-01 00:03:00"])
def test_a_start_that_cannot_be_told_is_not_used(tmp_path, start):
    np.savez(tmp_path / "a.npz", acc=AB, fs=100, start_time=start)
    with pytest.warns(bs.DataWarning, match="start time.* not used"):
        assert "start_time" not in bs.read_recording(tmp_path / "a.npz").attrs


def test_a_log_with_a_date_and_a_time_joins_to_records(write):
    weather = bs.read_table(write(log("Jour,Heure", "%d/%m/%Y,%H:%M")), timezone="Asia/Tokyo")
    records = pd.DataFrame({"time": TIMES[2:] - pd.Timedelta("9h")})
    assert bs.features.join_conditions(records, weather, tolerance="1min").temp.tolist() == [2.5, 3.5]
