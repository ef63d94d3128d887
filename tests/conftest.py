import os
from pathlib import Path

import matplotlib
import pytest

matplotlib.use("Agg")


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
