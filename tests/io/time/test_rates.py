"""A sampling rate comes from the user, the header or the time stamps, and never from a lucky guess."""

import numpy as np
import pytest

import bayes_shm as bs
from tests.io.writers import AB, START, describe, signals

pytestmark = pytest.mark.filterwarnings("error")

COUNT = np.arange(12)
STATED = {
    "Sample rate: 25,600 Hz": 25600,
    "Sample rate: 25 600 Hz": 25600,
    "Sample rate: 25'600": 25600,
    "Sample rate: 1,024.5 Hz": 1024.5,
    'Sample rate,"25,600"': 25600,
    "Sample rate: 100.000 Hz": 100,
    "Sample rate: 12,5 Hz": 12.5,
    "Sample rate,100,100": 100,
    "Sample rate,1,000": 1000,
    "Sample rate,2,kHz": 2000,
    "# sampling_frequency [kHz] = 51.2": 51200,
    "Scan rate: 10 kS/s": 10000,
    "Range=2g; Fs=128 Hz; Gain=4": 128,
    "fs = 64": 64,
    "FS = 100 Hz": 100,
    "FS = 5\nSampling rate = 200 Hz": 200,
    "Fs = 5\nSampling rate = 200": 200,
    "FS = 10 V\nError, % FS: 2 Hz\nfs = 200": 200,
    "Sampling interval: 10 ms": 100,
    "Sample rate: 10 min": 1 / 600,
    "dt = 0.000977": 1024,
    "dt = 0.0128": 78.125,
    "dt = 0.003": 1000 / 3,
}


@pytest.mark.parametrize("preamble", STATED)
def test_rates_as_headers_state_them(write, preamble):
    recording = bs.read_recording(write(f"{preamble}\n{signals()}"))
    assert recording.attrs["sampling_rate"] == pytest.approx(STATED[preamble], rel=1e-8)
    np.testing.assert_array_equal(recording, AB)


def test_a_thousands_point_goes_by_the_decimal_mark_of_the_table(write):
    german = signals("deck;pier", separator=";").replace(".", ",")
    assert bs.read_recording(write(f"Abtastrate: 25.600 Hz\n{german}")).attrs["sampling_rate"] == 25600
    for text in (f"Abtastrate: 100.000 Hz\n{german}", "Sample rate: 100,000 Hz\ndeck\tpier\n1\t2\n2\t1\n3\t3\n"):
        with pytest.raises(bs.InputError, match="decimal="):
            bs.read_recording(write(text))
    assert bs.read_recording(write(text), decimal=",").attrs["sampling_rate"] == 100


@pytest.mark.parametrize(
    ("preamble", "cause"),
    [
        ("FS = 5", "full scale"),
        ("Sample rate: 5 frames", "no known unit"),
        ("Sample interval: 10", "names no unit"),
        ("Sample rate,100,200", "several sampling rates"),
        ("Sample rate: 100 Hz\ndt = 0.02", "several sampling rates"),
    ],
)
def test_a_doubtful_rate_is_asked_for(write, preamble, cause):
    with pytest.raises(bs.InputError, match=f"{cause}.*sampling_rate="):
        bs.read_recording(write(f"{preamble}\n{signals()}"))


def test_the_users_rate_wins_over_a_header_or_a_guessed_unit(write):
    assert bs.read_recording(write(f"FS = 5\n{signals()}"), sampling_rate=50).attrs["sampling_rate"] == 50
    for text in (f"Sample rate: 100 Hz\n{signals()}", signals("time,deck,pier", COUNT / 100)):
        with pytest.warns(bs.DataWarning, match="sampling_rate=60 is used, though the file gives 100 Hz"):
            assert bs.read_recording(write(text), sampling_rate=60).attrs["sampling_rate"] == 60


def test_a_header_that_contradicts_the_stamps_is_asked_about(write):
    path = write("Sample rate: 50 Hz\n" + signals("time [s],deck,pier", COUNT / 100))
    with pytest.raises(bs.InputError, match=r"50 Hz by Sample rate.* and 100 Hz by the times"):
        bs.read_recording(path)
    with pytest.warns(bs.DataWarning, match="50 Hz"):
        assert bs.read_recording(path, sampling_rate=100).attrs["sampling_rate"] == 100


@pytest.mark.parametrize("name", ["time", "timestamp", "epoch"])
@pytest.mark.parametrize("per_second", [1, 10**3, 10**6, 10**9])
def test_epochs_in_any_unit(write, name, per_second):
    stamps = [int(START.timestamp()) * per_second + (i * per_second // 100 or i / 100) for i in range(12)]
    recording = bs.read_recording(write(signals(f"{name},deck,pier", stamps)), timezone="Asia/Tokyo")
    assert describe(recording) == (["deck", "pier"], 100, START.isoformat())


@pytest.mark.parametrize(
    ("heading", "first", "step"),
    [
        ("Time (msec)", 0, 10),
        ("Relative Time (s)", 0, 0.01),
        ("time_us", 7 * 10**8, 10_000),
        ("Zeit/ms", 0, 10),
        ("elapsedMillis", 0, 10),
        ("seconds_elapsed", 0, 0.01),
        ("Aeg [s]", 0, 0.01),
        ("Temps (min)", 0, 0.01 / 60),
        ("time", 36000, 0.01),
    ],
)
def test_a_clock_under_any_name_is_no_channel(write, heading, first, step):
    recording = bs.read_recording(write(signals(f"{heading},deck,pier", first + step * COUNT)))
    assert describe(recording) == (["deck", "pier"], 100, None)


def test_milliseconds_in_a_column_and_a_clock_without_a_date(write):
    path = write(signals("Date,Time,ms,deck,pier", [f"2024-05-21,10:00:00,{10 * i}" for i in COUNT]))
    assert describe(bs.read_recording(path)) == (["deck", "pier"], 100, START.isoformat())
    path = write(signals("Time,deck,pier", [f"07:00.{i:02d}" for i in COUNT]))
    assert describe(bs.read_recording(path, date_format="%M:%S.%f"))[1:] == (100, None)


def test_a_signal_with_time_in_its_name_stays_a_channel(write):
    recording = bs.read_recording(write(signals("T,rise time [ms],temps", COUNT % 3)), sampling_rate=1)
    assert recording.channel.values.tolist() == ["T", "rise time", "temps"]


def test_a_clock_without_a_unit_is_read_by_the_rate_or_questioned(write):
    for step in (1, 10):
        path = write(signals("time,deck,pier", step * COUNT))
        assert describe(bs.read_recording(path, sampling_rate=100)) == (["deck", "pier"], 100, None)
    with pytest.warns(bs.DataWarning, match="names no unit and steps by 10"):
        bs.read_recording(path)
    with pytest.raises(bs.InputError, match="hardly be seconds"):
        bs.read_recording(write(signals("time,deck,pier", 10**7 * COUNT)))


@pytest.mark.parametrize(("kind", "day"), [("matlab", 739393), ("excel", 45433)])
@pytest.mark.parametrize("step", [1, 600, 7200])
def test_serial_dates_are_never_taken_for_seconds(write, kind, day, step):
    path = write(signals("time,deck,pier", day + COUNT * step / 86400))
    with pytest.raises(bs.InputError, match=f"date_format='{kind}'"):
        bs.read_recording(path)
    for options in ({"date_format": kind}, {"sampling_rate": 1 / step}):
        assert describe(bs.read_recording(path, **options))[1:] == (pytest.approx(1 / step), "2024-05-21T00:00:00")


def test_seconds_in_the_range_of_serial_dates_are_settled_by_the_rate(write):
    path = write(signals("time,deck,pier", 739393 + COUNT / 100))
    assert describe(bs.read_recording(path, sampling_rate=100))[1:] == (100, None)


def test_two_clocks_must_agree(write):
    def both(heading, others):
        return write(signals(f"{heading},time [s],deck,pier", [f"{x},{i / 100}" for i, x in enumerate(others)]))

    assert describe(bs.read_recording(both("uptime", 500 + 10 * COUNT))) == (["deck", "pier"], 100, None)
    assert describe(bs.read_recording(both("stamp", [START] * 12))) == (["deck", "pier"], 100, START.isoformat())
    with pytest.raises(bs.InputError, match=r"different rates.*time="):
        bs.read_recording(path := both("time 2 [s]", COUNT / 50))
    with pytest.warns(bs.DataWarning, match="different rates"):
        bs.read_recording(path, time="time")
    assert bs.read_recording(path, time="time 2", channels="pier").attrs["sampling_rate"] == 50


def test_counters_and_remarks_are_no_channels(write):
    text = signals("Sample No,Comment,deck,pier", [f"{i}," for i in COUNT])
    np.testing.assert_array_equal(bs.read_recording(write(text), sampling_rate=1), AB)
    with pytest.warns(bs.DataWarning, match="'Comment' left out"):
        np.testing.assert_array_equal(bs.read_recording(write(text.replace("3,,", "3,12,")), sampling_rate=1), AB)


def test_an_empty_row_without_a_clock_may_be_a_lost_sample(write):
    with pytest.warns(bs.DataWarning, match="1 empty row"):
        bs.read_recording(write(signals().replace("0.1,0.0\n", ",\n") + ",\n"), sampling_rate=1)


@pytest.mark.parametrize(
    ("header", "first", "cause"),
    [
        ("f [Hz]", COUNT / 2, "spectrum"),
        ("time [mm]", COUNT, "neither dates nor seconds"),
        ("time [mm],Zeit [mm]", [f"{i},{i}" for i in COUNT], "neither dates nor seconds"),
        ("date,time [mm]", [f"2024-05-21,{i}" for i in COUNT], "neither dates nor seconds"),
    ],
)
def test_an_axis_that_is_no_clock_is_refused(write, header, first, cause):
    with pytest.raises(bs.InputError, match=cause):
        bs.read_recording(write(signals(f"{header},deck,pier", first)), sampling_rate=1)
