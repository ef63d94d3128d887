import numpy as np
import pytest

import bayes_shm as bs


def test_the_plan_is_the_published_one_and_is_repeatable():
    table = bs.simulate.debond_campaign(random_seed=1)
    assert table.groupby("debond_cm").size().to_dict() == {0: 53, 20: 70, 40: 61, 60: 60, 80: 49, 100: 54, 120: 39}
    assert table.filter(like="sensor").shape == (386, 10)
    assert table.equals(bs.simulate.debond_campaign(random_seed=1))


def test_indices_rise_as_stated_and_discrepancy_is_common_to_a_state():
    table = bs.simulate.debond_campaign({0: 50, 120: 50}, n_blades=60, discrepancy=0, random_seed=1)
    means = table.drop(columns="blade").groupby("debond_cm").mean()
    np.testing.assert_allclose(means.diff().iloc[1], table.attrs["rise"], atol=0.08)
    for discrepancy, expected in ((0, 0.0), (1, 0.1)):
        table = bs.simulate.debond_campaign(dict.fromkeys(range(60), 400), discrepancy=discrepancy, random_seed=1)
        assert table.groupby("debond_cm")["sensor_10"].mean().std() == pytest.approx(expected, abs=0.025)


def test_a_senseless_plan_is_refused():
    for hits in ({}, {-1: 5}, {10: 0}):
        with pytest.raises(bs.InputError, match="hits"):
            bs.simulate.debond_campaign(hits)
