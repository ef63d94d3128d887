"""Files beyond the stated limits are refused before they are expanded, and nothing is ever unpickled."""

import gzip
import io
import pickle
import tracemalloc
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io

import bayes_shm as bs
from bayes_shm.io import _sources
from tests.io.writers import save_mat73


def zipped(content, name="a.csv"):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return packed.getvalue()


def test_a_file_beyond_the_size_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(_sources, "MAX_BYTES", 100)
    (path := tmp_path / "a.csv").write_text("x\n" + "1\n" * 100)
    with pytest.raises(bs.FileFormatError, match="limit"):
        bs.read_table(path)


@pytest.mark.parametrize("pack", [zipped, gzip.compress, lambda content: zipped(zipped(content), "a.zip")])
def test_an_archive_that_expands_too_far(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(_sources, "ANY_EXPANSION_BELOW", 10_000)
    (path := tmp_path / "a.bin").write_bytes(pack(b"0\n" * 1_000_000))
    with pytest.raises(bs.FileFormatError, match="would expand"):
        bs.read_table(path)


def test_archives_nested_too_deep(tmp_path):
    content = b"x\n1\n"
    for _ in range(4):
        content = zipped(content)
    (path := tmp_path / "a.zip").write_bytes(content)
    with pytest.raises(bs.FileFormatError, match="nests"):
        bs.read_table(path)


def test_small_files_that_declare_huge_arrays(tmp_path):
    with h5py.File(tmp_path / "a.nc", "w") as file:
        file.create_dataset("x", shape=(10**10,), dtype=float, chunks=(1000,))
    with (tmp_path / "a.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (10**10,)})
    for name in ("a.nc", "a.npy"):
        with pytest.raises(bs.FileFormatError, match="limit is 4 GiB"):
            bs.read_recording(tmp_path / name)


class Witness:
    """Creates a file if it is ever unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.pkl"])
def test_pickles_are_never_opened(tmp_path, name):
    objects = np.array([Witness(tmp_path / "unpickled")])
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "a.npz", x=objects)
    (tmp_path / "a.pkl").write_bytes(pickle.dumps(objects))
    for reader in (bs.read_table, bs.read_recording):
        with pytest.raises(bs.FileFormatError, match="pickle"):
            reader(tmp_path / name)
    assert not (tmp_path / "unpickled").exists()


def test_what_is_not_a_table(tmp_path):
    (tmp_path / "noise.csv").write_bytes(np.random.default_rng(1).bytes(5000))
    with pytest.raises(bs.FileFormatError, match="not text"):
        bs.read_table(tmp_path / "noise.csv")
    with pytest.raises(bs.InputError, match="folder"):
        bs.read_table(tmp_path)
    with pytest.raises(FileNotFoundError, match="absent"):
        bs.read_table(tmp_path / "absent.csv")


def refusal_and_peak(path, **options):
    tracemalloc.start()
    try:
        with pytest.raises(bs.FileFormatError) as refusal:
            bs.read_recording(path, **options)
        return str(refusal.value), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("length", "limit"), [(10**9, "limit is 4 GiB"), (10**8, "limit of 200 times")])
def test_a_huge_time_axis_is_refused_before_it_is_loaded(tmp_path, length, limit):
    with h5py.File(tmp_path / "a.nc", "w") as file:
        file.create_dataset("time", shape=(length,), dtype=float, chunks=(1000,)).make_scale()
        file["short"] = [1.5, 2.5]
    message, peak = refusal_and_peak(tmp_path / "a.nc", variables="short")
    assert limit in message
    assert peak < 20e6


def test_a_gap_too_long_to_fill(tmp_path):
    (path := tmp_path / "a.csv").write_text("t [s],x\n0,1\n1,1\n2,1\n3,1\n1e8,1\n")
    message, peak = refusal_and_peak(path, gaps="nan")
    assert "gaps='longest'" in message
    assert peak < 20e6


def test_compressed_arrays_that_expand_too_far(tmp_path, monkeypatch):
    monkeypatch.setattr(_sources, "ANY_EXPANSION_BELOW", 10_000)
    scipy.io.savemat(tmp_path / "old.mat", {"run": {"x": np.zeros(10**6)}}, do_compression=True)
    save_mat73(tmp_path / "new.mat", {"fs": 1})
    with h5py.File(tmp_path / "new.mat", "r+") as file:
        file.create_dataset("x", shape=(1, 10**6), dtype=float, chunks=(1, 1000))
    for name in ("old.mat", "new.mat"):
        with pytest.raises(bs.FileFormatError, match="would expand"):
            bs.read_table(tmp_path / name)
