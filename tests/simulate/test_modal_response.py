import numpy as np
import pytest

from bayes_shm import InputError
from bayes_shm.simulate import modal_response


@pytest.mark.parametrize(("frequency", "damping"), [(3.0, 0.05), (9.0, 0.3)])
def test_covariance_is_the_oscillators_from_the_first_sample(frequency, damping):
    options = {"sampling_rate": 20, "n_samples": 8, "noise": 0, "n_records": 40_000, "random_seed": 1}
    values = modal_response([frequency], damping, [[2.0]], **options).to_numpy()[..., 0]
    phase, root = 2 * np.pi * frequency * np.abs(np.arange(8) - np.arange(8)[:, None]) / 20, np.sqrt(1 - damping**2)
    exact = np.exp(-damping * phase) * (np.cos(root * phase) + damping / root * np.sin(root * phase))
    np.testing.assert_allclose(np.cov(values.T) / 4, exact, atol=0.025)


def test_noise_is_a_share_of_each_channel():
    clean, noisy = (
        modal_response([3], 0.02, [[1, 100]], sampling_rate=20, n_samples=5000, noise=noise, random_seed=1)
        for noise in (0, 0.1)
    )
    assert noisy.dims == ("time", "channel") and noisy.attrs["sampling_rate"] == 20
    np.testing.assert_allclose((noisy - clean).std("time") / clean.std("time"), 0.1, rtol=0.05)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [(([11], 0.02, [[1]]), "half"), (([1], 2, [[1]]), "fraction"), (([1, 2], 0.02, [[1]]), "rows")],
)
def test_impossible_modes_are_refused(arguments, words):
    with pytest.raises(InputError, match=words):
        modal_response(*arguments, sampling_rate=20, n_samples=100)
