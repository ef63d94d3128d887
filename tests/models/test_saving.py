import os
import pickle

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_shm as bs

TABLE = bs.simulate.monitoring_table(40, n_features=2, random_seed=1)


def fitted(table=TABLE, features=("f1", "f2")):
    return bs.load_spec("baseline-linear-exact").fit(table, features, ["temp"], draws=20, random_seed=1)


@pytest.fixture
def saved(tmp_path):
    fitted().save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([f"run/{i} é" for i in range(40)], name="file"),
        pd.Index([7] * 40),
        pd.date_range("2024-10-26", periods=40, freq="h", tz="Europe/Zurich"),
        pd.date_range("2024-10-26T00:00+02:00", periods=40, freq="h"),
        pd.MultiIndex.from_product([list("ab"), range(20)], names=["unit", "number"]),
    ],
)
def test_any_index_and_column_name_survive(index, tmp_path):
    table = TABLE.rename(columns={"f1": "f₁ [m/s²]"}).set_axis(index)
    fit = fitted(table, ["f₁ [m/s²]", "f2"])
    fit.save(tmp_path / "fit.nc")
    for copy in (bs.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_frame_equal(copy.data, fit.data, check_freq=False)
        xr.testing.assert_identical(copy.score(table), fit.score(table))


def test_truncated_foreign_and_newer_files_are_told_apart(saved, tmp_path):
    (tmp_path / "short.nc").write_bytes(saved.read_bytes()[:5000])
    (tmp_path / "text.nc").write_text("f1,f2\n1,2\n")
    xr.Dataset({"x": ("i", [1.0])}).to_netcdf(tmp_path / "foreign.nc", engine="h5netcdf")
    with h5py.File(saved, "r+") as file:
        file.attrs["bayes_shm_format"] = 99
    for name, message in {
        "short": "truncated",
        "text": "not a netCDF",
        "foreign": "not saved by",
        "fit": "Upgrade",
    }.items():
        with pytest.raises(bs.FileFormatError, match=f"{name}.nc.*{message}"):
            bs.load(tmp_path / f"{name}.nc")


def test_an_interrupted_save_leaves_the_earlier_file_whole(saved, monkeypatch):
    before = saved.read_bytes()

    def interrupted(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(os, "fsync", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fitted().save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_changing_idata_or_the_table_does_not_change_the_fit():
    table = TABLE.copy()
    fit = fitted(table)
    table["f1"], fit.idata["posterior"] = 0.0, xr.Dataset()
    xr.testing.assert_identical(fit.score(TABLE), fitted().score(TABLE))
    with pytest.raises(ValueError, match="read-only"):
        fit.draws("sigma")[:] = np.nan
