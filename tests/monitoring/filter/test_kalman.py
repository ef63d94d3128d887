"""The filter against direct calculations."""

import numpy as np
import pytest
from scipy import integrate, stats

from bayes_shm.monitoring.filter._change_prior import DURATIONS, change_prior
from bayes_shm.monitoring.filter._hypotheses import Pool
from bayes_shm.monitoring.filter._kalman import advance
from bayes_shm.monitoring.filter._state_space import LASTING, LEVEL, SLOW, Records, student_scales
from bayes_shm.monitoring.filter._summaries import Summaries, Threshold


def filtered(values, prior, *, white=0.5, slow=0.8, decay=0.9, least=1e-9, whitener=None, student=None):
    """The summaries for values (record, feature) that have white noise and one slow state in each component."""
    n, size = values.shape
    whitener, loading = np.eye(size) if whitener is None else whitener, np.zeros((n, size, LASTING))
    loading[:, :, SLOW], loading[:, :, LEVEL:] = slow, 1
    noise = np.full((n, size), white), loading, np.full((n, LEVEL), decay), np.ones(n)
    scales = student or (np.ones(1), np.zeros(1))
    records = Records(np.nan_to_num(values) @ whitener.T, ~np.isnan(values), *noise, whitener, *scales)
    root, summaries = np.linalg.inv(whitener), Summaries.empty(n, size)
    threshold = Threshold(root, np.full(size, least), np.zeros((size, size)), 0.05, 1.645)
    advance(Pool.healthy(size, LASTING), prior, records, 0, threshold, summaries)
    return summaries


def only_steps(lasting, passing=0.0):
    """A prior with steps of deviation 3 alone, of which some pass after the second of the durations."""
    prior = change_prior(np.ones(2), wanders=False)
    prior.rates[:], prior.reach[1] = 0, (0, np.inf)
    prior.rates[1, [1, -1]] = passing, lasting
    return prior._replace(ending_rate=0.0)


def test_odds_are_those_of_a_direct_gaussian_calculation():
    values, time = np.random.default_rng(0).normal(size=7) + 2.5 * (np.arange(7) > 3), np.arange(7)
    healthy = 0.5 * np.eye(7) + 0.64 * 0.9 ** np.abs(time - time[:, None])
    weights, matters = [], []
    for onset in time:
        step = 3.0 * (time >= onset)
        solved = np.linalg.solve(whole := healthy + np.outer(step, step), 3 * step)
        weights.append(1e-7 * stats.multivariate_normal(cov=whole).pdf(values))
        matters.append(stats.norm(abs(solved @ values), np.sqrt(9 - 3 * solved @ step)).sf(1.0))
    odds = np.dot(weights, matters) / stats.multivariate_normal(cov=healthy).pdf(values)
    assert filtered(values[:, None], only_steps(1e-7), least=1.0).log_odds[-1] == pytest.approx(np.log(odds), abs=1e-3)


def test_a_sure_step_lasts_with_the_odds_of_its_rate_against_those_still_passing():
    summaries = filtered(np.repeat([0.0, 3.0], [5, 6])[:, None], only_steps(1e-4, 1e-2), white=1e-3, slow=0.0)
    ages = np.arange(6)
    np.testing.assert_allclose(summaries.log_odds[5:], np.log(1e-2) + (ages / DURATIONS[1]) ** 2, atol=0.02)


def test_a_missing_feature_is_integrated_out():
    whitener, values = np.array([[1.0, 0.7], [-0.4, 1.2]]), np.array([[2.5, np.nan]])
    variance = np.linalg.inv(whitener.T @ whitener)[0, 0]
    factor = stats.norm.pdf(2.5, 0, np.sqrt(variance * (1.14 + 9))) / stats.norm.pdf(2.5, 0, np.sqrt(variance * 1.14))
    matters = stats.norm.cdf(2.5 * 9 / 10.14 / np.sqrt(variance * 9 * 1.14 / 10.14))
    found = filtered(values, only_steps(1e-7), whitener=whitener)
    assert np.exp(found.log_odds[0]) == pytest.approx(1e-7 * factor * matters, rel=0.15)
    assert found.change[0, 0, 0] == pytest.approx(2.5 * 9 / 10.14)


@pytest.mark.parametrize("value", [0.5, 3.0, 8.0])
def test_the_noise_has_students_tails(value):
    healthy = stats.t(4).pdf(value)
    step = integrate.quad(lambda size: stats.t(4).pdf(value - size) * stats.norm.pdf(size, 0, 3), -30, 30)[0]
    found = filtered(np.array([[value]]), only_steps(1e-7), white=1.0, slow=0.0, student=student_scales(4, 1))
    mean, square = found.change[0, :, 0]
    matters = stats.norm.cdf(mean / np.sqrt(square - mean**2))
    assert np.exp(found.log_odds[0]) == pytest.approx(1e-7 * step / healthy * matters, rel=0.03)


def test_the_slow_state_may_jump_within_its_range():
    def log_odds(level, wanders):
        values = np.repeat([0.0, level], 40)[:, None] + np.random.default_rng(0).normal(0, 0.01, (80, 1))
        return filtered(values, change_prior(np.ones(2), wanders=wanders), white=1e-4, slow=1.0, decay=0.9999).log_odds[
            -1
        ]

    assert log_odds(1.5, wanders=True) < -2 < 3 < min(log_odds(1.5, wanders=False), log_odds(8.0, wanders=True))
