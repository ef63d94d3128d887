"""MAT, HDF5 and netCDF files: which way time runs, and what belongs together."""

import struct

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr

import bayes_shm as bs
from tests.io.writers import AB, START, A, describe, save_mat73

pytestmark = pytest.mark.filterwarnings("error")

B = A[::-1]
SECONDS = np.arange(12) / 100


def for_scipy(value):
    if isinstance(value, dict):
        return {name: for_scipy(item) for name, item in value.items()}
    if isinstance(value, tuple):
        return np.array([tuple(item.values()) for item in value], [(field, object) for field in value[0]])
    if isinstance(value, list):
        return np.fromiter(map(for_scipy, value), object)
    return value


def string_object(name):
    """A MATLAB string as version 7 stores it."""

    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    numbers = element(6, struct.pack("<II", 13, 0)) + element(5, struct.pack("<ii", 6, 1)) + element(1, b"")
    texts = b"".join(element(1, text) for text in (name.encode(), b"MCOS", b"string"))
    return element(14, element(6, struct.pack("<II", 17, 0)) + texts + element(14, numbers + element(6, bytes(24))))


@pytest.fixture(params=["7", "7.3"])
def mat(request, tmp_path):
    def mat(**variables):
        path = tmp_path / "a.mat"
        if request.param == "7.3":
            save_mat73(path, variables)
            return path
        plain = {name: value for name, value in variables.items() if value is not None}
        scipy.io.savemat(path, for_scipy(plain), do_compression=True)
        path.write_bytes(path.read_bytes() + b"".join(string_object(name) for name in variables if name not in plain))
        return path

    return mat


LAYOUTS = {
    "cell of vectors": ({"acc": [A, B], "fs": 100}, ["acc_1", "acc_2"]),
    "cell of names": ({"acc": AB, "fs": np.array([100, 100]), "labels": ["deck", "pier"]}, ["deck", "pier"]),
    "array of structures": (
        {"ch": ({"name": "deck", "data": A, "fs": 100}, {"name": "pier", "data": B, "fs": 100})},
        ["deck", "pier"],
    ),
    "unnamed structures": ({"ch": ({"y": A, "dt": 0.01}, {"y": B, "dt": 0.01})}, ["ch_1", "ch_2"]),
    "cell of structures": ({"ch": [{"id": "a", "y": A}, {"id": "b", "y": B}], "fs": 100}, ["a", "b"]),
    "a header apart": ({"run": {"acc": AB, "header": {"SampleRate": 100}}}, ["acc_1", "acc_2"]),
    "full scale": ({"acc": AB, "FS": 5, "fs": 100}, ["acc_1", "acc_2"]),
    "a clock for each": ({"D_1": A, "D_time_1": SECONDS, "D_2": B, "D_time_2": SECONDS}, ["D_1", "D_2"]),
    "clocks in structures": ({"a": {"t": SECONDS, "y": A}, "b": {"t": SECONDS, "y": B}}, ["a.y", "b.y"]),
    "a matrix of clocks": ({"acc": AB, "time": np.column_stack([SECONDS] * 2)}, ["acc_1", "acc_2"]),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_mat_layouts(mat, layout):
    variables, names = LAYOUTS[layout]
    recording = bs.read_recording(mat(**variables))
    assert describe(recording) == (names, 100, None)
    np.testing.assert_array_equal(recording, AB)


@pytest.mark.parametrize("site", [None, [{"gain": 2}]])
def test_what_cannot_be_read_is_left_out_by_name(mat, site):
    with pytest.warns(bs.DataWarning, match="'site' is left out"):
        np.testing.assert_array_equal(bs.read_recording(mat(acc=AB, fs=100, site=site), variables="acc"), AB)


def test_structures_as_rows_and_matrices_as_records(mat):
    rows = tuple({"temp": 10.0 + i, "f": np.array([1.5, 2.5]), "site": "pier"} for i in range(3))
    assert bs.read_table(mat(log=rows)).iloc[2].to_dict() == {"temp": 12, "f_1": 1.5, "f_2": 2.5, "site": "pier"}
    assert bs.read_recording(mat(runs=[AB, AB, AB], fs=100)).shape == (3, 12, 2)


@pytest.mark.parametrize("count", [12, 24])
def test_structures_at_different_rates(mat, count):
    path = mat(deck={"data": A, "fs": 100}, pier={"data": np.resize(B, count), "fs": 200})
    with pytest.raises(bs.InputError, match=r"100 Hz for 'deck.data'; 200 Hz for 'pier.data'"):
        bs.read_recording(path)
    for options in ({"variables": "pier"}, {"channels": "pier"}, {"sampling_rate": 200}):
        assert describe(bs.read_recording(path, **options)) == (["pier.data"], 200, None)
    with pytest.warns(bs.DataWarning, match="different sampling rates|left out"):
        bs.read_table(path)


def test_structures_recorded_at_different_times(mat):
    for one, other in [
        ({"t": SECONDS}, {"t": SECONDS + 60}),
        ({"start_time": f"{START}"}, {"start_time": "2024-05-21 10:01"}),
    ]:
        with pytest.warns(bs.DataWarning, match="start 60 s apart"):
            bs.read_recording(mat(a={"y": A} | one, b={"y": B} | other, fs=100))
    with pytest.raises(bs.InputError, match="different rates"):
        bs.read_recording(mat(a={"t": SECONDS, "y": A}, b={"t": 2 * SECONDS, "y": B}))


def test_a_clock_or_a_list_of_names_tells_which_way_time_runs(mat):
    assert bs.read_recording(mat(strain=AB, t=SECONDS[:2])).shape == (2, 12)
    assert bs.read_recording(mat(strain=AB, fs=1, names=list("abcdefghijkl"))).shape == (2, 12)


@pytest.fixture
def hdf5(tmp_path):
    def hdf5(datasets, attributes=()):
        with h5py.File(tmp_path / "a.h5", "w") as file:
            file.update(datasets)
            for name, values in dict(attributes).items():
                file[name].attrs.update(values)
        return tmp_path / "a.h5"

    return hdf5


@pytest.mark.parametrize("holder", ["/", "run", "run/acc"])
def test_channel_first_hdf5(hdf5, holder):
    about = {"fs": 100, "channel_names": [b"deck", b"pier"], "units": "g", "start_time": START.isoformat()}
    recording = bs.read_recording(path := hdf5({"run/acc": AB.T}, {holder: about}))
    assert (*describe(recording), recording.attrs["units"]) == (["deck", "pier"], 100, START.isoformat(), "g")
    np.testing.assert_array_equal(recording, AB)
    np.testing.assert_array_equal(bs.read_table(path), AB)


def test_hdf5_groups_beside_root_variables(hdf5):
    path = hdf5({"acc/deck": A, "acc/pier": B, "temp": A, "time": 1000 * SECONDS}, {"time": {"units": "ms"}})
    assert describe(bs.read_recording(path)) == (["acc/deck", "acc/pier", "temp"], 100, None)
    np.testing.assert_array_equal(bs.read_recording(path, variables="acc"), AB)


def test_hdf5_records_scales_and_pandas_stores(hdf5):
    assert describe(bs.read_recording(hdf5({"log": np.rec.fromarrays([SECONDS, A], names="time,deck")})))[:2] == (
        ["deck"],
        100,
    )
    path = hdf5({"x": np.array([1, -9, 3])}, {"x": {"scale_factor": 0.5, "_FillValue": -9}})
    np.testing.assert_array_equal(bs.read_table(path).x, [0.5, np.nan, 1.5])
    with pytest.raises(bs.FileFormatError, match="pandas store"):
        bs.read_table(hdf5({"df/block0_values": AB}, {"df": {"pandas_type": "frame"}}))


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_channel_first_netcdf_and_default_fill(tmp_path, engine):
    xr.Dataset({"acc": (("channel", "n"), AB.T)}, attrs={"fs": 100}).to_netcdf(path := tmp_path / "a.nc", engine=engine)
    np.testing.assert_array_equal(bs.read_recording(path), AB)
    columns = {
        "a": np.float32([1, 9.96921e36]),
        "b": np.int16([1, -32767]),
        "c": np.int32([1, 2]),
        "d": [1, 9.969209968386869e36],
    }
    dataset = xr.Dataset({name: ("row", values) for name, values in columns.items()})
    dataset.to_netcdf(path, engine=engine, encoding={"a": {"_FillValue": None}})
    table = bs.read_table(path)
    assert (table.count().tolist(), table.c.dtype.kind) == ([1, 1, 2, 1], "i")


def test_netcdf_groups_beside_root_variables(tmp_path):
    times = pd.date_range(START, periods=12, freq="10ms")
    xr.Dataset({"temp": ("time", A)}, {"time": times}).to_netcdf(path := tmp_path / "a.nc", engine="h5netcdf")
    groups = {
        "acc": ({"deck": ("time", A), "pier": ("time", B)}, times),
        "slow": ({"wind": ("time", A[:6])}, times[::2]),
    }
    for name, (variables, own) in groups.items():
        xr.Dataset(variables, {"time": own}).to_netcdf(path, "a", group=name, engine="h5netcdf")
    with pytest.warns(bs.DataWarning, match="'slow/wind' left out"):
        assert describe(bs.read_recording(path)) == (["temp", "acc/deck", "acc/pier"], 100, START.isoformat())
    assert describe(bs.read_recording(path, variables="slow"))[:2] == (["slow/wind"], 50)


def test_netcdf_times_that_state_their_zone_are_not_moved(tmp_path):
    time = xr.Variable("time", [0, 1], {"units": "hours since 2024-05-21 10:00:00 UTC"})
    xr.Dataset({"x": ("time", [1.5, 2.5])}, {"time": time}).to_netcdf(tmp_path / "a.nc", engine="scipy")
    assert bs.read_table(tmp_path / "a.nc", timezone="Asia/Tokyo").time[0] == START


def test_the_axes_of_a_netcdf_recording_are_no_channels(tmp_path):
    def saved(values, dims, **coords):
        xr.Dataset({"acc": (dims, values)}, coords, {"fs": 100}).to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
        return tmp_path / "a.nc"

    for axis in (SECONDS, np.arange(12)):
        np.testing.assert_array_equal(bs.read_recording(path := saved(AB.T, ("sensor", "obs"), obs=axis)), AB)
    assert bs.read_table(path).shape == (12, 3)
    with pytest.raises(bs.InputError, match="spectrum"):
        bs.read_recording(saved(A, "f", f=("f", SECONDS, {"units": "Hz"})))
    with pytest.warns(bs.DataWarning, match="If some are records"):
        bs.read_recording(saved(np.stack([AB, AB]), ("record", "time", "channel")))


def test_cells_of_other_kinds(mat):
    with pytest.warns(bs.DataWarning, match="'acc_2' left out"):
        assert describe(bs.read_recording(mat(acc=[A, B[:5]], fs=100)))[:2] == (["acc_1"], 100)
    assert describe(bs.read_recording(mat(ch=[{"y": A, "fs": 100}])))[:2] == (["y"], 100)
    with pytest.warns(bs.DataWarning, match="'site' is left out"), pytest.raises(bs.FileFormatError, match="no arrays"):
        bs.read_table(mat(site=None))


@pytest.mark.parametrize(
    ("arrays", "options", "cause"),
    [
        ({"fs": 1}, {}, "no array of numbers"),
        ({"a": AB}, {"variables": "b"}, "Unknown variable 'b'"),
        ({"a": np.ones((2, 9, 2)), "b": A}, {}, "at most three dimensions"),
        ({"a": np.ones((2, 9, 2), complex)}, {}, "not real numbers"),
        ({"a": A, "start_time": "2024-05-21"}, {"timezone": "Mars"}, "Unknown timezone"),
    ],
)
def test_arrays_that_make_no_recording(tmp_path, arrays, options, cause):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(bs.InputError, match=cause):
        bs.read_recording(tmp_path / "a.npz", sampling_rate=1, **options)


def test_a_clock_of_another_length_and_datasets_that_are_no_arrays(hdf5):
    with pytest.warns(bs.DataWarning, match="'time' left out"):
        assert bs.read_recording(hdf5({"acc": A, "time": SECONDS[:5]}), sampling_rate=1).shape == (12, 1)
    with h5py.File(path := hdf5({"acc": A}), "a") as file:
        file.create_dataset("ragged", (12,), h5py.vlen_dtype(float))
    with pytest.warns(bs.DataWarning, match="'ragged' is left out"):
        assert list(bs.read_table(path)) == ["acc"]
    for content, cause in ((({}, {}), "no arrays"), (({"x": A}, {"/": {"bayes_shm_kind": "fit"}}), "saved fit")):
        with pytest.raises(bs.FileFormatError, match=cause):
            bs.read_table(hdf5(*content))
