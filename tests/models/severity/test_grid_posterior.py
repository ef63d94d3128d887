import numpy as np
import pytest
from scipy import stats

from bayes_shm.models.severity._grid import GridPosterior, prior_masses

GRID = np.linspace(0, 10, 501)


def posterior(likelihood, undamaged=0.0):
    return GridPosterior.of(GRID, np.atleast_2d(likelihood), prior_masses(GRID, None, undamaged))


def test_summaries_are_those_of_a_truncated_normal():
    ours, exact = posterior(stats.norm.pdf(GRID, 1, 2)), stats.truncnorm(-0.5, 4.5, 1, 2)
    assert ours.mean()[0] == pytest.approx(exact.mean(), abs=1e-4)
    assert ours.exceedance(3.333)[0] == pytest.approx(exact.sf(3.333), abs=1e-4)
    np.testing.assert_allclose(ours.quantiles(np.array([0.05, 0.5, 0.95]))[0], exact.ppf([0.05, 0.5, 0.95]), atol=1e-3)


def test_the_probability_at_zero_follows_bayes_rule():
    ours = posterior(stats.norm.pdf(GRID), undamaged=0.1)
    expected = 0.1 * stats.norm.pdf(0) / (0.1 * stats.norm.pdf(0) + 0.9 * 0.5 / 10)
    assert ours.masses[0, 0] == pytest.approx(expected, abs=1e-4)
    assert ours.exceedance(0.0)[0] == pytest.approx(1 - expected, abs=1e-4)
    assert ours.quantiles(np.array([expected - 0.01]))[0, 0] == 0


def test_modes_are_counted_and_ripples_are_not():
    bump = stats.norm(3, 0.4).pdf
    curves = [bump(GRID), bump(GRID) + bump(GRID - 4) / 2, bump(GRID + 3) + bump(GRID - 7), 1 + np.sin(9 * GRID) / 50]
    assert posterior(curves).n_modes().tolist() == [1, 2, 2, 1]
