import numpy as np
import pytest

import bayes_shm as bs


def test_paths_follow_the_integral_of_paris_law():
    table = bs.simulate.crack_growth(1, stress=110, rate_sd=0, wander_sd=0, reading_sd=0)
    speed = np.exp(table.attrs["log_C"]) * (110 * np.sqrt(np.pi)) ** 3
    np.testing.assert_allclose(table["crack_mm"], (5**-0.5 - speed * table["cycles"] / 2) ** -2, rtol=1e-4)
    assert table["life"][0] == pytest.approx(1e5 / 1.1**3)


def test_the_scatter_is_as_stated():
    table = bs.simulate.crack_growth(400, 3, wander_sd=0, random_seed=1)
    assert np.log(table.groupby("specimen")["life"].first()).std() == pytest.approx(0.2, rel=0.1)
    assert (table["crack_mm"] - table["true_mm"]).std() == pytest.approx(0.1, rel=0.1)


@pytest.mark.parametrize("options", [{"sizes": (5, 2)}, {"stress": 0}, {"wander_sd": -1}])
def test_bad_arguments_are_named(options):
    with pytest.raises(bs.InputError, match=next(iter(options))):
        bs.simulate.crack_growth(**options)
