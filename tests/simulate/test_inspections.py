import numpy as np
import pytest

import bayes_shm as bs


def test_nine_flaws_in_ten_of_the_stated_a90_are_found():
    sds = {"specimen_sd": 0.3, "flaw_sd": 0.2}
    a90 = bs.simulate.inspection_trials(**sds).attrs["a90"]
    trials = bs.simulate.inspection_trials(4000, 2, 2, size_range=(a90, 1.0001 * a90), random_seed=0, **sds)
    assert trials["hit"].mean() == pytest.approx(0.9, abs=0.01)


def test_every_inspector_reads_every_flaw_and_differs_by_one_offset():
    trials = bs.simulate.inspection_trials(2, 3, 2, scatter=0, inspector_sd=1, random_seed=0)
    signals = trials.pivot(index="flaw", columns="inspector", values="signal")
    assert signals.shape == (6, 2)
    assert np.ptp(signals["I1"] / signals["I2"]) < 1e-12 < abs(signals["I1"] - signals["I2"]).min()


@pytest.mark.parametrize("options", [{"scatter": -1}, {"size_range": (2, 1)}, {"a50": 0}, {"n_inspectors": 0}])
def test_bad_input_is_named(options):
    with pytest.raises(bs.InputError, match=next(iter(options))):
        bs.simulate.inspection_trials(**options)
