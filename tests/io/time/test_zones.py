"""Time zones wherever they are written, checked against offsets that are worked out here by hand."""

import datetime
import time
import zoneinfo

import dateutil.tz
import pandas as pd
import pytest

import bayes_shm as bs
from bayes_shm.io._frames import decode_frame, encode_frame
from bayes_shm.io._notices import leniently

pytestmark = pytest.mark.filterwarnings("error")

WINTER, SUMMER = pd.Timestamp("2024-01-17 12:00"), pd.Timestamp("2024-07-17 12:00")


def hours_east(write, heading="time", preamble="", suffix="", time=SUMMER, **options):
    rows = "".join(f"{time + pd.Timedelta(hours=i)}{suffix},{i}.5\n" for i in range(3))
    table = bs.read_table(write(f'{preamble}\n"{heading}",x\n{rows}'), **options)
    return (time - table.iloc[0, 0]) / pd.Timedelta(hours=1)


OFFSETS = {
    **{"+0530": 5.5, "+05:30": 5.5, "-0330": -3.5, "+0545": 5.75, "-00:30": -0.5, "+02": 2, "+05:30:00": 5.5},
    **{"UTC+5.5": 5.5, "UTC+5.75": 5.75, "UTC+5.30": 5.5, "GMT-3:30": -3.5, "UTC +1": 1, "utc+530": 5.5, "GMT+1": 1},
    **{"UTC": 0, "GMT": 0, "Z": 0, "CEST": 2, "MESZ": 2, "JST": 9, "Etc/GMT+1": -1, "Etc/GMT-10": 10},
    **{"Europe/Berlin": 2, "asia/kolkata": 5.5, "America/Argentina/Buenos_Aires": -3, "America/Port-au-Prince": -4},
}


@pytest.mark.parametrize("zone", OFFSETS)
def test_a_zone_means_the_same_wherever_it_is_written(write, zone):
    assert hours_east(write, timezone=zone) == OFFSETS[zone]
    assert hours_east(write, f"Time ({zone})") == OFFSETS[zone]
    assert hours_east(write, preamble=f"Time zone: {zone}") == OFFSETS[zone]
    assert hours_east(write, suffix=f" {zone}") == OFFSETS[zone]


HEADINGS = {
    **dict.fromkeys(["TimestampUTC", "UTCTime", "timeUtc", "DATETIMEUTC", "utctime", "time_gmt", "UTC"], 0),
    **{"Zeit [UTC+5,5]": 5.5, "Time (UTC−03)": -3, "time_utc_plus_2": 2, "Time (CET/CEST)": 2, "time_cest": 2},
    **{"Time (EST, UTC-5)": -5, "Date Time - GMT -07:00": -7, "Time UTC+1h": 1},
    # These state no zone, so the user's holds.
    **dict.fromkeys(["Date/Time", "time_west", "TIME_WEST", "outcome date", "mgmt_time", "Time (local)", "t-1"], 9),
}


@pytest.mark.parametrize("heading", HEADINGS)
def test_a_heading_outranks_the_option(write, heading):
    assert hours_east(write, heading, timezone="Asia/Tokyo") == HEADINGS[heading]


PREAMBLES = {
    **{"# timezone = Europe/Berlin": 2, "Zeitzone;MESZ": 2, "TZ=Asia/Tokyo": 9, "UTC offset: -5": -5},
    **{"UTC+01:00": 1, "Time base: UTC+2": 2, "Time zone +02:00": 2, "Offset from UTC: -5 h": -5, "Time (+5 s)": 0},
    **{"UTC offset (h): 5.5": 5.5, "Site: A, Time Zone: GMT-4": -4, "# All times are in UTC+3": 3},
    **{'"Time zone","+09:00"': 9, "Exported: 2024-07-18 10:00 UTC+2": 0, "Time zone:": 0, "Rate in Hertz: 5": 0},
}


@pytest.mark.parametrize("preamble", PREAMBLES)
def test_preambles(write, preamble):
    assert hours_east(write, preamble=preamble) == PREAMBLES[preamble]


@pytest.mark.parametrize("suffix", [" +0200 CEST", "+02:00[Europe/Berlin]", " GMT+0200 (Central European Summer Time)"])
def test_an_offset_followed_by_a_name(write, suffix):
    assert hours_east(write, suffix=suffix) == 2


@pytest.mark.parametrize(
    "zone", ["CST", "IST", "EST/EDT", "UTC+25", "UTC+5.2", "Europe/Berlim", "Eastern Standard Time"]
)
def test_an_unclear_zone_is_named_and_left_to_the_option(write, zone):
    for place in ({"heading": f"Time ({zone})"}, {"preamble": f"Time zone: {zone}"}):
        with pytest.warns(bs.DataWarning, match="not applied.*timezone="):
            assert hours_east(write, **place) == 0
        assert hours_east(write, **place, timezone="America/Chicago") == -5


@pytest.mark.parametrize("zone", ["+25:00", "+05:75", "5", "Mars", "../zoneinfo", "Europe", "CST"])
def test_an_unknown_option_is_refused(write, zone):
    with pytest.raises(bs.InputError, match=r"Unknown timezone.*timezone="):
        hours_east(write, timezone=zone)


@pytest.mark.parametrize("heading", ["Time (CET)", "Time (UTC+01:00) Amsterdam, Berlin"])
def test_winter_time_that_may_stand_for_local_time(write, heading):
    with pytest.warns(bs.DataWarning, match=r"UTC\+01:00 all year.*timezone="):
        assert hours_east(write, heading) == 1
    assert hours_east(write, heading, timezone="+01:00") == 1
    assert hours_east(write, heading, timezone="Europe/Berlin") == 2
    assert hours_east(write, heading, timezone="Asia/Tokyo") == 1


def test_letters_in_cells_are_looked_up_in_the_given_zone(write):
    path = write("time,x\n2024-11-03 01:30 EDT,1\n2024-11-03 01:30 EST,2\n")
    assert bs.read_table(path, timezone="America/New_York").time.dt.hour.tolist() == [5, 6]
    with pytest.raises(bs.InputError, match=r"'EDT'.*timezone="):
        bs.read_table(path, timezone="Europe/Berlin")


def test_a_column_of_zones_is_not_passed_over(write):
    path = write("datetime,tz_cd,stage\n2024-01-17 12:00,EST,1.5\n2024-01-17 13:00,EST,1.6\n")
    with pytest.warns(bs.DataWarning, match="'tz_cd' are not applied.*timezone="):
        bs.read_table(path)
    assert bs.read_table(path, timezone="America/New_York").datetime[0].hour == 17


@pytest.mark.parametrize(("start", "offset"), [("2024-03-30 22:00", "+01:00"), ("2024-10-26 22:00", "+02:00")])
@pytest.mark.parametrize("clock", ["Europe/Berlin", "fixed"])
@pytest.mark.parametrize(
    ("header", "layout"), [('"Time, GMT{}"', "%Y-%m-%d %H:%M"), ("Date,Time GMT{}", "%d.%m.%Y,%H:%M")]
)
def test_the_steps_show_whether_a_clock_kept_the_offset_in_its_heading(write, start, offset, clock, header, layout):
    utc = pd.date_range(start, periods=8, freq="h")
    local = utc.tz_localize("UTC").tz_convert(offset if clock == "fixed" else clock)
    path = write(f"{header.format(offset)},x\n" + "".join(f"{time:{layout}},{i}\n" for i, time in enumerate(local)))
    assert bs.read_table(path, timezone="Europe/Berlin").iloc[:, -2].tolist() == utc.tolist()


@pytest.mark.parametrize("order", [["utc", "sensor"], ["sensor", "utc"]])
@pytest.mark.parametrize("step", ["1h", "20min"])
def test_several_sensors_pass_through_the_repeated_hour(write, order, step):
    utc = pd.date_range("2024-10-26 22:00", "2024-10-27 04:00", freq=step)
    table = pd.MultiIndex.from_product([utc, list("abc")], names=["utc", "sensor"]).to_frame(index=False)
    table = table.sort_values(order).assign(
        time=lambda x: x.utc.dt.tz_localize("UTC").dt.tz_convert("CET").dt.tz_localize(None)
    )
    path = write(table[["time", "sensor"]].assign(x=1.5).to_csv(index=False))
    assert bs.read_table(path, timezone="Europe/Berlin", keep_order=True).time.tolist() == table.utc.tolist()


def test_a_repeated_time_does_not_ask_for_the_zone_that_was_given(write):
    with pytest.warns(bs.DataWarning, match=r"repeated with other values.*kept\.$"):
        bs.read_table(write("time,x\n2024-05-01 02:00,1\n2024-05-01 02:00,2\n2024-05-01 03:00,3\n"), timezone="CET")


@pytest.mark.parametrize(
    ("first", "step", "layout", "is_warned"),
    [
        ("2021-12-20", "D", "%y%b%d", True),
        ("1998-03-01", "D", "%y-%b-%d", True),
        ("2015-01-03", "17D", "%y %b %d", True),
        ("2021-03-01", "D", "%d%b%y", False),
        ("2005-01-01", "MS", "%d-%b-%y", False),
        ("2005-01-01", "YS", "%d-%b-%y", True),
    ],
)
def test_a_month_name_between_two_short_numbers(write, first, step, layout, is_warned):
    days = pd.date_range(first, periods=18, freq=step)
    path = write("date,x\n" + "".join(f"{day.strftime(layout).upper()},1.5\n" for day in days))
    if is_warned:
        with pytest.warns(bs.DataWarning, match="date_format="):
            assert bs.read_table(path).date.tolist() == days.tolist()
    assert bs.read_table(path, date_format=layout if is_warned else None).date.tolist() == days.tolist()


def test_one_day_that_would_be_later_with_the_year_first(write):
    with pytest.warns(bs.DataWarning, match="day first.*date_format="):
        assert bs.read_table(write("time,x\n24-Mar-14 06:00,1\n")).time[0].year == 2014
    assert bs.read_table(write("time,x\n24-Mar-14 06:00,1\n"), dayfirst=True).time[0].year == 2014
    assert bs.read_table(write("time,x\n14-Mar-24 06:00,1\n")).time[0].year == 2024


@pytest.mark.parametrize("far", ["9999-12-31 00:00:00", "0001-01-01 00:00:00", "0024-01-17 13:00:00"])
def test_a_date_that_stands_for_none_is_missing(write, far):
    with pytest.warns(bs.DataWarning, match="1 date.* outside 1678 to 2261.* row 2"):
        table = bs.read_table(write(f"time,x\n{WINTER},1\n{far},2\n{SUMMER},3\n"))
    assert table.time.tolist() == [WINTER, pd.NaT, SUMMER]


@pytest.mark.parametrize(
    ("header", "rows", "options"),
    [
        ("time", ["2024-03-30 12:00", "ERR", "2024-03-31 12:00"], {}),
        ("time", ["2024-03-30 12:00", "2024-03-31 02:30", "2024-03-31 12:00"], {"timezone": "CET"}),
        ("year,month,day", ["2024,3,30", "2024,3,77", "2024,3,31"], {}),
        ("date,time", ["2024-03-30,12:00", "2024-03-30,99:00", "2024-03-31,12:00"], {}),
        ("time", ["1711800000", "9e15", "1711886400"], {"date_format": "unix", "time": "time"}),
    ],
)
def test_one_bad_time_is_refused_except_in_an_unattended_run(write, header, rows, options):
    path = write(f"{header},x\n" + "".join(f"{row},1.5\n" for row in rows))
    with pytest.raises(bs.InputError):
        bs.read_table(path, **options)
    with leniently(), pytest.warns(bs.DataWarning, match="read as missing"):
        assert bs.read_table(path, **options).time.dt.day.fillna(0).tolist() == [30, 0, 31]


def stored(zone):
    return pd.DataFrame({"time": pd.DatetimeIndex([WINTER, SUMMER], tz="UTC").tz_convert(zone)})


@pytest.mark.parametrize(
    "zone",
    [
        *(zoneinfo.ZoneInfo("Asia/Kathmandu"), dateutil.tz.gettz("America/St_Johns"), dateutil.tz.gettz("Japan")),
        *(dateutil.tz.UTC, dateutil.tz.tzoffset("mine", -12600), datetime.timezone(datetime.timedelta(hours=1), "CET")),
    ],
    ids=str,
)
def test_a_saved_table_keeps_its_local_times(zone):
    encoded = encode_frame(table := stored(zone))
    assert decode_frame(encoded).time.astype(str).tolist() == table.time.astype(str).tolist()
    encoded["column_0"].attrs["zone"] = str(zone)  # as earlier releases wrote it
    assert (decode_frame(encoded).time == table.time).all()


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="Windows cannot change the zone of a process")
def test_a_zone_without_a_name_is_saved_as_utc(monkeypatch, request):
    request.addfinalizer(lambda: (monkeypatch.undo(), time.tzset()))
    monkeypatch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
    time.tzset()
    table = stored(dateutil.tz.tzlocal())
    with pytest.warns(bs.DataWarning, match="'time' has no name"):
        assert (decode_frame(encode_frame(table)).time == table.time).all()
