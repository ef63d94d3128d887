"""LabVIEW, Campbell, catman, ODiSI and PEER text, each by its own rules."""

import numpy as np
import pandas as pd
import pytest

import bayes_shm as bs
from tests.io.writers import AB, START, A, catman, describe, lvm, odisi, peer, toa5

pytestmark = pytest.mark.filterwarnings("error")

BOTH = (["ch0", "ch1"], 100, START.isoformat())
X_COLUMNS = pytest.mark.parametrize("x_columns", ["No", "One", "Multi"])


@X_COLUMNS
@pytest.mark.parametrize("restart", [False, True])
def test_lvm_segments_recorded_apart_are_a_gap(write, x_columns, restart):
    path = write(lvm([(0, AB), (60, AB[:5])], x_columns, restart=restart))
    with pytest.raises(bs.InputError, match="gap"):
        bs.read_recording(path)
    assert len(bs.read_recording(path, gaps="nan")) == 6005
    assert bs.read_table(path).X_Value[12] == pytest.approx(60)


def test_an_lvm_step_of_six_decimals_gives_the_true_rate(write):
    assert bs.read_recording(write(lvm([(0, AB)], "No", 1 / 2560))).attrs["sampling_rate"] == 2560


def test_lvm_comments_special_blocks_and_zone(write):
    text = lvm([(0, AB)]).replace("-0.100000\r\n", "-0.100000\thit\\2C hard\r\n", 1)
    path = write(text.replace("Channels", "***Start_Special***\r\n1\t2\r\n***End_Special***\r\nChannels"))
    assert describe(bs.read_recording(path, timezone="+02:00")) == (*BOTH[:2], "2024-05-21T08:00:00")
    assert describe(bs.read_recording(path, time="X_Value")) == BOTH
    assert bs.read_table(path).Comment.dropna().to_dict() == {1: "hit, hard"}


def test_lvm_channels_at_other_rates_or_without_samples(write):
    values = np.column_stack([A, np.where(np.arange(12) < 6, A, np.nan), np.full(12, np.nan)])
    path = write(lvm([(0, values)], tags={"Samples": ["12", "6", "0"], "Delta_X": ["0.01", "0.02", "1"]}))
    with pytest.warns(bs.DataWarning, match="'ch2' left out"):
        with pytest.raises(bs.InputError, match="mixed sampling rates"):
            bs.read_recording(path)
        slow = bs.read_recording(path, channels="ch1")
        fast = bs.read_recording(path, sampling_rate=100)
    assert (slow.shape, slow.attrs["sampling_rate"], fast.shape) == ((6, 1), 50, (12, 1))
    assert bs.read_table(path).count().tolist() == [12, 12, 6, 0]


def test_lvm_spectra_and_absolute_times(write):
    path = write(lvm([(0, AB)], tags={"X_Dimension": ["Frequency"] * 2}))
    with pytest.raises(bs.InputError, match="spectrum"):
        bs.read_recording(path)
    assert bs.read_table(path).frequency[1] == 0.01
    since_1904 = (START - pd.Timestamp("1904")).total_seconds() + 3600
    assert describe(bs.read_recording(write(lvm([(since_1904, AB)]))))[1:] == (100, "2024-05-21T11:00:00")


def test_a_damaged_lvm_file(write):
    text = lvm([(0, AB)])
    with pytest.warns(bs.DataWarning, match="cut short"):
        assert len(bs.read_recording(write(text[:-6]))) == 11
    for old, new, cause in [
        ("0.030000\t", "power failed\r\n0.030000\t", "Line 21 is neither"),
        ("0.030000\t", "0.030000\t1\t2\t", "Line 21 has more values"),
        ("\t0.200000", "\t0.2x", "'ch0' holds '0.2x'"),
        ("0.030000\t", "Inf\t", "infinite in data row 4"),
        ("X_Value", "Y_Value", "no X_Value"),
        ("Delta_X\t0.01", "Delta_X\tfast", "for Delta_X"),
    ]:
        with pytest.raises(bs.InputError, match=cause):
            bs.read_recording(write(text.replace(old, new, 1)))


def test_header_line_is_obeyed_in_a_known_format(write):
    assert describe(bs.read_recording(write(lvm([(0, AB)], "No")), header_line=17)) == BOTH
    with pytest.warns(bs.DataWarning, match="looks like a TOA5 file|kept as text"):
        assert list(bs.read_table(write(toa5({"a": A})), header_line=3))[:2] == ["TS", "RN"]


def test_campbell_codes_are_missing_but_the_counter_and_real_values_stay(write):
    columns = {"a": [101, 7999, 102], "b": [-6999, 1.5, '"INF"'], "c": ['"NAN"', -7999, 2], "d": [7998, 7999, 8001]}
    with pytest.warns(bs.DataWarning, match="read as missing") as caught:
        table = bs.read_table(path := write(toa5(columns, first=7998, units="Digits RMS")))
    assert (table.count().tolist(), len(caught)) == ([3, 3, 2, 1, 1, 3], 3)
    assert table.attrs["units"]["d"] == "Digits RMS"
    assert bs.read_table(path, missing=[]).a[1] == 7999
    with pytest.warns(bs.DataWarning, match="'a' holds 7999"):
        table = bs.read_table(write(toa5({"a": [1000, 7999, 6000], "b": [6000, 7999, 9000], "c": [6000, 7998, 7999]})))
    assert table.count().tolist() == [3, 3, 2, 3, 3]


def test_joined_toa5_files_are_matched_by_name(write):
    first = toa5({"a": [1, 2], "b": [3, 4]})
    for joint in (first, first.rstrip()):
        assert bs.read_table(write(joint + toa5({"b": [5], "a": [6]}, 2) + toa5({"a": []}))).a.tolist() == [1, 2, 6]
    with pytest.warns(bs.DataWarning, match="differ in the columns 'b', 'c'|units of 'a' change") as caught:
        table = bs.read_table(write(first + toa5({"c": [7], "a": [6]}, 2, "m")))
    assert (table.count().tolist(), len(caught)) == ([3, 3, 3, 2, 1], 2)


@pytest.mark.parametrize(("rate", "digits"), [(50, 4), (200, 2), (2400, 4)])
def test_catman_goes_by_its_header_where_its_times_are_rounded(write, rate, digits):
    path = write(catman(AB, 1 / rate, digits=digits))
    for options in ({}, {"header_line": 9}):
        recording = bs.read_recording(path, **options)
        assert (*describe(recording), recording.attrs["units"]) == (BOTH[0], rate, BOTH[2], "µm/m")
    assert list(bs.read_table(path)) == ["time", "ch0", "ch1"]


def test_catman_with_a_gap_or_a_lost_end(write):
    with pytest.raises(bs.InputError, match="after sample 6"):
        bs.read_recording(write(catman(AB, seconds=np.delete(np.arange(13), 6) / 50)))
    with pytest.raises(bs.InputError, match="cannot be"):
        bs.read_recording(write(catman(AB, seconds=1e12 * np.arange(12))))
    with pytest.warns(bs.DataWarning, match="11 of the 12 rows"):
        bs.read_recording(write(catman(AB).rsplit(b"\n", 2)[0] + b"\n"))


def test_odisi_gauges_keep_their_names_and_positions(write):
    values = np.column_stack([A, np.full(12, np.nan)])
    recording = bs.read_recording(write(odisi(values, zone="UTC+2")))
    assert describe(recording) == (["0.25", "0.5"], 10, "2024-05-21T08:00:00")
    np.testing.assert_array_equal(recording, values)
    path = write(odisi(AB, ["web", "Top[0]"]) + f"{START}\tquality factor\tstrain\t1\t1\n")
    with pytest.warns(bs.DataWarning, match="'quality factor' are left out"):
        table, recording = bs.read_table(path), bs.read_recording(path)
    assert (table.shape, table.attrs["tare"]["web"], table.attrs["units"]["web"]) == ((12, 3), 1.5, "microstrain")
    assert recording.position.values.tolist() == [0.25, 0.5]


@pytest.mark.parametrize("counts", ["NPTS= {:5d}, DT=   .0050 SEC", "{:5d}   0.00500   NPTS, DT"])
@pytest.mark.parametrize("width", [14, 15])
def test_peer_samples_run_along_the_lines(write, counts, width):
    recording = bs.read_recording(write(peer(A, counts, width) + " 0.0 0.0\n"))
    assert (*describe(recording), recording.attrs["units"]) == (["velocity"], 200, None, "cm/s")
    np.testing.assert_array_equal(recording[:, 0], A)


def test_peer_samples_are_counted(write):
    with pytest.raises(bs.FileFormatError, match="10 of the 12 samples"):
        bs.read_recording(write(peer(A).rsplit("\n", 2)[0]))
    with pytest.warns(bs.DataWarning, match="13 samples but announces 12"):
        bs.read_recording(write(peer(A) + " 0.1\n"))
    with pytest.raises(bs.FileFormatError, match="include 'END'"):
        bs.read_recording(write(peer(A) + "END\n"))


def test_a_known_format_that_an_editor_or_a_spreadsheet_saved(write):
    quoted = "".join("\t".join(f'"{cell}"' for cell in line.split("\t")) + "\n" for line in odisi(AB).splitlines())
    for text in (quoted, "Beam 4\n\n" + lvm([(0, AB)]), f"```\n{toa5({'a': A, 'b': A[::-1]})}```\n"):
        np.testing.assert_array_equal(bs.read_recording(write(text.encode("utf-16"))), AB)
