import numpy as np
import pytest
from scipy.optimize import brentq

from bayes_shm import InputError
from bayes_shm.simulate import Beam, Crack

ROOTS = np.array([1.87510407, 4.69409113, 7.85475744])


def exact_shape(root, x, derivative=0):
    sign, slope = (-1, 1)[derivative // 2], (np.cosh(root) + np.cos(root)) / (np.sinh(root) + np.sin(root))
    z = root * x
    return root**derivative * (np.cosh(z) + sign * np.cos(z) - slope * (np.sinh(z) + sign * np.sin(z)))


def test_uniform_cantilever_matches_the_closed_form():
    x = np.array([0.0, 0.137, 0.5, 0.91, 1.0])
    frequencies, shapes = Beam(length=2, bending_stiffness=300, mass_per_length=5).modes(3, 2 * x)
    np.testing.assert_allclose(frequencies, ROOTS**2 * np.sqrt(300 / 5 / 2**4) / (2 * np.pi), rtol=1e-5)
    exact = np.array([exact_shape(root, x) * (-1) ** k for k, root in enumerate(ROOTS)]) / np.sqrt(2 * 5)
    np.testing.assert_allclose(shapes, exact, atol=1e-5)


def test_tip_mass_solves_the_frequency_equation():
    root = brentq(
        lambda b: 1 + np.cos(b) * np.cosh(b) + 0.5 * b * (np.cos(b) * np.sinh(b) - np.sin(b) * np.cosh(b)), 1, 2
    )
    assert 2 * np.pi * Beam(masses=[(1.0, 0.5)]).modes(1).frequencies[0] == pytest.approx(root**2, rel=1e-6)


def test_taper_matches_the_published_wedge():
    # The standard values for a cantilever whose depth halves toward the tip.
    np.testing.assert_allclose(2 * np.pi * Beam(taper=0.5).modes(3).frequencies, [3.8238, 18.317, 47.265], rtol=2e-4)


def test_crack_shorter_than_an_element_takes_its_share_of_strain_energy():
    crack = Crack(position=0.313, length=0.004, stiffness_loss=0.2)
    change = Beam(cracks=[crack]).modes(3).frequencies / Beam().modes(3).frequencies - 1
    expected = -0.5 * (0.2 / 0.8) * 0.004 * exact_shape(ROOTS, 0.313, 2) ** 2 / ROOTS**4
    np.testing.assert_allclose(change, expected, rtol=0.02)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Beam(cracks=[Crack(1.5, 0.1, 0.2)]), "off the beam"),
        (lambda: Crack(0.5, 0.1, 20), "fraction"),
        (lambda: Beam(length=0), "positive"),
        (lambda: Beam(n_elements=2).modes(5), "n_elements"),
        (lambda: Beam().modes(1, [2.0]), "off the beam"),
    ],
)
def test_impossible_beams_are_refused(call, words):
    with pytest.raises(InputError, match=words):
        call()
