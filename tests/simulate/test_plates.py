import dataclasses

import numpy as np
import pytest

import bayes_shm as bs
from bayes_shm.simulate._plate_elements import Plate, Weakening, healthy_strains, strain_change

STRIP = Plate(stations=(0, 2.0), chords=(0.5, 0.5), thickness=0.01, loading="tension", load=4e4, element_size=0.1)
STRESS = 4e4 / 0.01


def test_tension_far_from_the_clamp_is_uniaxial():
    strains = healthy_strains(STRIP, np.array([[1.5, 0.2], [1.8, 0.4]]), np.array([0.1, 0.02]))
    np.testing.assert_allclose(strains, STRESS / 20e9 * np.array([[1, -0.3]] * 2), rtol=1e-4)


def test_pressure_bends_a_strip_like_a_beam():
    plate = dataclasses.replace(STRIP, loading="pressure", load=100.0, poisson=0.0)
    x = np.array([0.3, 1.0, 1.5])
    strains = healthy_strains(plate, np.column_stack([x, [0.1, 0.25, 0.4]]), np.full(3, 0.02))
    np.testing.assert_allclose(strains[:, 0], 3 * 100 * (2 - x) ** 2 / (20e9 * 0.01**2), rtol=5e-3)
    np.testing.assert_allclose(strains[:, 1], 0, atol=1e-9)


def test_a_bent_strip_curves_across_its_width_by_poissons_ratio():
    plate = dataclasses.replace(STRIP, chords=(0.2, 0.2), loading="pressure", load=100.0, element_size=0.05)
    [[ex, ey]] = healthy_strains(plate, np.array([[1.0, 0.1]]), np.array([0.1]))
    assert (ex, ey / ex) == pytest.approx((3 * 100 / (20e9 * 0.01**2), -0.3), rel=0.02)


def test_a_tapered_strip_carries_its_moment_on_the_local_width():
    plate = dataclasses.replace(STRIP, chords=(0.3, 0.2), loading="pressure", load=100.0, element_size=0.05)
    [[ex, _]] = healthy_strains(plate, np.array([[1.0, 0.125]]), np.array([0.05]))
    moment = 100 * (0.25 / 2 - 0.05 / 3)
    assert ex == pytest.approx(6 * moment / (20e9 * 0.25 * 0.01**2), rel=0.015)


@pytest.mark.parametrize("loading", ["tension", "pressure"])
def test_a_band_that_loses_half_its_stiffness_strains_twice_as_much(loading):
    plate = dataclasses.replace(STRIP, loading=loading, poisson=0.0)
    squares = np.array([[0.9, 0.25], [1.4, 0.25]]), np.full(2, 0.1)
    change = strain_change(plate, [Weakening(0.8, 1.0, 0.0, 0.5)], *squares)
    np.testing.assert_allclose(change[:, 0] / healthy_strains(plate, *squares)[:, 0], [1, 0], atol=1e-3)


def test_a_small_weak_square_disturbs_its_surroundings_like_eshelbys_inclusion():
    plate = dataclasses.replace(STRIP, chords=(1.2, 1.2), element_size=0.06)
    change = strain_change(plate, [Weakening(1.18, 1.22, 0.58, 0.62)], np.array([[1.35, 0.6]]), np.array([0.03]))
    # Round a circle of radius a with half the stiffness, the stresses sum to s (1 - a^2 cos(2 theta) / (2 r^2)).
    expected = -(1 - 0.3) * STRESS / 20e9 * (0.04**2 / np.pi) / (2 * 0.15**2)
    assert change.sum() == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize(("case", "counts"), [("rectangle", (9, 126, 104)), ("blade", (13, 194, 249))])
def test_networks_have_the_published_counts_and_noise(case, counts):
    plate = bs.simulate.plate_strains(case, n_records=200, random_seed=0)
    patches = plate.layout.drop_duplicates("sensor")["kind"].eq("additive").to_numpy()
    assert (plate.layout["section"].nunique(), patches.sum(), (~patches).sum()) == counts
    noise = plate.readings.std().to_numpy()
    assert (noise[patches].mean(), noise[~patches].mean()) == pytest.approx((25e-6, 5e-6), rel=0.02)


def test_readings_follow_the_load_and_the_kind_of_sensor():
    plate = bs.simulate.plate_strains("II", n_records=2, load=[1, -2], patch_noise=0, grating_noise=0)
    np.testing.assert_allclose(plate.readings["P050"], np.array([1, -2]) * plate.truth.loc["P050"].sum())
    np.testing.assert_allclose(plate.readings["G020y"], np.array([1, -2]) * plate.truth.loc["G020y", "y"])
    assert plate.damaged_sections == ("8", "9")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"case": "VI"}, "Choose from"),
        ({"damage": [(0, 3, 0, 1, 0.5)]}, "lie on the plate"),
        ({"damage": [(0, 1, 0, 1, 1)]}, "loss of stiffness"),
        ({"damage": (0, 1, 0, 1, 0.5)}, "list of"),
        ({"load": [1, 2]}, "n_records=100"),
        ({"patch_noise": -1}, "patch_noise"),
    ],
)
def test_bad_arguments_are_named(options, words):
    with pytest.raises(bs.InputError, match=words):
        bs.simulate.plate_strains(**options)
