"""The Hamiltonian move on densities whose answers are known."""

import numpy as np
import pytest
from scipy import stats

from bayes_shm.inference._hamiltonian import Hamiltonian, curvature, mode

PRECISION = np.array([[100.0, 9.0], [9.0, 1.0]])


def normal(point):
    return -0.5 * point @ PRECISION @ point, -PRECISION @ point


def walled(point):
    """The log of a Gamma(2) variable, cubed: a long tail on one side and a wall on the other."""
    return 6 * point[0] - np.exp(3 * point[0]), 6 - 3 * np.exp(3 * point)


def run(mover, density, count, rng, tuning=False):
    point, rows = np.zeros(len(mover.root)), []
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(count):
            point, statistics = mover.move(density, point, rng, tuning=tuning)
            rows.append([*point, statistics["acceptance_rate"], statistics["diverging"]])
    return np.array(rows)


def test_the_mode_and_curvature_are_found():
    assert mode(normal, np.ones(2), np.array([0.1, 0]), 25) == pytest.approx([-0.09, 1], abs=1e-4)
    np.testing.assert_allclose(curvature(normal, np.ones(2)), PRECISION)


def test_tuning_learns_the_covariance_and_the_step():
    rng, movers = np.random.default_rng(0), [Hamiltonian(np.diag([0.1, 1.0]), 0.8) for _ in range(2)]
    for mover in movers:
        run(mover, normal, 300, rng, tuning=True)
    Hamiltonian.pool(movers)
    np.testing.assert_allclose(movers[0].root @ movers[0].root.T, np.linalg.inv(PRECISION), rtol=0.1)
    run(movers[0], normal, 300, rng, tuning=True)
    rows = run(movers[0], normal, 3000, rng)
    np.testing.assert_allclose(np.cov(rows[:, :2].T), np.linalg.inv(PRECISION), rtol=0.1)
    assert rows[:, 2].mean() == pytest.approx(0.8, abs=0.08)


def test_a_wall_is_met_in_finer_steps_and_leaves_the_law_as_it_is():
    mover = Hamiltonian(np.eye(1), 0.8)
    mover.step_size = 0.6
    rows = run(mover, walled, 4000, np.random.default_rng(0))
    assert stats.kstest(np.exp(3 * rows[::4, 0]), stats.gamma(2).cdf).pvalue > 0.01
    assert rows[:, 2].mean() < 0.002
    mover.step_size = 20
    assert run(mover, walled, 50, np.random.default_rng(0))[:, 2].any()
