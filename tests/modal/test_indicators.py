import numpy as np
import pytest
import xarray as xr

import bayes_shm as bs
from bayes_shm.modal import mac, mean_phase, mean_phase_deviation, phase_collinearity, real_shapes


def test_mac_of_known_pairs():
    np.testing.assert_allclose(mac([[1, 0], [1, 1j]], [[2j, 0], [1, -1j]]), [[1, 0.5], [0.5, 0]], atol=1e-15)
    assert np.isnan(mac([0, 0], [1, 2]))


def test_mac_pairs_labelled_channels_by_name():
    shapes = xr.DataArray([[1, 2, 5]], {"channel": list("abc")}, ["mode", "channel"])
    assert mac(shapes, shapes.sel(channel=list("cab")).T).item() == pytest.approx(1)
    with pytest.raises(bs.InputError, match="3 channels and second has 2"):
        mac(shapes, [1, 2])


def test_a_turned_real_shape_is_collinear():
    shape = np.array([1, -4, 2]) * np.exp(1j * np.radians(130))
    assert (mean_phase(shape), mean_phase_deviation(shape), phase_collinearity(shape)) == pytest.approx((130, 0, 1))
    np.testing.assert_allclose(real_shapes(shape), [-0.25, 1, -0.5])


def test_the_closed_forms_agree_with_the_singular_vectors():
    parts = np.random.default_rng(0).standard_normal((7, 2))
    shape, (_, singular, (axis, _)) = parts @ [1, 1j], np.linalg.svd(parts)
    angles = np.degrees(np.arccos(np.abs(parts @ axis) / np.abs(shape)))
    assert mean_phase(shape) == pytest.approx(np.degrees(np.arctan2(axis[1], axis[0])) % 180)
    assert mean_phase_deviation(shape) == pytest.approx(np.average(angles, weights=np.abs(shape)))
    assert phase_collinearity(shape) == pytest.approx((np.diff(singular**2)[0] / (singular**2).sum()) ** 2)
