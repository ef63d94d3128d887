import numpy as np
import pytest

import bayes_shm as bs


@pytest.fixture(scope="module")
def table():
    return bs.simulate.cracked_beam_shapes(bs.simulate.Crack(0.6, 0.05, 0.5), snr_db=60, random_seed=1)


def test_the_scalogram_shows_the_chosen_mode_in_standard_errors(table):
    transform = bs.features.shapes.wavelet_transform(table.rename(columns={"mode_2": "$flap"}), noise=1e-3)
    ax = bs.plots.scalogram(transform, mode="$flap", length_unit="mm")
    expected = abs(transform["coefficient"] / transform["coefficient_se"]).sel(mode="$flap")
    np.testing.assert_allclose(ax.collections[0].get_array(), expected)
    assert expected.sel(position=slice(0.9, None)).max() < 5  # only noise, up to the very end
    assert (ax.get_title(), ax.get_xlabel()) == (r"\$flap", "Position (mm)")
    with pytest.raises(bs.InputError, match="mode_3"):
        bs.plots.scalogram(transform, mode=3)


def test_the_position_plot_marks_the_extent_of_the_damage(table):
    fit = bs.DamageLocation(max_damages=1).fit(table, draws=100, chains=1, random_seed=1)
    (bar,) = bs.plots.position_posterior(fit).patches
    assert (bar.get_x(), bar.get_width()) == pytest.approx((0.575, 0.05), abs=0.012)
