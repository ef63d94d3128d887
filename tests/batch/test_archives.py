"""Archives: the same table wherever it is made, failures listed, and no work lost or done twice."""

import contextlib
import os
import shutil
import sqlite3
import subprocess
import sys
import threading
import time

import numpy as np
import pandas as pd
import psutil
import pytest

import bayes_shm as bs
from bayes_shm.features import Conditioning, FeatureSet, Statistics, VARResidues

TIMES = pd.date_range("2024-03-01", periods=12, freq="10min", unit="ns")
HERE = {"workers": 1, "progressbar": False}


@pytest.fixture(scope="module")
def signals():
    shapes = [[1.0, 0.6], [-0.7, 1.0]]
    return bs.simulate.modal_response(
        [3.0, 8.0], 0.02, shapes, sampling_rate=32, n_samples=3000, n_records=12, random_seed=1
    ).to_numpy()


@pytest.fixture
def folder(tmp_path, signals):
    (folder := tmp_path / "records" / "march").mkdir(parents=True)
    for start, values in zip(TIMES, signals, strict=True):
        np.savez(folder / f"mast_{start:%Y%m%d_%H%M%S}.npz", acceleration=values, fs=32, channels=["top", "mid"])
    return folder.parent


def files_in(folder):
    return sorted(folder.rglob("*.npz"))


def cached_files(cache):
    with contextlib.suppress(sqlite3.Error), contextlib.closing(sqlite3.connect(cache)) as connection:
        return connection.execute("SELECT count(*) FROM results").fetchone()[0]
    return 0


def test_the_table_is_that_of_the_records_in_memory(folder, signals):
    (folder / "notes.docx").write_text("not a recording")
    with pytest.warns(bs.DataWarning, match="passed over: 'notes.docx'"):
        table = bs.batch.extract(folder, **HERE).table
    direct = bs.features.extract(signals, sampling_rate=32)
    np.testing.assert_allclose(table[table.attrs["features"]], direct[direct.attrs["features"]], rtol=1e-9)
    assert table.time.tolist() == TIMES.tolist()
    assert table.file[0] == "march/mast_20240301_000000.npz"
    assert (table.quality == "ok").all()


@pytest.mark.parametrize("job", [bs.batch.extract, bs.batch.identify])
def test_results_are_identical_here_and_on_a_cluster(folder, cluster, job):
    """Local workers are held to the same by the test of a killed run."""
    there = job(files_in(folder)[:4], client=cluster.scheduler.address, progressbar=False)
    pd.testing.assert_frame_equal(there.table, job(files_in(folder)[:4], **HERE).table, check_exact=True)


def test_a_cluster_that_loses_a_worker_gives_the_same_table(folder, cluster, tmp_path):
    for copy in range(3):
        shutil.copytree(folder / "march", folder / f"copy{copy}")
    cache, done_at_loss = tmp_path / "cache", []
    victim = psutil.Process(next(iter(cluster.run(os.getpid).values())))

    def kill_part_way():
        deadline = time.monotonic() + 60
        while cached_files(cache) < 3 and time.monotonic() < deadline:
            time.sleep(0.005)
        victim.kill()
        done_at_loss.append(cached_files(cache))

    (killer := threading.Thread(target=kill_part_way)).start()
    result = bs.batch.extract(folder, cache=cache, client=cluster, progressbar=False)
    killer.join()
    assert 3 <= done_at_loss[0] < 48
    pd.testing.assert_frame_equal(result.table, bs.batch.extract(folder, **HERE).table, check_exact=True)


def test_modes_are_identified_and_can_be_tracked(folder):
    np.savez(files_in(folder)[4], acceleration=np.zeros((3000, 2)), fs=32, channels=["top", "mid"])
    with pytest.warns(bs.DataWarning, match="constant"):
        result = bs.batch.identify(folder, max_frequency=12, **HERE)
    tracked = bs.modal.track(result.table)
    assert tracked.index.tolist() == TIMES.tolist()
    assert tracked.iloc[4].isna().all()
    np.testing.assert_allclose(tracked[["f1", "f2"]].mean(), [3, 8], rtol=0.01)
    assert result.notes.file.tolist() == ["march/mast_20240301_004000.npz"]
    with pytest.raises(bs.InputError, match="Did you mean 'max_frequency'"):
        bs.batch.identify(folder, max_freq=12)


def test_a_corrupt_file_is_listed_and_the_rest_go_on(folder, tmp_path):
    broken = files_in(folder)[3]
    whole = broken.read_bytes()
    broken.write_bytes(whole[:5000])
    (folder / "gone.npz").symlink_to(tmp_path / "nowhere")
    for processed in (13, 1):  # only the failure that may pass is tried again
        with pytest.warns(bs.DataWarning, match="2 of 13 files failed"):
            result = bs.batch.extract(folder, cache=tmp_path / "cache", **HERE)
        assert (len(result.table), result.processed) == (11, processed)
        assert result.failures.file.tolist() == ["gone.npz", f"march/{broken.name}"]
        assert "truncated" in result.failures.reason[1]
    broken.write_bytes(whole)
    (folder / "gone.npz").unlink()
    assert bs.batch.extract(folder, cache=tmp_path / "cache", **HERE).failures.empty


def test_a_rerun_takes_only_new_or_changed_files(folder, signals, tmp_path):
    def run(where=folder, feature_set="standard", **options):
        return bs.batch.extract(where, feature_set, cache=tmp_path / "cache", **HERE, **options)

    assert (run().processed, run().processed) == (12, 0)
    first, second, third, *_ = files_in(folder)
    before = first.stat()
    np.savez(first, acceleration=2 * signals[0], fs=32, channels=["top", "mid"])
    os.utime(first, ns=(before.st_atime_ns, before.st_mtime_ns))  # the same size and date, but other content
    second.touch()
    third.rename(third.with_name("mast_20240302_000000.npz"))
    again = run()
    assert (again.processed, again.reused) == (2, 10)
    pd.testing.assert_frame_equal(again.table, bs.batch.extract(folder, **HERE).table, check_exact=True)
    assert run(shutil.copytree(folder, tmp_path / "moved")).processed == 0
    for change in ({"feature_set": FeatureSet([Statistics()])}, {"reading": bs.batch.Reading(channels="top")}):
        with pytest.warns(bs.DataWarning, match="settings"):
            assert run(**change).processed == 12
    assert run().processed == 0


def test_a_killed_run_resumes_and_leaves_no_workers(folder, tmp_path):
    for copy in range(4):
        shutil.copytree(folder / "march", folder / f"copy{copy}")
    cache = tmp_path / "cache"
    code = "import sys, bayes_shm as bs; bs.batch.extract(sys.argv[1], cache=sys.argv[2], workers=2)"
    with psutil.Popen([sys.executable, "-c", code, folder, cache], stderr=subprocess.DEVNULL) as run:
        while cached_files(cache) < 5:
            assert run.poll() is None
            time.sleep(0.005)
        workers = run.children()
        run.kill()
    kept = cached_files(cache)
    resumed = bs.batch.extract(folder, cache=cache, **HERE)
    assert 5 <= kept < 60
    assert (resumed.reused, resumed.processed) == (kept, 60 - kept)
    pd.testing.assert_frame_equal(resumed.table, bs.batch.extract(folder, **HERE).table, check_exact=True)
    assert all(worker.status() == psutil.STATUS_ZOMBIE for worker in psutil.wait_procs(workers, timeout=3)[1])


def test_a_learnt_set_is_fitted_from_the_folder_and_counts_as_settings(folder, tmp_path):
    declared = FeatureSet([VARResidues(order=4)], Conditioning(segment_duration=20))
    with pytest.raises(bs.InputError, match="healthy records"):
        bs.batch.extract(folder, declared)
    fitted = declared.fit(bs.batch.recordings(folder, until="2024-03-01T01:20"))
    assert len(fitted.held_out) == 8 * 4
    table = bs.batch.extract(folder, fitted, cache=tmp_path / "cache", **HERE).table
    assert (table.time[:5] - TIMES[0]).dt.total_seconds().tolist() == [0, 20, 40, 60, 600]
    fitted.save(tmp_path / "set.nc")
    assert bs.batch.extract(folder, tmp_path / "set.nc", cache=tmp_path / "cache", **HERE).processed == 0
    with pytest.warns(bs.DataWarning, match="settings"):
        bs.batch.extract(folder, declared.fit(bs.batch.recordings(folder)), cache=tmp_path / "cache", **HERE)


def test_unlike_files_are_pointed_out(folder, signals):
    np.savez(files_in(folder)[5], acceleration=signals[5], fs=64, channels=["top", "base"])
    with pytest.warns(bs.DataWarning, match="mixed sampling rates|differ from the rest") as caught:
        assert len(bs.batch.extract(folder, **HERE).table) == 12
    assert ["mast_20240301_005000.npz" in str(warning.message) for warning in caught] == [True, True]


@pytest.mark.parametrize(
    ("name", "options", "start"),
    [
        ("2024-03-01T12-30-05.npy", {}, "2024-03-01 12:30:05"),
        ("2024/03/01/1230.npy", {}, "2024-03-01 12:30"),
        ("wtg07_202403011230.npy", {"timezone": "Europe/Berlin"}, "2024-03-01 11:30"),
        ("01.03.24 12h30.npy", {"name_format": "%d.%m.%y %Hh%M"}, "2024-03-01 12:30"),
        ("serial_20249999.npy", {}, None),
    ],
)
def test_start_times_come_from_names(tmp_path, signals, name, options, start):
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    np.save(tmp_path / name, signals[0])
    reading = bs.batch.Reading(sampling_rate=32, timezone=options.get("timezone"))
    table = bs.batch.extract(tmp_path, reading=reading, name_format=options.get("name_format"), **HERE).table
    assert table.time[0] == pd.Timestamp(start) if start else "time" not in table


def test_mistakes_that_affect_every_file_are_errors(folder, tmp_path):
    with pytest.raises(bs.InputError, match=r"None of the 12.*Unknown channel 'tip'"):
        bs.batch.extract(folder, reading=bs.batch.Reading(channels="tip"), **HERE)
    with pytest.raises(bs.InputError, match="pattern"):
        bs.batch.extract(folder, pattern="*.tdms")
    (precious := tmp_path / "thesis.txt").write_text("Chapter one. " * 20)
    with pytest.raises(bs.FileFormatError, match="not a cache"):
        bs.batch.extract(folder, cache=precious)
    assert precious.read_text() == "Chapter one. " * 20
