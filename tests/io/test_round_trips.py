"""Random tables with random zones, labels and column types come back from each format, and from a saved fit."""

import datetime
import gzip
import zipfile
import zoneinfo

import dateutil.tz
import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr

import bayes_shm as bs

pytestmark = pytest.mark.filterwarnings("error::bayes_shm.DataWarning")

NAMES = ["UTC", "Europe/Berlin", "America/St_Johns", "Asia/Kathmandu", "Australia/Lord_Howe", "Etc/GMT+7"]
LABELS = [
    ["NA", "NB", "SA"],
    ["1.1", "1.10", "1.2"],
    ["007", "07", "70"],
    ["1E2", "2D1", "3D1"],
    ["Süd", "a, b", "橋 1"],
]
FLOATS = ["float64", "float32", "Float64", "double[pyarrow]"]
TEXTS = ["object", "string", "category", "string[pyarrow]"]


def random_table(seed):
    """A fleet's log that begins just before the clocks go back, if they do, and the name of its zone."""
    rng = np.random.default_rng(seed)

    def pick(choices):
        return choices[rng.integers(len(choices))]

    name = NAMES[seed % len(NAMES)]
    zone = pick([zoneinfo.ZoneInfo, dateutil.tz.gettz])(name)
    if seed % 4 == 3:
        offset = datetime.timedelta(minutes=15 * int(rng.integers(-48, 57)))
        zone, name = (
            pick([datetime.timezone(offset), dateutil.tz.tzoffset(None, offset)]),
            str(datetime.timezone(offset)),
        )
    year = pd.date_range(f"{rng.integers(2012, 2024)}-01-01", periods=365 * 24, freq="h", tz="UTC")
    change = np.argmin(np.diff(year.tz_convert(zone).tz_localize(None)))
    times = pd.date_range(year[change] - pd.Timedelta(seconds=int(rng.integers(3600, 5400))), periods=24, freq="10min")
    table = pd.DataFrame({"time": times.repeat(3).tz_convert(zone).as_unit(pick(["s", "ms", "us", "ns"]))})
    if isinstance(zone, zoneinfo.ZoneInfo) and rng.random() < 0.7:
        table["time"] = table["time"].astype(f"timestamp[us, tz={name}][pyarrow]")
    table["pier"] = pd.Series(LABELS[seed % len(LABELS)] * 24, dtype=pick(TEXTS))
    table["axles"] = pd.Series(rng.integers(2, 9, 72)).astype(pick(["int64", "uint8", "Int32", "int64[pyarrow]"]))
    table["f1"] = pd.Series(rng.integers(200, 400, 72) / 64).astype(pick(FLOATS))
    return table, name


def instants(times):
    return [time.timestamp() for time in times]


def plain(table, zone):
    """The columns as NumPy arrays, with local times that name no zone."""
    local = pd.to_datetime(instants(table["time"]), unit="s", utc=True).tz_convert(zone).tz_localize(None)
    columns = {name: table[name].to_numpy(kind) for name, kind in (("pier", object), ("axles", int), ("f1", float))}
    return pd.DataFrame({"time": local} | columns)


def counted(table):
    return {"time": np.array(instants(table["time"])), "pier": np.array(table["pier"].tolist())} | {
        name: table[name].to_numpy(float) for name in ("axles", "f1")
    }


def save(kind, table, zone, path):
    """Write the table, and return the options that the format then needs."""
    match kind:
        case "offsets in cells":
            table.to_csv(path, index=False)
        case "zone in the heading":
            plain(table, zone).rename(columns={"time": f"time [{zone}]"}).to_csv(
                path, index=False, sep=";", decimal=","
            )
        case "zone in the preamble, gzip":
            path.write_bytes(
                gzip.compress(f"Time zone: {zone}\n{plain(table, zone).to_csv(index=False, sep='\t')}".encode())
            )
        case "zone as an option, zip":
            with zipfile.ZipFile(path, "w") as archive:
                archive.writestr("a.csv", plain(table, zone).to_csv(index=False).encode("utf-16"))
            return {"timezone": zone}
        case "xlsx":
            with path.open("wb") as file:
                plain(table, zone).to_excel(file, index=False, engine="openpyxl")
            return {"timezone": zone}
        case "parquet":
            table.set_index("time").to_parquet(path)
        case "netcdf":
            dataset = xr.Dataset({name: ("row", values) for name, values in counted(table).items()})
            dataset["time"].attrs["units"] = f"seconds since {pd.Timestamp(0, tz=zone).isoformat()}"
            dataset.to_netcdf(path, engine="h5netcdf")
        case "hdf5":
            with h5py.File(path, "w") as file:
                file.update(counted(table) | {"pier": table["pier"].tolist()})
                file["time"].attrs["units"] = "s since 1970-01-01 UTC"
            return {"timezone": zone}
        case "mat" | "npz":
            with path.open("wb") as file:
                arrays = counted(table)
                scipy.io.savemat(file, arrays) if kind == "mat" else np.savez(file, **arrays)
            return {"date_format": "unix", "timezone": zone}
    return {}


def check(found, table):
    assert instants(found.filter(like="time").iloc[:, 0]) == instants(table["time"])
    for name in ("pier", "axles", "f1"):
        assert found[name].tolist() == table[name].tolist()


@pytest.mark.parametrize(
    "kind",
    [
        *("offsets in cells", "zone in the heading", "zone in the preamble, gzip", "zone as an option, zip"),
        *("xlsx", "parquet", "netcdf", "hdf5", "mat", "npz"),
    ],
)
def test_each_format(tmp_path, kind):
    for seed in range(10):
        table, zone = random_table(seed)
        options = save(kind, table, zone, tmp_path / "a.dat")
        check(bs.read_table(tmp_path / "a.dat", **options), table)


@pytest.mark.parametrize("seed", range(5))
def test_a_saved_fit(tmp_path, seed):
    table, _ = random_table(seed)
    given = table.set_index("time") if seed % 2 else table
    fit = bs.load_spec("baseline-linear-exact").fit(given, ["f1"], ["axles", "pier"], "time", draws=20, random_seed=1)
    fit.save(tmp_path / "fit.nc")
    restored = bs.load(tmp_path / "fit.nc")
    check(data := restored.data, table)
    assert [time.utcoffset() for time in data["time"]] == [time.utcoffset() for time in table["time"]]
    other = given.assign(pier=given["pier"].to_numpy()[np.roll(np.arange(72), 1)])
    assert (restored.predict(other)["mean"] != restored.predict(given)["mean"]).all()  # no two labels are merged
    np.testing.assert_array_equal(restored.predict(given)["mean"], fit.predict(given)["mean"])
