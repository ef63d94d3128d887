import pytest

import bayes_shm as bs


@pytest.fixture(scope="session")
def tests():
    return bs.simulate.crack_growth(15, 10, stress=[85, 100, 115], random_seed=1)


@pytest.fixture(scope="session")
def growth(tests):
    sampling = {"draws": 200, "tune": 20, "chains": 2, "random_seed": 1, "progressbar": False}
    return bs.Degradation(knots=11).fit(tests, "crack_mm", "cycles", group="specimen", load="stress", **sampling)
