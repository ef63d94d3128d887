"""TDMS, UFF, WAV and miniSEED."""

import io
import struct

import numpy as np
import pymseed
import pytest
import scipy.io.wavfile

import bayes_shm as bs
from tests.io.writers import AB, START, A, describe, miniseed, tdms, timing, uff_function, uff_set, uff_shape

pytestmark = pytest.mark.filterwarnings("error")

COUNTS = np.random.default_rng(1).integers(-90, 90, 1500)
PAIR = {"deck": (A, timing()), "pier": (A[::-1], timing())}


def test_a_tdms_axis_in_another_unit(write):
    path = write(tdms({"deck": (A, timing(wf_increment=10.0, wf_xunit_string="ms", wf_start_offset=500.0))}))
    assert describe(bs.read_recording(path, timezone="Asia/Tokyo")) == (["deck"], 100, "2024-05-21T10:00:00.500000")
    assert bs.read_table(path, timezone="Asia/Tokyo").time[0].hour == 10


@pytest.mark.parametrize(
    ("axis", "column", "step"),
    [
        ({"wf_xunit_string": "kHz"}, "frequency", 10),
        ({"wf_xname": "Frequency"}, "frequency", 0.01),
        ({"wf_xunit_string": "m"}, "x [m]", 0.01),
    ],
)
def test_a_tdms_axis_that_is_not_time(write, axis, column, step):
    path = write(tdms({"deck": (A, timing(**axis))}))
    with pytest.raises(bs.InputError, match="not a recording in time"):
        bs.read_recording(path)
    assert bs.read_table(path)[column][1] == step


def test_tdms_bursts(write):
    def bursts(*lates):
        return write(tdms(*({"deck": (A, timing(late))} for late in lates)))

    for lates in ((0, 0, 0), (0, 0.12, 0.241)):
        assert describe(recording := bs.read_recording(bursts(*lates))) == (["deck"], 100, START.isoformat())
        assert len(recording) == 36
    with pytest.raises(bs.InputError, match="gap"):
        bs.read_recording(path := bursts(0, 3600, 3600.12))
    with pytest.warns(bs.DataWarning, match="24 of 36"):
        assert describe(bs.read_recording(path, gaps="longest"))[1:] == (100, "2024-05-21T11:00:00")
    assert bs.read_table(path).time[[11, 12]].dt.hour.tolist() == [10, 11]


def test_a_tdms_time_channel_outweighs_the_default_increment(write):
    default = {"wf_increment": 1.0, "wf_start_offset": 0.0}
    path = write(tdms({"Time": (np.arange(12) / 100, default), "deck": (A, default)}))
    for options in ({}, {"time": "Time"}, {"channels": "deck"}):
        assert describe(bs.read_recording(path, **options)) == (["deck"], 100, None)
    with pytest.warns(bs.DataWarning, match="wf_increment of 1"):
        bs.read_recording(write(tdms({"deck": (A, default)})))


def test_a_tdms_scale_is_applied_or_named(write):
    def scaled(kind):
        scale = {"NI_Scale[0]_Scale_Type": kind, "NI_Scale[0]_Linear_Slope": 2.0, "NI_Scale[0]_Linear_Y_Intercept": 0.0}
        return write(tdms({"deck": (A, timing()), "sg": (A, timing(unit_string="strain", **scale))}))

    np.testing.assert_array_equal(bs.read_recording(scaled("Linear"))[:, 1], 2 * A)
    with pytest.warns(bs.DataWarning, match="'sg' has a scale of the type 'Spline'"):
        assert bs.read_recording(path := scaled("Spline"))["units"][1] == ""
    assert bs.read_recording(path, channels="deck").shape == (12, 1)


def test_a_tdms_file_cut_anywhere_in_its_last_segment(write):
    first, whole = tdms(PAIR), tdms(PAIR, PAIR)
    for end in [*range(len(first) + 1, len(whole), 23), len(whole) - 1]:
        with pytest.warns(bs.DataWarning, match="cut short"):
            recording = bs.read_recording(write(whole[:end]))
        np.testing.assert_array_equal(recording, np.tile(AB, (2, 1))[: max(len(recording), 12)])
    with pytest.warns(bs.DataWarning, match="cut short"):
        assert len(bs.read_recording(write(first + bytes(100)))) == 12
        assert len(bs.read_recording(write(first[:-8]), gaps="longest")) == 11
        assert len(bs.read_recording(write(first[:12] + b"\xff" * 8 + first[20:]))) == 12
    with pytest.raises(bs.FileFormatError, match="damaged at byte"):
        bs.read_recording(write(first + bytes(100) + first))


def test_a_table_takes_channels_of_one_rate_by_columns(write):
    path = write(tdms(PAIR | {"air": (A[:3], timing(wf_increment=2.0))}))
    assert bs.read_table(path, columns=["time", "air"]).shape == (3, 2)


@pytest.mark.parametrize("date", ["21-May-2024 10:00:00", "21-MAI-24  10:00:00", "2024-05-21 10:00:00"])
def test_uff_dates_and_units(write, date):
    path = write(uff_function(date=date, step=10_000, unit="us"))
    assert describe(bs.read_recording(path, timezone="+02:00")) == (["1+Z"], 100, "2024-05-21T08:00:00")


def test_uff_set_ups_recorded_apart(write):
    assert bs.read_recording(write(uff_function() + uff_function(2, "21-May-24 10:00:01"))).shape == (12, 2)
    with pytest.warns(bs.DataWarning, match="start 5400 s apart"):
        bs.read_recording(write(uff_function() + uff_function(2, "21-May-24 11:30:00")))


def test_uff_functions_of_one_response_are_told_apart(write):
    def names(*functions):
        text = "".join(uff_function(kind=kind, reference=reference, unit="Hz") for kind, reference in functions)
        return list(bs.read_table(write(text)))[1:]

    assert names((4, 1), (4, 7)) == ["1+Z / 1+Z", "1+Z / 7+Z"]
    assert names((4, 1), (6, 1)) == ["1+Z FRF", "1+Z coherence"]
    with pytest.warns(bs.DataWarning, match="1 spectra are left out"):
        assert bs.read_recording(write(uff_function() + uff_function(2, kind=9, unit="Hz"))).shape == (12, 1)


NODES = {
    15: [f"{node:10d}{0:10d}{0:10d}{8:10d}{10 * node:13.5E}{0:13.5E}{2:13.5E}" for node in (2, 1)],
    2411: [
        line for node in (2, 1) for line in (f"{node:10d}{1:10d}{1:10d}{8:10d}", f"  {node}.0D+01  0.0D+00  2.0D+00")
    ],
}
MODES = "".join(uff_shape(n, [3.9 * n, 1, 0.02, 0], {1: [0, 0, 0.5], 2: [0, 0, n]}) for n in (1, 2))


@pytest.mark.parametrize("number", NODES)
def test_uff_mode_shapes_come_with_their_geometry(write, number):
    path = write(uff_set(number, *NODES[number]) + MODES)
    table = bs.read_table(path)
    assert list(table) == ["mode", "frequency", "damping", "node", "x", "y", "z", "ux", "uy", "uz"]
    assert table.iloc[3].tolist() == [2, 7.8, 0.02, 2, 20, 0, 2, 0, 0, 2]
    with pytest.raises(bs.InputError, match=r"mode shapes.*read_table"):
        bs.read_recording(path)


def test_uff_complex_modes_absent_nodes_and_other_data_sets(write):
    pole = 2 * np.pi * 4 * (-0.6 + 0.8j)
    shape = uff_shape(1, [pole.real, pole.imag, 0, 0, 0, 0], {3: [0, 0, 0, 0, 1, 2]}, is_complex=True)
    with pytest.warns(bs.DataWarning, match="'3' have no coordinates"):
        table = bs.read_table(write(uff_set(15, *NODES[15]) + shape))
    np.testing.assert_allclose(table[["frequency", "damping", "uz"]].iloc[0], [4, 0.6, 1 + 2j], rtol=1e-5)
    with pytest.warns(bs.DataWarning, match="mode shapes are left out"):
        assert len(bs.read_table(path := write(MODES + uff_function()))) == 12
    assert len(bs.read_table(path, variables="modes")) == 4
    with pytest.raises(bs.FileFormatError, match="data sets '15', and only 58 and 55"):
        bs.read_table(write(uff_set(15, *NODES[15])))


def wav(samples):
    scipy.io.wavfile.write(stream := io.BytesIO(), 1000, samples)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("kind", "half", "zero"), [("u1", 2**7, 128), ("i2", 2**15, 0), ("i4", 2**31, 0), ("f4", 1, 0)]
)
def test_wav_samples_are_fractions_of_full_scale(write, kind, half, zero):
    data = wav((AB * half + zero).astype(kind))
    recording = bs.read_recording(write(data[:12] + struct.pack("<4sI", b"bext", 3) + b"abc\0" + data[12:]))
    assert describe(recording) == (["0", "1"], 1000, None)
    np.testing.assert_allclose(recording, AB, atol=0.01)


def test_a_wav_file_that_is_cut_short_or_compressed(write):
    data = wav((1000 * AB).astype("i2"))
    for damaged, count in [(data[:-3], 11), (data[:40] + bytes(4) + data[44:], 12)]:
        with pytest.warns(bs.DataWarning, match="cut short or was never closed"):
            assert len(bs.read_recording(write(damaged))) == count
    for damaged, cause in [(data[:44], "no samples"), (data[:20] + b"\x07" + data[21:], "Save it as PCM")]:
        with pytest.raises(bs.FileFormatError, match=cause):
            bs.read_recording(write(damaged))


@pytest.mark.parametrize("version", [2, 3])
def test_miniseed(write, version):
    path = write(miniseed(("HNZ", 0, COUNTS, 200), ("HNE", 0, -COUNTS, 200), version=version))
    recording = bs.read_recording(path, timezone="Asia/Tokyo")
    assert describe(recording) == (["XX.DAM..HNZ", "XX.DAM..HNE"], 200, START.isoformat())
    np.testing.assert_array_equal(recording, np.column_stack([COUNTS, -COUNTS]))
    assert bs.read_recording(path, channels="hne").channel.values.tolist() == ["hne"]
    assert bs.read_recording(path, channels="DAM")["units"].values.tolist() == ["counts"] * 2
    with pytest.warns(bs.DataWarning, match="cut short"):
        assert len(bs.read_recording(write(path.read_bytes()[:-20]), channels="HNE")) < 1500


def test_miniseed_channels_that_begin_and_break_apart(write):
    path = write(miniseed(("HNZ", 0, COUNTS, 100), ("HNE", 1, COUNTS[100:], 100), ("LKO", 0, COUNTS[:9], 1)))
    with pytest.raises(bs.InputError, match="mixed sampling rates"):
        bs.read_recording(path)
    with pytest.warns(bs.DataWarning, match="1400 samples in common"):
        recording = bs.read_recording(path, sampling_rate=100)
    assert (recording.attrs["start_time"], bool((recording[:, 0] == recording[:, 1]).all())) == (
        "2024-05-21T10:00:01",
        True,
    )
    path = write(miniseed(("HNZ", 0, COUNTS, 100), ("HNE", 6, COUNTS[600:], 100), ("HNE", 0, COUNTS[:500], 100)))
    with pytest.raises(bs.InputError, match="gap"):
        bs.read_recording(path)
    assert bs.read_recording(path, gaps="nan").count("time").values.tolist() == [1500, 1400]
    assert bs.read_table(path).count().tolist() == [1500, 1500, 1400]


def test_miniseed_overlaps_skew_and_damage(write):
    first = ("HNZ", 0, COUNTS, 100)
    assert len(bs.read_recording(write(miniseed(first, ("HNZ", 1, COUNTS[100:300], 100))))) == 1500
    with pytest.warns(bs.DataWarning, match="between the others' samples"):
        bs.read_recording(write(miniseed(first, ("HNE", 0.003, COUNTS, 100))))
    for data, cause in [
        (miniseed(first, ("HNZ", 1, COUNTS, 100)), "overlap with different values"),
        (miniseed(first, ("HNE", 60, COUNTS, 100)), "share no time"),
        (miniseed(first) + b"x" * 512 + miniseed(first), "damaged at byte"),
    ]:
        with pytest.raises(bs.InputError, match=cause):
            bs.read_recording(write(data))


@pytest.mark.parametrize(
    ("start", "cure"), [(b'"TOB3"', "CardConvert"), (b"CDF\x05", "nccopy"), (b"TDSh", ".tdms file")]
)
def test_formats_that_cannot_be_read_are_named(write, start, cure):
    with pytest.raises(bs.FileFormatError, match=cure):
        bs.read_table(write(start + bytes(50)))


def test_uff_nodes_in_several_coordinate_systems(write):
    nodes = [f"{node:10d}{0:10d}{node:10d}{8:10d}" + f"{1:13.5E}" * 3 for node in (1, 2)]
    with pytest.warns(bs.DataWarning, match="several coordinate systems"):
        assert len(bs.read_table(write(uff_set(18, "1") + uff_set(15, *nodes) + MODES))) == 4


def test_a_miniseed_log_channel_is_left_out(write):
    (log := pymseed.MS3TraceList()).add_data("FDSN:XX_DAM__L_O_G", b"clock locked", "t", 0, starttime=START.value)
    messages = b"".join(log.generate(encoding=pymseed.DataEncoding.TEXT, format_version=3))
    with pytest.warns(bs.DataWarning, match=r"LOG' left out"):
        assert bs.read_recording(write(miniseed(("HNZ", 0, COUNTS, 100)) + messages)).shape == (1500, 1)
