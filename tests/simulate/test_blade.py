import numpy as np
import pytest

from bayes_shm import InputError, features
from bayes_shm.simulate import Blade, blade_seasons

BANDS = [(1.2, 2.4), (9, 13), (27, 35)]


def test_modes_are_near_the_measured_blades():
    np.testing.assert_allclose(Blade().modes(4).frequencies, [1.73, 11.1, 31.3, 61.3], rtol=0.025)


@pytest.mark.parametrize("loading", ["ambient", "impact"])
def test_records_show_the_modes_of_the_loaded_blade(loading):
    blade = Blade(masses=[(2.33, 0.2)], sensors=(1.4, 2.36))
    records = getattr(blade, loading)(8, n_samples=8192, noise=0.001, random_seed=1)
    assert records.dims == ("record", "time", "channel")
    found = features.peak_frequencies(records, BANDS).mean("record")
    np.testing.assert_allclose(found, blade.modes(3).frequencies, rtol=0.01)
    assert (found < 0.98 * Blade().modes(3).frequencies).all()


def test_the_crack_hides_in_the_seasons_until_temperature_is_allowed_for():
    seasons = blade_seasons(120, random_seed=1)
    found = features.peak_frequencies(seasons, BANDS, n_per_segment=512).sel(mode="f3").to_numpy()
    cracked, temperature = seasons["cracked"].to_numpy(), seasons["temperature"].to_numpy()
    assert cracked.sum() == 18 and cracked[-1] and seasons["record"].dtype.kind == "M"
    np.testing.assert_allclose(found, seasons["true_frequency"].sel(mode="f3"), rtol=0.005)
    residual = found - np.polyval(np.polyfit(temperature[~cracked], found[~cracked], 3), temperature)
    assert 5 * residual[~cracked].std() < -residual[cracked].mean() < np.ptp(found[~cracked]) / 4


def test_a_blade_without_a_crack_stays_healthy():
    assert not blade_seasons(10, crack=None, n_samples=64)["cracked"].any()


def test_a_rate_below_the_first_mode_is_refused():
    with pytest.raises(InputError, match="first mode"):
        Blade().ambient(sampling_rate=2)
