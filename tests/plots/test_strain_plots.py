import numpy as np
import pytest

import bayes_shm as bs


@pytest.fixture(scope="module")
def plate():
    return bs.simulate.plate_strains("I", n_records=20, random_seed=0)


@pytest.fixture(scope="module")
def fit(plate):
    return bs.StrainNetwork().fit(plate.readings, plate.layout, draws=10, random_seed=0)


def test_sections_are_coloured_by_their_own_probability(fit, plate):
    result = fit.locate()
    ax = bs.plots.section_map(result.isel(section=slice(None, None, -1)), plate.layout, length_unit="$m")
    np.testing.assert_allclose(ax.collections[0].get_array(), result["damage_probability"])
    assert ax.collections[0].get_clim() == (0, 1)
    ax.figure.canvas.draw()
    with pytest.raises(bs.InputError, match="one value for each section"):
        bs.plots.section_map(fit.score(plate.readings[:2]), plate.layout)


def test_strain_maps_show_the_chosen_component(fit, plate):
    maps = fit.strain_maps(points=4)
    first = maps.isel(point=maps["section"] == "1").sel(component="y")
    np.testing.assert_allclose(bs.plots.strain_map(maps, "y").collections[0].get_array(), first["mean"])
    drawn = bs.plots.strain_map(maps, "y", uncertainty=True).collections[0].get_array()
    np.testing.assert_allclose(2 * drawn, first["upper"] - first["lower"])
    separated = bs.features.strain.separate_strains(plate.readings, plate.layout)
    assert len(bs.plots.strain_map(separated.mean("record")).collections) == 9
    with pytest.raises(bs.InputError, match="one map"):
        bs.plots.strain_map(separated)
