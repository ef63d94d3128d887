"""Recordings keep their rate, units and names in every format, and a faulty time base is never passed over."""

import zipfile

import nptdms
import numpy as np
import pandas as pd
import pytest
import pyuff
import scipy.io

import bayes_shm as bs

pytestmark = pytest.mark.filterwarnings("error")

VALUES = np.random.default_rng(1).normal(size=(600, 2)).round(5)
START = np.datetime64("2024-05-06T07:08:09", "us")


def frame(seconds, label="Time [s]"):
    return pd.DataFrame({label: seconds, "deck [g]": VALUES[: len(seconds), 0], "pier [g]": VALUES[: len(seconds), 1]})


@pytest.fixture
def read(tmp_path):
    def read(table, **options):
        table.to_csv(tmp_path / "record.csv", index=False)
        return bs.read_recording(tmp_path / "record.csv", **options)

    return read


def write_tdms(path, slow_channel=False):
    timing = {"wf_increment": 1 / 256, "wf_start_time": START, "unit_string": "g"}
    channels = [
        nptdms.ChannelObject("acc", name, VALUES[:, j].copy(), timing) for j, name in enumerate(["deck", "pier"])
    ]
    if slow_channel:
        channels.append(nptdms.ChannelObject("weather", "air", np.ones(3), {"wf_increment": 1.0, "unit_string": "Â°C"}))
    with nptdms.TdmsWriter(path) as writer:
        writer.write_segment(channels)


def write_uff(path):
    common = {"type": 58, "binary": 0, "func_type": 1, "rsp_node": 0, "rsp_dir": 0, "ref_node": 0, "ref_dir": 0}
    common |= {"abscissa_spacing": 1, "x": np.arange(600) / 256, "ordinate_axis_units_lab": "g"}
    common |= {"abscissa_spec_data_type": 17, "ordinate_spec_data_type": 12, "orddenom_spec_data_type": 0}
    sets = [common | {"rsp_ent_name": name, "data": VALUES[:, j]} for j, name in enumerate(["deck", "pier"])]
    file = pyuff.UFF(str(path))
    (file.write_datasets if hasattr(file, "write_datasets") else file.write_sets)(sets, mode="add")


def write_netcdf(path):
    write_tdms(path.with_suffix(".tdms"))
    bs.read_recording(path.with_suffix(".tdms")).to_netcdf(path, engine="h5netcdf")


TABLE = frame(np.arange(600) / 256)
LABELLED = {"acc": VALUES.T, "Fs": 256, "channels": np.array(["deck", "pier"]), "units": np.array(["g", "g"])}
WRITERS = {
    "a.tdms": write_tdms,
    "a.uff": write_uff,
    "a.nc": write_netcdf,
    "a.csv": lambda path: TABLE.to_csv(path, index=False, sep=";", decimal=",", encoding="utf-16"),
    "a.txt": lambda path: path.write_text("Sampling rate: 256 Hz\n" + TABLE.iloc[:, 1:].to_csv(index=False, sep="\t")),
    "a.xlsx": lambda path: TABLE.to_excel(path, index=False),
    "a.parquet": TABLE.to_parquet,
    "a.mat": lambda path: scipy.io.savemat(path, LABELLED),
    "a.npz": lambda path: np.savez(path, **LABELLED),
}


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize("name", WRITERS)
def test_every_format_keeps_rate_units_and_names(tmp_path, name, zipped):
    path = tmp_path / name
    WRITERS[name](path)
    if zipped:
        with zipfile.ZipFile(path := tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            archive.write(tmp_path / name, name)
    recording = bs.read_recording(path)
    assert recording.dims == ("time", "channel")
    assert recording.attrs["sampling_rate"] == 256
    assert recording.channel.values.tolist() == ["deck", "pier"]
    assert recording["units"].values.tolist() == ["g", "g"]
    np.testing.assert_allclose(recording, VALUES, rtol=1e-9)
    np.testing.assert_array_equal(bs.read_recording(path, channels="PIER")[:, 0], recording[:, 1])


def test_a_uff_file_that_an_editor_saved(tmp_path):
    write_uff(path := tmp_path / "a.uff")
    path.write_bytes(path.read_text().replace("\n", "  \r\n").encode("utf-16"))
    np.testing.assert_allclose(bs.read_recording(path), VALUES, rtol=1e-9)


def test_bare_arrays_need_a_rate_and_have_numbered_channels(tmp_path):
    np.save(path := tmp_path / "a.npy", VALUES.T)
    with pytest.raises(bs.InputError, match="sampling_rate="):
        bs.read_recording(path)
    recording = bs.read_recording(path, sampling_rate=50, channels=[1])
    np.testing.assert_array_equal(recording.sel(channel="1"), VALUES[:, 1])
    assert recording.time[50] == 1
    np.save(path, np.stack([VALUES.T] * 3))
    assert bs.read_recording(path, sampling_rate=50).sizes == {"record": 3, "time": 600, "channel": 2}


def test_an_unnamed_first_column_of_times_or_counts_is_no_channel(tmp_path):
    np.savetxt(path := tmp_path / "a.txt", TABLE)
    with pytest.warns(bs.DataWarning, match="taken as seconds"):
        assert bs.read_recording(path).attrs["sampling_rate"] == 256
    np.savetxt(path, np.column_stack([range(600), VALUES]))
    with pytest.raises(bs.InputError, match="sampling_rate="):
        bs.read_recording(path)
    np.testing.assert_array_equal(bs.read_recording(path, sampling_rate=10), VALUES)


@pytest.mark.parametrize("rate", [30, 100, 256, 800, 1000, 51.2])
def test_the_rate_survives_stamps_rounded_to_milliseconds(read, rate):
    seconds = (np.arange(600) / rate).round(3)
    dated = read(frame(START + (seconds * 1000).round().astype("timedelta64[ms]"), "stamp"))
    assert dated.attrs["start_time"] == "2024-05-06T07:08:09"
    for recording in (dated, read(frame(seconds)), read(frame(seconds * 1000, "t (ms)"))):
        assert recording.attrs["sampling_rate"] == rate


@pytest.mark.parametrize("lost", [1, 50])
def test_a_gap_is_refused_until_an_option_settles_it(read, lost):
    table = frame(np.arange(600) / 100).drop(index=range(100, 100 + lost))
    with pytest.raises(bs.InputError, match=r"after sample 100.*gaps='longest'"):
        read(table)
    with pytest.warns(bs.DataWarning, match="longest stretch"):
        np.testing.assert_array_equal(read(table, gaps="longest"), VALUES[100 + lost :])
    marked = read(table, gaps="nan")
    assert np.flatnonzero(marked[:, 0].isnull()).tolist() == list(range(100, 100 + lost))
    assert marked.attrs["sampling_rate"] == read(table, gaps="ignore").attrs["sampling_rate"] == 100


def test_a_second_clock_is_no_channel(read):
    for stamps in (pd.date_range("2024-01-13", periods=600, freq="10ms"), "2024-01-13"):
        recording = read(frame(np.arange(600) / 100).assign(date=stamps))
        assert (recording.shape, recording.attrs["sampling_rate"]) == ((600, 2), 100)


def test_rows_of_missing_samples_keep_their_place(read):
    table = TABLE.iloc[:, 1:].astype(object)
    table.iloc[5] = "NaN"
    assert np.flatnonzero(read(table, sampling_rate=256)[:, 0].isnull()).tolist() == [5]


@pytest.mark.parametrize("second_step", [0.02, 0.0125])
def test_a_change_of_rate_within_a_file_is_refused(read, second_step):
    with pytest.raises(bs.InputError, match="mixed sampling rates"):
        read(frame(np.cumsum([0.01] * 400 + [second_step] * 200)))


def test_unsorted_and_repeated_samples(read):
    with pytest.warns(bs.DataWarning, match="10 written twice"):
        np.testing.assert_array_equal(read(pd.concat([TABLE[300:], TABLE[:310]])), VALUES)
    with pytest.raises(bs.InputError, match="repeats an earlier time"):
        read(frame(np.arange(600) % 400 / 100))


def test_coarse_stamps_need_a_rate_that_agrees_with_them(read):
    table = frame(np.arange(600) // 100)
    with pytest.raises(bs.InputError, match="too coarse"):
        read(table)
    assert read(table, sampling_rate=100).shape == (600, 2)
    with pytest.raises(bs.InputError, match="another rate"):
        read(table, sampling_rate=50)


def test_a_rate_that_contradicts_the_file_is_refused(read):
    with pytest.raises(bs.InputError, match="256 Hz"):
        read(TABLE, sampling_rate=200)
    assert read(TABLE, sampling_rate=200, gaps="ignore").attrs["sampling_rate"] == 200


def test_mixed_rates_are_settled_by_group_channel_or_rate(tmp_path):
    write_tdms(path := tmp_path / "a.tdms", slow_channel=True)
    with pytest.raises(bs.InputError, match=r"mixed sampling rates: 256 Hz.*1 Hz.*channels="):
        bs.read_recording(path)
    for options in ({"channels": "acc"}, {"channels": ["deck", "pier"]}, {"sampling_rate": 256}):
        np.testing.assert_array_equal(bs.read_recording(path, **options), VALUES)
    assert bs.read_recording(path, channels="air").attrs["units"] == "°C"


@pytest.mark.parametrize("name", ["a.tdms", "a.uff", "a.nc", "a.xlsx", "a.parquet", "a.mat", "a.npz"])
@pytest.mark.parametrize("share", [0, 0.001, 0.7])
def test_a_truncated_file_is_refused_by_name(tmp_path, name, share):
    WRITERS[name](path := tmp_path / name)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(bs.FileFormatError, match=name):
        bs.read_recording(path)


def test_the_measured_logger_files(measured_data):
    folder = measured_data / "logger_files"
    turbine = bs.read_recording(folder / "good_tdms_1.tdms")
    assert turbine.shape == (18000, 8)
    assert turbine.attrs == {"sampling_rate": 30, "start_time": "2020-04-09T22:00:00", "units": "g"}
    assert bs.read_recording(folder / "good_tdms_2.tdms", channels="acceleration").attrs["sampling_rate"] == 250
    text, binary = (bs.read_recording(folder / f"Sample_UFF58{kind}.uff") for kind in ("_ascii", "b_bin"))
    np.testing.assert_allclose(text, binary, rtol=1e-5)
    assert binary.attrs["sampling_rate"] == 65536
    bridge = bs.read_recording(folder / "UniBw_2022-04-11_ref_support_load_01AllM100Hz.csv.zip")
    assert (bridge.shape, bridge.attrs["sampling_rate"]) == ((72000, 4), 100)
    assert bridge["units"].values.tolist() == ["g", "um/m", "kN", "deg"]
    with pytest.raises(bs.InputError, match="read_table"):
        bs.read_recording(folder / "sample_dataset58_psd.uff")
