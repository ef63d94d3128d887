"""A run that loses its cluster says so and resumes, and workers end with a run that is killed."""

import json
import os
import subprocess
import sys
import threading
import time
import types

import distributed
import numpy as np
import pytest

import bayes_shm as bs
from bayes_shm import _workers
from bayes_shm._parallel import map_tasks
from bayes_shm.batch._files import find_files
from bayes_shm.batch._run import Job, run_job

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.fixture
def killable(tmp_path):
    """The address of a scheduler with one worker, and their two processes."""
    file, processes = tmp_path / "scheduler.json", {}

    def start(kind, *arguments):
        command = [sys.executable, "-m", f"distributed.cli.dask_{kind}", *LOOPBACK, "--scheduler-file", file]
        processes[kind] = subprocess.Popen([*command, *arguments], stderr=subprocess.DEVNULL)

    try:
        start("scheduler", "--port", "0")
        start("worker", "--no-nanny", "--nthreads", "1", "--local-directory", tmp_path / "scratch")
        until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        with distributed.Client(address := json.loads(file.read_text())["address"], set_as_default=False) as client:
            client.wait_for_workers(1, timeout=60)
        yield address, processes
    finally:
        for process in processes.values():
            process.kill()
            process.wait()


@pytest.mark.parametrize(("victim", "said"), [("scheduler", "stopped answering"), ("worker", "has had no worker")])
def test_a_lost_cluster_gives_a_message_and_the_next_run_resumes(killable, victim, said, tmp_path, monkeypatch, capfd):
    (address, processes), folder = killable, tmp_path / "archive"
    folder.mkdir()
    for k in range(6):
        np.save(folder / f"{k}.npy", np.full((50, 1), float(k)))
    doomed, here = processes[victim].pid, os.getpid()

    def level(recording):
        if (value := float(recording.mean())) == 3 and os.getpid() != here:
            time.sleep(0.5)  # for the earlier results to arrive
            os.kill(doomed, 9)
        return {"level": np.array([value])}

    def run(client):
        job = Job(level, {}, folder, bs.batch.Reading(sampling_rate=1.0), None)
        return run_job(job, find_files(folder, None), tmp_path / "cache", workers=1, client=client, progressbar=False)

    monkeypatch.setattr(_workers, "_NO_WORKER", 1.0)
    with pytest.raises(bs.InputError, match=f"{said}.*run this again"):
        run(address)
    assert "Traceback" not in capfd.readouterr().err
    resumed = run(None)
    assert list(resumed.table["level"]) == list(range(6))
    assert 0 < resumed.reused < 6


def test_a_cluster_that_is_still_starting_is_waited_for_with_a_warning(monkeypatch):
    monkeypatch.setattr(_workers, "_NO_WORKER", 0.1)
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=0, processes=False, protocol="tcp", scheduler_port=0, **options) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        said = []
        monkeypatch.setattr(_workers, "warn", lambda message: (said.append(message), local.scale(1)))
        assert map_tasks(abs, [-1], client=client) == [1]
    assert ["no worker yet" in message for message in said] == [True]


def test_on_windows_a_worker_waits_for_its_parent_itself(monkeypatch):
    """An imitation: there `os.getppid` goes on naming a parent that has died."""
    ended, opened = threading.Event(), []
    api = types.SimpleNamespace(
        OpenProcess=lambda *arguments: opened.append(arguments) or "handle",
        WaitForSingleObject=lambda handle, timeout: ended.wait(),
    )
    monkeypatch.setitem(sys.modules, "_winapi", api)
    monkeypatch.setattr(_workers, "sys", types.SimpleNamespace(platform="win32"))
    (watcher := threading.Thread(target=_workers._wait_for_end, args=(os.getppid(),), daemon=True)).start()
    watcher.join(0.2)
    assert watcher.is_alive()
    ended.set()
    watcher.join(5)
    assert not watcher.is_alive()
    assert opened == [(0x00100000, False, os.getppid())]
