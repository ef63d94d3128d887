import gc
import os
from pathlib import Path

import matplotlib
import pytest

import bayes_shm as bs

matplotlib.use("Agg")
gc.set_threshold(100_000, 20, 20)  # PyTensor and Numba make objects by the million, and collecting them often is slow
# Small fits finish sooner than a compiler would; tests/inference holds the two backends to the same density.
os.environ["BAYES_SHM_BACKEND"] = "numpy"
pytest.register_assert_rewrite("tests.models.contract")


@pytest.fixture(scope="session")
def measured_data():
    """The folder of measured data; tests that ask for it skip when it is not named."""
    folder = os.environ.get("BAYES_SHM_DATA")
    if not folder:
        pytest.skip("BAYES_SHM_DATA does not name the folder of measured data")
    return Path(folder)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture(scope="session")
def exact():
    return bs.load_spec("baseline-linear-exact")


@pytest.fixture(scope="session")
def healthy():
    return bs.simulate.monitoring_table(400, response="linear", random_seed=1)


@pytest.fixture(scope="session")
def exact_fit(exact, healthy):
    return exact.fit(healthy, ["f1", "f2", "f3"], ["temp"], random_seed=1)
