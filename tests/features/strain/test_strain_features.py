import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_shm as bs
from bayes_shm.features import strain

# The table of Downey, Ubertini and Laflamme (2017), one term of each mirrored pair.
PUBLISHED = ["30", "21", "40", "31", "22", "50", "41", "32", "60", "51", "70", "61", "52", "43"]


def scattered(n=120, kinds=("additive", "x", "y"), origin=0.0):
    x, y = np.random.default_rng(0).uniform([0, 0], [2, 1], (n, 2)).T
    return pd.DataFrame(
        {"sensor": [f"s{i}" for i in range(n)], "x": x + origin, "y": y, "kind": np.resize(kinds, n), "section": "a"}
    )


def read(layout, field):
    ex, ey = field(layout["x"].to_numpy(), layout["y"].to_numpy())
    return pd.DataFrame([ex * (layout["kind"] != "y") + ey * (layout["kind"] != "x")]).set_axis(
        layout["sensor"], axis=1
    )


def cubic(x, y):
    return 1 + x - 2 * y + x**2 * y, -0.3 + y**3 - x * y


def bending(x, y):
    """The curvatures of w = x^4 + x^2 y^2 - 2 y^3."""
    return 12 * x**2 + 2 * y**2, 2 * x**2 - 12 * y


def noise_table(layout, n=3):
    return pd.DataFrame(np.random.default_rng(1).normal(size=(n, len(layout))), columns=layout["sensor"])


def test_capacitance_gives_additive_strain_and_matches_labels():
    table = pd.DataFrame({"a": [500.0, 500.1], "b": [400.4, np.nan]})
    result = strain.capacitance_to_strain(table, pd.Series({"b": 400.0, "a": 500.0}))
    pd.testing.assert_frame_equal(result, pd.DataFrame({"a": [0, 1e-4], "b": [5e-4, np.nan]}))
    labelled = xr.DataArray(table, dims=("record", "sensor"))
    np.testing.assert_allclose(strain.capacitance_to_strain(labelled, labelled[0, ::-1])[:, 0], [0, 1e-4])
    np.testing.assert_allclose(strain.capacitance_to_strain([101, 99], 100, gauge_factor=1), [0.01, -0.01])


@pytest.mark.parametrize(
    ("rest", "words"), [(0, "positive"), ([1, 2, 3], "one for each sensor"), (pd.Series({"a": 1.0}), "'b'")]
)
def test_a_bad_unstrained_capacitance_is_named(rest, words):
    with pytest.raises(bs.InputError, match=words):
        strain.capacitance_to_strain(pd.DataFrame({"a": [1.0], "b": [1.0]}), rest)


@pytest.mark.parametrize(("field", "options"), [(cubic, {"degree": 3}), (bending, {"basis": "deflection"})])
@pytest.mark.parametrize("origin", [0, 5000])
def test_polynomial_fields_are_recovered_exactly(field, options, origin):
    layout = scattered(40, origin=origin)
    maps = strain.separate_strains(read(layout, lambda x, y: field(x - origin, y)), layout, points=6, **options)
    np.testing.assert_allclose(maps[0].T, field(maps["x"] - origin, maps["y"]), atol=1e-9)


def test_points_find_their_section_and_own_up_to_extrapolation():
    layout = scattered().assign(section=lambda table: np.where(table["x"] < 1, "left", "right"))
    points = pd.DataFrame({"x": [1.5, 0.5, 3.0], "y": 0.5})
    maps = strain.separate_strains(read(layout, bending), layout, points=points)
    assert maps["section"].to_numpy().tolist() == ["right", "left", "right"]
    assert maps["extrapolated"].to_numpy().tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("layout", "words"),
    [
        (scattered(kinds=["additive"]), "at least 6 directional sensors .* but has 0"),
        (scattered(kinds=["x"]), "6 sensors that read ey"),
        (scattered(9), "12 sensors in all but has 9"),
        (scattered().assign(y=lambda table: table["y"].round()), "same lines"),
        (scattered().assign(y=0.5), "one line"),
    ],
)
def test_an_underdetermined_layout_is_told_what_it_lacks(layout, words):
    with pytest.raises(bs.InputError, match=f"'a' is underdetermined.*{words}"):
        strain.separate_strains(read(layout, cubic), layout)


@pytest.mark.parametrize(
    ("layout", "words"),
    [
        (scattered().drop(columns="kind"), "lacks the column.*'kind'"),
        (scattered(kinds=["additive", "z"]), "unknown kind"),
        (scattered().assign(sensor="s1"), "duplicate"),
        (pd.concat([scattered(), scattered(origin=1).assign(section="b")]), "another position"),
        (scattered().assign(noise=0), "noise"),
        (scattered(121), "no column.*'s120'"),
    ],
)
def test_a_bad_layout_is_named(layout, words):
    with pytest.raises(bs.InputError, match=words):
        strain.reconstruction_features(noise_table(scattered()), layout)


def test_features_and_residuals_match_plain_least_squares_on_the_published_groups():
    layout = scattered().assign(noise=np.linspace(1, 3, 120))
    table, weights = noise_table(layout), 1 / layout["noise"].to_numpy()
    x, y, kind = (layout[name].to_numpy() for name in ("x", "y", "kind"))
    x, y = x - (x.min() + x.max()) / 2, y - (y.min() + y.max()) / 2
    terms, residuals = {(i, j) for i in range(3) for j in range(3 - i)}, []
    for added in ["00", *PUBLISHED]:
        terms |= {tuple(map(int, added)), tuple(map(int, added[::-1]))}
        matrix = np.column_stack([x**i * y**j * (kind != blind) for i, j in terms for blind in "xy"])
        fitted = matrix @ np.linalg.lstsq(matrix * weights[:, None], (table * weights).T)[0]
        residuals.append(table.to_numpy() - fitted.T)
    errors = np.average(np.square(residuals), axis=2, weights=weights**2).T
    result = strain.reconstruction_features(table, layout, basis="strain").sel(section="a")
    np.testing.assert_allclose(result["error"], errors[:, 1:], rtol=1e-6)
    np.testing.assert_allclose(result["gain"], -np.diff(errors), atol=1e-7)
    np.testing.assert_allclose(strain.sensor_residuals(table, layout, basis="strain"), residuals[11], atol=1e-6)


def test_a_polynomial_deflection_stops_gaining_after_its_last_group():
    layout = scattered()
    gain = strain.reconstruction_features(read(layout, bending), layout)["gain"].squeeze()
    assert gain.sel(feature=5) > 1e-3
    assert gain.sel(feature=slice(6, None)).max() < 1e-20


def test_a_missing_reading_is_the_same_as_no_sensor_in_that_record():
    layout = scattered(60)
    table = noise_table(layout)
    gappy = table.copy()
    gappy.loc[1, "s7"] = np.nan
    for compute in (
        lambda *given: strain.reconstruction_features(*given)["gain"],
        lambda *given: strain.separate_strains(*given, points=layout[:3]),
        lambda *given: strain.sensor_residuals(*given).sel(sensor="s3"),
    ):
        np.testing.assert_allclose(compute(gappy, layout)[1], compute(table, layout.drop(index=7))[1], atol=1e-10)
        np.testing.assert_allclose(compute(gappy, layout)[0], compute(table, layout)[0], atol=1e-10)
    gappy.iloc[2, 5:] = np.nan
    with pytest.warns(bs.DataWarning, match="1 record.*12 sensors in all but has 5"):
        assert strain.separate_strains(gappy, layout)[2].isnull().all()


def test_too_few_sensors_for_the_features_are_announced():
    layout = scattered(15)
    with pytest.warns(bs.DataWarning, match="too few sensors"):
        strain.section_distances(strain.reconstruction_features(noise_table(layout), layout))
    with pytest.warns(bs.DataWarning, match="residuals are zero"):
        strain.sensor_residuals(noise_table(layout), layout)


def test_distances_find_the_damaged_section_of_a_plate():
    plates = [bs.simulate.plate_strains(case, random_seed=seed) for seed, case in enumerate(["I", "rectangle"])]
    now, before = (strain.reconstruction_features(plate.readings, plate.layout) for plate in plates)
    distance = strain.section_distances(now, before)
    change = (now["gain"].mean("record") - before["gain"].mean("record")).sel(feature=[6, 9, 11])
    np.testing.assert_allclose(distance, np.linalg.norm(change, axis=1))
    assert distance.idxmax() == strain.section_distances(now).idxmax() == "5"
    with pytest.raises(bs.InputError, match="feature 15"):
        strain.section_distances(now, features=[15])
    with pytest.raises(bs.InputError, match="one layout"):
        strain.section_distances(now, before.isel(section=[0]))


def test_rows_in_runs_give_what_they_give_at_once(monkeypatch):
    plate = bs.simulate.plate_strains("blade", n_records=7, random_seed=1)
    steps = bs.features.strain.reconstruction_features, bs.features.strain.sensor_residuals
    whole = [step(plate.readings, plate.layout) for step in steps]
    monkeypatch.setattr("bayes_shm.features.strain._reconstruction._ROWS_AT_ONCE", 3)
    for step, expected in zip(steps, whole, strict=True):
        xr.testing.assert_allclose(step(plate.readings, plate.layout), expected)
