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


@pytest.mark.parametrize("structure", [bs.Structure.beam(2, n_parts=8), bs.Structure.shear_frame([1] * 8, [1] * 8)])
def test_the_tallest_bar_is_the_part_that_lost_stiffness(structure):
    now, healthy = (structure.modes(2, stiffness_loss=loss * (np.arange(8) == 2)) for loss in (0.3, 0))
    spec, inner = bs.ModelUpdating(structure=structure, max_damages=1), {"channel": slice(1, -1)}
    ax = bs.plots.stiffness_loss(spec.fit(now.isel(inner), healthy.isel(inner), draws=100, chains=1, random_seed=1))
    assert [bar.get_height() for bar in ax.patches] == pytest.approx(30 * (np.arange(8) == 2), abs=3)
