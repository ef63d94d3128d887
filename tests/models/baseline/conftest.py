import pytest

import bayes_shm as bs

FEATURES = ["f1", "f2", "f3"]


@pytest.fixture(scope="session")
def exact():
    return bs.load_spec("baseline-linear-exact")


@pytest.fixture(scope="session")
def healthy():
    return bs.simulate.monitoring_table(400, response="linear", random_seed=1)


@pytest.fixture(scope="session")
def exact_fit(exact, healthy):
    return exact.fit(healthy, FEATURES, ["temp"], random_seed=1)
