import numpy as np
import pytest

import bayes_shm as bs
from bayes_shm.simulate import Beam, Crack, cracked_beam_shapes


def test_an_intact_beam_has_the_textbook_shape():
    table = cracked_beam_shapes(beam=Beam(length=3.0), positions=20, snr_db=None)
    k = 4.694091133 * table["position"].to_numpy() / 3
    exact = np.cosh(k) - np.cos(k) - 1.018467319 * (np.sinh(k) - np.sin(k))
    np.testing.assert_allclose(table["mode_2"], -exact / np.sqrt(np.mean(exact**2)), atol=1e-6)


def test_a_crack_raises_the_curvature_by_its_loss_of_stiffness():
    intact, cracked = (cracked_beam_shapes(c, positions=100, snr_db=None) for c in ([], Crack(0.3, 0.1, 0.5)))
    ratio = (bs.features.shapes.curvature(cracked) / bs.features.shapes.curvature(intact)).sel(mode="mode_1")
    assert float(ratio[25] / ratio[23]) == pytest.approx(2, rel=0.01)
    assert cracked.attrs["frequencies"][0] < intact.attrs["frequencies"][0]


def test_noise_is_the_stated_share_of_the_rms():
    noisy, clean = (cracked_beam_shapes(positions=2000, snr_db=level, random_seed=1) for level in (40, None))
    np.testing.assert_allclose((noisy - clean).drop(columns="position").std(), 0.01, rtol=0.05)
