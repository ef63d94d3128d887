import distributed
import pytest


@pytest.fixture(scope="session")
def cluster():
    """A client of two real worker processes on the loopback address; a lost one is replaced."""
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0", "allowed_failures": 0}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=2, scheduler_port=0, **options) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        yield client
