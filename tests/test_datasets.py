"""`z24` against a server on this machine, which hands out a made-up file of the same layout."""

import hashlib
import io
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
from scipy.io import savemat

import bayes_shm as bs
from bayes_shm.datasets import _z24

VALUES = np.random.default_rng(1).normal(size=(3932, 5))


@pytest.fixture(autouse=True)
def _offline(monkeypatch, tmp_path):
    """Unless a test starts the server, the address is a port of our own on which nothing listens."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(_z24.pooch, "os_cache", lambda name: tmp_path / "cache" / name)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setattr(_z24, "_URL", f"http://127.0.0.1:{closed.getsockname()[1]}/Z24Full2.mat")
        yield


@pytest.fixture
def content(monkeypatch):
    monkeypatch.delenv("BAYES_SHM_DATA", raising=False)
    savemat(stream := io.BytesIO(), {"data": VALUES[:, :4], "temp": VALUES[:, 4:]})
    monkeypatch.setattr(_z24, "_SHA256", hashlib.sha256(stream.getvalue()).hexdigest())
    return stream.getvalue()


@pytest.fixture
def server(content, monkeypatch):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            served.requests += 1
            self.send_response(served.status)
            self.end_headers()
            self.wfile.write(served.content)

    with HTTPServer(("127.0.0.1", 0), Handler) as served:
        served.requests, served.status, served.content = 0, 200, content
        monkeypatch.setattr(_z24, "_URL", f"http://127.0.0.1:{served.server_port}/Z24Full2.mat")
        threading.Thread(target=served.serve_forever, args=(0.01,), daemon=True).start()
        yield served
        served.shutdown()


def test_the_file_is_downloaded_once(server, tmp_path):
    first, second = bs.datasets.z24(), bs.datasets.z24()
    assert server.requests == 1
    assert first.equals(second)
    np.testing.assert_array_equal(first[["f1", "f2", "f3", "f4", "temp"]], VALUES)
    assert (tmp_path / "cache" / "bayes_shm" / "Z24Full2.mat").exists()


def test_a_damaged_cache_is_fetched_again(server, tmp_path):
    (tmp_path / "Z24Full2.mat").write_bytes(server.content[:100])
    assert len(bs.datasets.z24(cache=tmp_path)) == 3932
    assert (tmp_path / "Z24Full2.mat").read_bytes() == server.content


def test_a_wrong_download_is_refused_and_not_kept(server, tmp_path):
    server.content = b"<html>Please sign in</html>"
    with pytest.raises(bs.FileFormatError, match="not the published"):
        bs.datasets.z24(cache=tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_missing_address_says_what_to_do(server):
    server.status = 404
    with pytest.raises(OSError, match="BAYES_SHM_DATA"):
        bs.datasets.z24()


def test_offline_says_what_to_do(content):
    with pytest.raises(OSError, match=r"could not be downloaded.*127\.0\.0\.1.*z24/Z24Full2\.mat.*BAYES_SHM_DATA"):
        bs.datasets.z24()


def test_the_data_folder_comes_first_and_is_verified(server, tmp_path, monkeypatch):
    monkeypatch.setenv("BAYES_SHM_DATA", str(tmp_path))
    (tmp_path / "z24").mkdir()
    (tmp_path / "z24" / "Z24Full2.mat").write_bytes(server.content)
    assert len(bs.datasets.z24()) == 3932
    (tmp_path / "z24" / "Z24Full2.mat").write_bytes(server.content[:-8])
    with pytest.raises(bs.FileFormatError, match="not the published"):
        bs.datasets.z24()
    assert server.requests == 0
    (tmp_path / "z24" / "Z24Full2.mat").unlink()
    assert len(bs.datasets.z24()) == 3932
    assert server.requests == 1


def test_the_measured_table_has_its_labels_and_credit(measured_data):
    table = bs.datasets.z24()
    assert list(table) == ["f1", "f2", "f3", "f4", "temp", "state"]
    assert table["state"].value_counts().to_dict() == {"healthy": 3462, "damaged": 458, "unknown": 12}
    assert list(table.loc[[1, 3462, 3475, 3932], "state"]) == ["healthy", "healthy", "damaged", "damaged"]
    assert table["f1"].between(3.5, 4.6).all()
    assert "KU Leuven" in table.attrs["credit"]
